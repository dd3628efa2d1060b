"""Measurements: reading their tables, modelling them and fitting them."""
