"""The study's tables that have no figure."""
