"""Trajectories of the deterministic skeleton, and trajectory matching."""
