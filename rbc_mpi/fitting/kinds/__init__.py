"""A file for each kind of fit. ``kind.py`` says what one holds."""
