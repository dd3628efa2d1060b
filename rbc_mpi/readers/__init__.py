"""From what users' files say to plain values. Nothing here knows a model."""
