# Is the flicker active? Dissipation, response and the effect of viscosity. See docs/activity.md.
#   snakemake --cores all --configfile config/activity.yaml      (about three minutes on two cores)
output: results/activity
figures: [dissipation, effective_energy, viscosity_effect]

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
