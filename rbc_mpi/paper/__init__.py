"""The paper's figures and verdicts, a file each."""
