# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The nets on a whole cell: do they stay, what do they heat, and what curves do they give?
# See `rbc-mpi manual findings`.
#   snakemake --cores all --configfile config/cell.yaml      (about 80 minutes of CPU time)
output: results/cell
figures: [cell_curves, cell_viscosity]

rivals:
  - name: The paper's slow fit
    case: &slow { membrane: { tension: 150 }, links: { p: 0.172414, k_d: 1.65517 } }
  - name: The paper's fast fit
    case: &fast { membrane: { tension: 150 }, links: { p: 0.084, k_d: 10000 } }
  - name: Half intact
    case: { membrane: { tension: 150 }, links: { p: 0.5, k_d: 2 } }
  - name: Weak links
    case: { membrane: { tension: 150 }, links: { p: 0.111, k_d: 1.78, weak: 0.29 } }
  - name: Harmonic, breaking
    case:
      network: { spring: 3000 }
      links: { law: harmonic, rest_length: 0.11, p: 0.8, k_d: 20 }
  - name: Wormlike, weakening
    case:
      network: { spring: 1000 }
      links: { law: wormlike, contour_length: 0.25, rest_length: 0.11, p: 0.2, k_d: 100, weak: 0.3 }
  - name: Harmonic, lengthening
    case:
      network: { spring: 1500 }
      links: { law: harmonic, rest_length: 0.1, weak_rest_length: 0.12, weak: 1, p: 0.2, k_d: 400 }

sweeps:
  - name: lifetime # 30 s on cells of each size. Only the long waves matter for that.
    case:
      network: { lattice: geodesic }
      sampling: { degree: 24, time_step: 0.00025, min_steps: 120000, replicas: 4, tension_error: 1000 }
    cases:
      - { name: slow fit, <<: *slow }
      - { name: fast fit, <<: *fast }
    vary:
      membrane.radius: [0.5, 1, 2, 4]

# Leave out the paper's σ(p).
k_d: []
frozen_scales: []
