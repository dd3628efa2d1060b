"""The figures' common style, and the pictures of runs."""
