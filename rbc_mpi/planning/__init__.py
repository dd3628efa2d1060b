"""What a run chooses for the user: grid, time step, warm-up, and what it will cost."""
