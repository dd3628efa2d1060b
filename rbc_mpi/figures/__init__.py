"""A module a figure. Each has ``draw(table)``, which returns a Figure and never simulates."""
