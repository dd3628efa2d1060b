"""What the fits to a table of powers share."""
