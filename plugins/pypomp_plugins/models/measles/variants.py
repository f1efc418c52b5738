"""The options that change the measles model's equations, and what follows from each."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

import pypomp_core as pomp
from pypomp_plugins import options

DAY = 1 / 365.25
SCHOOL_TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))  # days of the year
IN_SCHOOL = 0.7589  # the share of the year that they cover, counting both ends: the paper's p
PARAMETERS = (
    "R0", "mu", "sigma", "gamma", "alpha", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude",
    "phase", "S_0", "E_0", "I_0", "R_0",
)  # fmt: skip
FORMS = ("lesson", "001b", "paper")
_MOST_STAGES = 32


@dataclass(frozen=True)
class Variant:
    """docs/measles.md describes the options. The default is the R lesson's model."""

    form: str = "lesson"
    seasonality: str = "terms"
    cohort: bool = True
    noise: bool | None = None
    latent_stages: int = 1
    infectious_stages: int = 1
    process: str = "euler"
    steps_per_day: int | None = None

    def __post_init__(self) -> None:
        options.choice("form", self.form, *FORMS)
        options.choice("seasonality", self.seasonality, "terms", "sinusoidal")
        chain = options.choice("process", self.process, "euler", "chain") == "chain"
        steps = (10 if chain else 1) if self.steps_per_day is None else self.steps_per_day
        settled = {
            "cohort": _switch("cohort", self.cohort, "cohort"),
            "noise": not chain if self.noise is None else _switch("noise", self.noise, "sigmaSE"),
            "steps_per_day": options.whole("steps_per_day", steps),
        }
        for name in ("latent_stages", "infectious_stages"):
            settled[name] = options.whole(name, getattr(self, name), most=_MOST_STAGES)
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if chain and self.noise:
            raise pomp.ArgumentError(
                "The chain moves one person at a time, and gamma noise infects several at once. "
                "For noise in nearly continuous time, use process='euler' with steps_per_day=."
            )

    @property
    def delta_t(self) -> float:
        """Euler's step, or the longest that the chain holds its rates."""
        assert self.steps_per_day
        return DAY / self.steps_per_day

    @property
    def paramnames(self) -> list[str]:
        has = {
            "mu": self.form != "001b",
            "alpha": self.form != "001b",
            "sigmaSE": self.noise,
            "cohort": self.cohort,
            "phase": self.seasonality == "sinusoidal",
        }
        return [name for name in PARAMETERS if has.get(name, True)]

    @property
    def has_paper_amplitude(self) -> bool:
        return self.form == "paper" and self.seasonality == "terms"

    def beta_per_R0(self, gamma: Array, mu: ArrayLike, dt: ArrayLike | None) -> Array:
        """The mean transmission rate for an R0 of 1. In continuous time, `dt` is None."""
        if self.form == "lesson":
            return gamma + mu
        leaving = gamma if self.form == "paper" else gamma + mu
        return 1 / mean_period(leaving, self.infectious_stages, dt)

    def season(self, t: Array, amplitude: Array, phase: ArrayLike) -> Array:
        """Transmission at this time, relative to its mean."""
        if self.seasonality == "sinusoidal":
            return 1 + amplitude * jnp.cos(2 * jnp.pi * (t - jnp.floor(t) - phase))
        day = 365.25 * (t - jnp.floor(t))
        in_term = jnp.array([(day >= first) & (day <= last) for first, last in SCHOOL_TERMS]).any()
        p = IN_SCHOOL
        if self.has_paper_amplitude:  # equation 2.2
            return jnp.where(in_term, 1 + 2 * (1 - p) * amplitude, 1 - 2 * p * amplitude)
        return jnp.where(in_term, 1 + amplitude * (1 - p) / p, 1 - amplitude)

    def scales(self) -> dict[str, Any]:
        """The arguments of `parameter_trans`."""
        log = ["R0", "sigma", "gamma", "alpha", "iota", "sigmaSE", "psi"]
        logit = ["rho", "cohort", *([] if self.has_paper_amplitude else ["amplitude"])]
        return {
            "log": [name for name in log if name in self.paramnames],
            "logit": [name for name in logit if name in self.paramnames],
            "barycentric": ["S_0", "E_0", "I_0", "R_0"],
            **({"toEst": _to_est, "fromEst": _from_est} if self.has_paper_amplitude else {}),
        }


def mean_period(rate: Array, stages: int, dt: ArrayLike | None) -> Array:
    """Equation A 7, for each stage in turn: in Euler's scheme nobody leaves within a step."""
    return 1 / rate if dt is None else stages * dt / -jnp.expm1(-stages * rate * dt)


def _to_est(amplitude: Array) -> dict[str, Array]:
    """In equation 2.2, transmission in the holidays falls to 0 at an amplitude of 1 / 2p."""
    return {"amplitude": special.logit(2 * IN_SCHOOL * amplitude)}


def _from_est(amplitude: Array) -> dict[str, Array]:
    return {"amplitude": special.expit(amplitude) / (2 * IN_SCHOOL)}


def _switch(name: str, value: object, parameter: str) -> bool:
    where = "give it in params=, or on the command line with --set"
    return options.switch(name, value, f"To set the parameter '{parameter}', {where}.")
