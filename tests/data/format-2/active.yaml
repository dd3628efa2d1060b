links:
  bell_length: 0.002
  drive: 0.5
  k_d: 500
  p: 0.9
  push: 10
  weak: 0.3
network:
  columns: 4
  rows: 4
record:
  lags: 24
  modes: 1
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  tension_error: 4
