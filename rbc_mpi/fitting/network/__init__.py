"""The spectrin net in a fit: its σ(p), the heights that follow, and what a tension implies."""
