"""Fits to measurements: ``readers`` load a file, ``kinds`` model it, and ``inference`` fits it."""
