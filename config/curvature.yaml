# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Heating and the effect of viscosity on a patch with a cell's radius.
# See `rbc-mpi manual mechanics`.
#   snakemake --cores all --configfile config/curvature.yaml      (a few minutes on two cores)
output: results/curvature
figures: [curved_heating, curved_viscosity]

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
