links:
  k_d: 500
  law: harmonic
  p: 0.8
  rest_length: 0.08
  weak: 0.3
network:
  columns: 4
  lattice: square
  rows: 4
record:
  moduli: true
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  tension_error: 3
