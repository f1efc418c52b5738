"""Bayesian methods: `pmcmc`, `abc` and `bsmc2`."""
