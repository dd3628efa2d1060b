links: {k_d: 500, p: 0.8}
membrane: {radius: 2}
network: {columns: 4, rows: 4}
record: {lags: 40, modes: 1}
sampling: {min_steps: 40000, replicas: 8, tension_error: 10}
