"""The model: a case's settings, the laws of its links, and the flat patch that holds its net."""
