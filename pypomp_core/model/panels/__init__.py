"""Panels: independent units, each a model with its own data, that share some parameters."""
