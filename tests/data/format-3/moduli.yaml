links:
  k_d: 500
  p: 0.5
membrane:
  radius: 1
network:
  columns: 4
  rows: 4
  stretch: 1.1
record:
  moduli: true
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  tension_error: 2
