links: {k_d: 500, law: harmonic, p: 0.8, rest_length: 0.08, weak: 0.3}
membrane: {outside_viscosity: 0.25, radius: 0.2}
network: {frequency: 2, lattice: geodesic}
record: {equator: 8, frames: 2, stress: true}
sampling: {replicas: 8, tension_error: 10}
