# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Is the flicker active? Dissipation, response and the effect of viscosity.
# See `rbc-mpi manual findings`.
#   snakemake --cores all --configfile config/activity.yaml      (a few minutes on two cores)
output: results/activity
figures: [dissipation, effective_energy, viscosity_effect]

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
