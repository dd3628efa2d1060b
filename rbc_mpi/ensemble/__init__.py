"""Replicas over ranks: running them, stopping, checkpoints and the file format."""
