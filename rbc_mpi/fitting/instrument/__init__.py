"""What a camera's exposure and a detector's filter make of the motion."""
