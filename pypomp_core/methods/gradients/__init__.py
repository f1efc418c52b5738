"""Gradients of the log likelihood: `mop` and `ifad`."""
