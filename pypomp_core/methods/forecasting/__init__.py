"""Forecasts within the data, and projections beyond them."""
