"""Maximum likelihood by iterated filtering, and simulated annealing."""
