"""The model: its parameters, its network of links and its Fourier grid."""
