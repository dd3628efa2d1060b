links:
  p: 0.6
method: fmc
network:
  columns: 4
  rows: 4
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  tension_error: 4
