"""Simulations that several of the paper's figures share."""
