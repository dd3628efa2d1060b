# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Does any net meet all four measurements of the scorecard? See `rbc-mpi manual findings`.
#   snakemake --cores all --configfile config/search.yaml      (a few minutes on two cores)
output: results/search
figures: [scorecard]

rivals:
  - name: Gaussian, weakening
    case: { links: { p: 0.2, k_d: 100 } }
    vary:
      network.spring: [300, 750, 1500]
      links.weak: [0.1, 0.3]
    fitted: &all [flicker_tension, shear_modulus, atp_effect, dissipation]
  - name: Harmonic, breaking
    case: { links: { law: harmonic, k_d: 30 } }
    vary:
      network.spring: [1500, 3000]
      links.rest_length: [0.1, 0.11]
      links.p: [0.5, 0.7]
    fitted: *all
  - name: Harmonic, weakening
    case: { links: { law: harmonic, p: 0.2, k_d: 100 } }
    vary:
      network.spring: [2000, 4000]
      links.rest_length: [0.1, 0.11]
      links.weak: [0.1, 0.3]
    fitted: *all
  - name: Harmonic, lengthening # ATP leaves a link as stiff, and makes it longer
    case: { links: { law: harmonic, p: 0.2, k_d: 400, weak: 1 } }
    vary:
      network.spring: [1100, 1500, 2000]
      links.rest_length: [0.09, 0.1, 0.105]
      links.weak_rest_length: [0.11, 0.115, 0.12]
    fitted: *all
  - name: The same, at other rates
    case:
      network: { spring: 1500 }
      links: { law: harmonic, p: 0.2, weak: 1, rest_length: 0.1, weak_rest_length: 0.12 }
    vary:
      links.k_d: [30, 100, 300, 1000, 3000]
    fitted: *all

# Leave out the paper's σ(p) and the worked fits.
k_d: []
frozen_scales: []
fits: []
