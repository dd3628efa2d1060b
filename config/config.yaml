# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The study of Zhang & Brown (2008). README.md in this folder explains every key.
# Plain numbers are in kT, µm and s. A value may carry a unit instead, as in "6 mPa s".

membrane:
  kappa: 4.8 # kT
  viscosity: 1.5 # kT s / µm³
  tension: 0 # kT / µm²
network:
  spacing: 0.112 # µm
  spring: 750 # kT / µm²
  diffusion: 0.53 # µm² / s
sampling:
  seed: 1

boxes:
  - { lattice: square, columns: 8, rows: 8 }
  - { lattice: hexagonal, columns: 8, rows: 12, row_pitch: 0.875 }
p: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
k_d: [10000, 200, 10] # FSBD with switching links, 1 / s
frozen_scales: [1, 2] # FMC over frozen networks, in boxes this many times as large each way
relative_error: 0.0015 # the largest standard error of σ(p) / σ(1)

figures: all # or a list of the names in results/README.md; the σ(p) figures are always made
cell: # the paper's fit, for the ATP and viscosity figures
  length: 7 # µm
  tension: 150 # bare tension, kT / µm²
  n_c_slow: 0.5 # mM
  n_c_fast: 0.22 # mM
  atp: 1.2 # mM, in the viscosity series
  tau_cd: 0.5 # s, in the viscosity series
  radius: 4 # µm, for the scorecard

# The scorecard's nets, with ATP. See `rbc-mpi manual findings`.
# The paper's slow fit is beyond the model of a curved patch, and is scored in curvature.yaml.
rivals:
  - name: The paper's fast fit # fitted to a series of ATP that we do not have
    case: { membrane: { tension: 150 }, links: { p: 0.084, k_d: 10000 } }
    fitted: [atp_effect]
  - name: Weak links
    case: { membrane: { tension: 150 }, links: { p: 0.111, k_d: 1.78, weak: 0.29 } }
    fitted: [atp_effect]
  - name: Harmonic, breaking
    case:
      network: { spring: 3000 }
      links: { law: harmonic, rest_length: 0.11, p: 0.8, k_d: 20 }
    fitted: [shear_modulus]
  - name: Wormlike, weakening
    case:
      network: { spring: 1000 }
      links: { law: wormlike, contour_length: 0.25, rest_length: 0.11, p: 0.2, k_d: 100, weak: 0.3 }
    fitted: [shear_modulus]
  - name: Harmonic, lengthening # found by search.yaml
    case:
      network: { spring: 1500 }
      links: { law: harmonic, rest_length: 0.1, weak_rest_length: 0.12, weak: 1, p: 0.2, k_d: 400 }
    fitted: [flicker_tension, shear_modulus, atp_effect, dissipation]

# Measurements to fit. These four are worked examples: see measurements/README.md.
fits:
  - name: discocyte
    label: Discocyte, Yoon et al. (2009)
    kind: contour
    table: config/measurements/yoon2009_oxy_discocyte.csv
    radius: 4.22
    temperature: 296
  - name: spherocyte
    label: Spherocyte, Yoon et al. (2009)
    kind: contour
    table: config/measurements/yoon2009_oxy_spherocyte.csv
    radius: 4.17
    temperature: 296
  - name: normal
    label: Normal cells, Betz et al. (2009)
    kind: psd
    table: config/measurements/betz2009_normal.csv
    sides: one # assumed; the source does not say
  - name: depleted
    label: ATP-depleted cells, Betz et al. (2009)
    kind: psd
    table: config/measurements/betz2009_atp_depleted.csv
    sides: one
atp_pair: [normal, depleted] # two psd fits, with and without ATP, to hold against the model
