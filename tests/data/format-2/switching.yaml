links:
  k_d: 500
  p: 0.6
network:
  columns: 4
  rows: 4
record:
  frames: 2
  lags: 4
  modes: 2
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  tension_error: 4
