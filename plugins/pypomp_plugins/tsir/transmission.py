"""Infections, susceptibles and the regression for transmission: the paper's equations 2 and 7."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import Floats, filled, season_of


class RegressionData(NamedTuple):
    """The series that the regression for transmission needs, as arrays for compiled code."""

    cases: Floats  # with gaps filled
    recruits: Floats  # in each step: births less routine vaccination
    spared: Floats  # the share that campaigns have left, up to each period
    meets: np.ndarray  # for each step, the period whose susceptibles it meets
    used: Floats  # 1 for a step with a report at both ends
    seasons: Floats  # (step, season) indicators, 0 in the steps that aren't used
    penalty: Floats  # on the curvature of log(beta)

    @classmethod
    def of(cls, data: xr.Dataset, periods: int, smoothing: float, paper: bool) -> "RegressionData":
        cases, same = data["cases"].values, np.eye(periods)
        used = 1.0 - np.isnan(np.diff(cases))
        if used.sum() < 2 * periods:
            raise pomp.ArgumentError("Too few periods in a row have reports to fit the seasons.")
        return cls(
            filled(cases),
            (data["births"] - data["vaccinated"]).values[:-1],
            np.cumprod([1, *(1 - data["campaign"].values[:-1])]),
            np.arange(len(used)) + paper,  # the author's are one period later than equation 7's
            used,
            same[season_of(data["time"].values[:-1], periods).astype(int)] * used[:, None],
            roughness(periods, smoothing),
        )

    def states(self, S0: Any, reporting: Any, xp: Any = np) -> tuple[Any, Any]:
        """S and I in each period. I is its mean given the cases (appendix B)."""
        I = (self.cases + 1) / reporting - 1
        return susceptibles(S0, self.recruits, self.spared, I, xp), I


def transmission(
    regression: RegressionData,
    S0: float,
    reporting: Floats,
    held: float = 0,
    I: Floats | None = None,
) -> xr.Dataset:
    """Estimate `beta`, `alpha` and the noise, by regression on the states at these rates.

    The noise is that of the residuals, unless it was `held` at a value while the rates were fitted.
    The infections are those of appendix B, unless `I` gives them.
    """
    I = regression.states(S0, reporting)[1] if I is None else I
    S = susceptibles(S0, regression.recruits, regression.spared, I)
    if S.min() <= 0:
        raise pomp.ArgumentError(
            f"At these reporting rates the susceptibles run out in period {np.argmax(S <= 0) + 1}: "
            "there are more cases by then than the births and the ages of cases can supply."
        )
    design = np.column_stack([regression.seasons, np.log(I[:-1]) * regression.used])
    response = (np.log(I[1:]) - np.log(S[regression.meets])) * regression.used
    inverse = np.linalg.inv(design.T @ design + np.pad(regression.penalty, (0, 1)))
    estimates = inverse @ (design.T @ response)
    sigma = held or np.sqrt(np.sum((response - design @ estimates) ** 2) / regression.used.sum())
    sd, beta = sigma * np.sqrt(np.diag(inverse)), np.exp(estimates[:-1])
    variables = {
        "S0": S0,
        "alpha": estimates[-1],
        "alpha_sd": sd[-1],
        "sigma_eps": sigma,
        "beta": ("season", beta),
        "beta_sd": ("season", beta * sd[:-1]),
        "reporting": ("time", reporting),
        "infections": ("time", I),
        "susceptibles": ("time", S),
    }
    return xr.Dataset(variables, {"season": np.arange(1, len(beta) + 1)})


def roughness(periods: int, smoothing: float) -> Floats:
    """The penalty on the curvature of log(beta) around the year."""
    same = np.eye(periods)
    rough = np.roll(same, 1, 0) - 2 * same + np.roll(same, -1, 0)
    return smoothing**4 / 4 * rough.T @ rough


def susceptibles(S0: Any, recruits: Floats, spared: Floats, I: Any, xp: Any = np) -> Any:
    """Equation 2, with the share that campaigns have `spared` up to each period."""
    gained = xp.cumsum((recruits - I[1:]) / spared[:-1])
    return spared * (S0 + xp.concatenate([xp.zeros(1), gained]))
