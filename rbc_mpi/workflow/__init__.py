"""All that knows Snakemake or Slurm. ``wiring.py`` is what the rules in ``workflow/`` call."""
