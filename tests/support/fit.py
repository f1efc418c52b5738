"""Goodness of fit. Each function gives a p-value."""

from pypomp_core.testing.fits import discrete_fit, independence, uniform_fit

__all__ = ["LEVEL", "discrete_fit", "independence", "uniform_fit"]

LEVEL = 1e-5  # some hundreds of seeded tests, so a false alarm stays unlikely on a new stream
