# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# About a minute on two cores. These keys are laid over config.yaml.
output: results/quick
p: [0.2, 0.5, 0.8, 1]
k_d: [10000, 200]
frozen_scales: [1]
relative_error: 0.005
figures: [snapshot, networks, atp]
fits: []
