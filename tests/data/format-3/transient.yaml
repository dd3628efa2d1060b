links:
  k_d: 500
  p: 0.5
  schedule:
  - k_d: 0
    p: 1
    time: 0
  - k_d: 900
    p: 0.2
    time: 0.002
network:
  columns: 4
  rows: 4
record:
  stress: true
  times:
  - 0
  - 0.002
  - 0.004
sampling:
  grid:
  - 8
  - 8
  replicas: 8
  rms_error: 0.005
