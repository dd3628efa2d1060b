# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Can weak links raise the rms height 1.4-fold while the net stays whole?
# See `rbc-mpi manual findings`.
#   snakemake --cores all --configfile config/weak_links.yaml      (about a minute on two cores)
output: results/weak_links
p: []
k_d: []
frozen_scales: [1]
figures: []
fits: []

sweeps:
  - name: weak_links
    case: # a 7 × 7 µm patch under the paper's bare tension, with slow links
      method: fmc
      membrane: { tension: 150 }
      network: { lattice: hexagonal, columns: 62, rows: 72, row_pitch: 0.866 }
      sampling: { grid: [192, 192], replicas: 16, tension_error: 3 }
    vary:
      links.weak: [0.2, 0.25, 0.3, 0.35, 0.45]
      links.p: [0.111, 0.333] # at 2 and 0.5 mM ATP, if n_c = 0.5 mM
    reference: # no ATP: every link is strong
      links: { p: 1, weak: 0 }
      sampling: { replicas: 4 }
