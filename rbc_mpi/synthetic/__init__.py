"""A synthetic cell and microscope. They test the tracker and the fits."""
