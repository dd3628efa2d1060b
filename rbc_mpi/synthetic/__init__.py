"""A synthetic cell and microscope. They share no formula with the tracker or the fits."""
