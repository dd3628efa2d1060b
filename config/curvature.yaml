# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Heating and the effect of viscosity on a patch with a cell's radius, and the slow fit's score.
# See `rbc-mpi manual findings`.
#   snakemake --cores all --configfile config/curvature.yaml      (a few minutes on two cores)
output: results/curvature
figures: [curved_heating, curved_viscosity, scorecard]

# Slow links drift too far apart for the model of a curved patch, so their runs warn.
rivals:
  - name: The paper's slow fit # fitted to a series of ATP that we do not have
    case: { membrane: { tension: 150 }, links: { p: 0.172, k_d: 1.66 } }
    fitted: [atp_effect]

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
