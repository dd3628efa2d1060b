links:
  k_d: 10
  p: 0.6
network:
  columns: 4
  rows: 4
sampling:
  replicas: 8
  tension_error: 2
