# Is the flicker active? Dissipation, response and the effect of viscosity. See docs/activity.md.
#   snakemake --cores all --configfile config/activity.yaml      (about five minutes on two cores)
output: results/activity
figures: [dissipation, effective_energy, viscosity_effect]
relative_error: 0.002

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
