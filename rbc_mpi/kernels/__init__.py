"""Compiled building blocks that hold no physics: vectors, random numbers, the transform."""
