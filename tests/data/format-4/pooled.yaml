links:
  k_d: 20
  p: 0.5
network:
  columns: 4
  rows: 4
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  rms_error: 0.001
  tension_error: 4
