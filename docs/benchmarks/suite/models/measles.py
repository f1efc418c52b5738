"""Measles in one town: the built-in model, and the snippets of london.rds."""

import pypomp_core as pomp

from .forms import Case, saved

WALKERS = ("R0", "sigma", "gamma", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude")


def make(town: str) -> Case:
    model = pomp.load_model("measles", town=town)
    ivps = dict.fromkeys(("S_0", "E_0", "I_0", "R_0"), 0.1)
    return Case(model, saved("london")[1], dict.fromkeys(WALKERS, 0.02), ivps)
