"""A lab's sheet of samples: each recording's fit, and the comparison of conditions."""
