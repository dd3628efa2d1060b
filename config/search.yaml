# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Does any net meet all four measurements of the scorecard? See `rbc-mpi manual mechanics`.
#   snakemake --cores all --configfile config/search.yaml      (about ten minutes on two cores)
output: results/search
figures: [scorecard]

rivals:
  - name: Harmonic, lengthening
    case: { links: { law: harmonic, p: 0.2, k_d: 100, weak: 1 } }
    vary:
      network.spring: [1400]
      links.rest_length: [0.1]
      links.weak_rest_length: [0.12,0.13]
    fitted: [flicker_tension, shear_modulus, atp_effect, dissipation]

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
