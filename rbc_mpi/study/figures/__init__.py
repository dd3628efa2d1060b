"""A module for each figure: its cases, its table, its drawing and its caption."""
