"""From images of a cell to its contours. ``tracker.py`` goes through the steps."""
