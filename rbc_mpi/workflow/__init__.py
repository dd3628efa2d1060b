"""All that knows Snakemake or Slurm.

The rules in ``workflow/`` ask ``wiring.py`` for their files and resources, and their commands run
``steps.py``. ``supervisor.py`` does what no rule can say.
"""
