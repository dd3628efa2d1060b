"""Fit a measurement. ``fit.py`` has the five steps, and says which file does each."""
