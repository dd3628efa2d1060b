"""The paper's figures and verdicts. Figures that share their runs share a file."""
