# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Compare two conditions from contour movies. The cells are synthetic: see synthetic_cells/README.md.
#   snakemake --cores all --configfile config/synthetic_cells.yaml     (about a minute on two cores)
output: results/synthetic_cells
samples: config/synthetic_cells/samples.csv
samples_label: Synthetic cells
sample_settings: # for every row of the sheet, unless the row says otherwise
  pixel_size: 2 nm
  outside_viscosity: 0.17
  # These are passive spheres with no skeleton, seen through no optics. For real cells, delete the rest.
  geometry: sphere
  fix: { shear_modulus: 0, active_force: 0 }
  blur: 0

# Simulate nothing, and leave out the other worked fits.
k_d: []
frozen_scales: []
figures: []
fits: []
