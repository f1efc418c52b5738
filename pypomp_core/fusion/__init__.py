"""Turning a traced function of one particle into a tape, which a sampler runs as one kernel."""
