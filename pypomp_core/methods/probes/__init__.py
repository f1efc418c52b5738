"""Fitting by features of the data: probes, spectra and nonlinear forecasts."""
