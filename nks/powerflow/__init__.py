"""Finding the operating solution: where to start, what to try, and what to say if there is none."""
