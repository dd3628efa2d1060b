"""From text that people type to validated values: YAML, units and error messages."""
