"""Carrying estimates from one variant of the measles model to another."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measles.components import DEATH_RATE
from pypomp_plugins.models.measles.variants import (
    DAY,
    FORMS,
    IN_SCHOOL,
    PARAMETERS,
    SCHOOL_TERMS,
    Variant,
    mean_period,
)

# The first Fourier coefficient of the school terms' season, at the lessons' amplitude of 1.
_HARMONIC = np.diff(np.exp(2j * np.pi * DAY * np.array(SCHOOL_TERMS))).sum() / (
    1j * np.pi * IN_SCHOOL
)
_PEAK = float(np.angle(_HARMONIC) / (2 * np.pi) % 1)
_IF_ABSENT = {"mu": DEATH_RATE, "alpha": 1.0, "sigmaSE": 0.0, "cohort": 0.0, "phase": _PEAK}
_CONVERTED = ("R0", "sigma", "gamma", "amplitude")


def convert_params(
    params: Mapping[str, Any] | pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset,
    source: str | Mapping[str, Any],
    target: str | Mapping[str, Any],
) -> Any:
    """Convert parameters from one variant of the measles model to another.

    The result gives `target` the mean transmission rate, and the mean latent and infectious
    periods, that `params` gives `source`. Between the forms "lesson" and "paper" this is exact.

    Parameters
    ----------
    params : dict, Series, DataFrame or DataArray
        One set of parameters or many, for one town. A DataArray has the dimension `parameter`.
    source : str or dict
        The variant that `params` belongs to: the name of a form ("lesson", "001b" or "paper"), or a
        dictionary of the options of `measles` from `form` on.
    target : str or dict
        The variant to convert to, given in the same way.

    Returns
    -------
    dict, Series, DataFrame or DataArray
        A converted copy, of the same kind as `params`. Parameters that `target` lacks are dropped,
        and those that only it has start where they change nothing. Other columns stay as they are.

    References
    ----------
    He, Ionides and King (2010). Plug-and-play inference for disease dynamics: measles in large and
    small populations as a case study. Journal of the Royal Society Interface 7, 271-283.

    Examples
    --------
    >>> from pypomp_plugins.models.measles import convert_params
    >>> london = pomp.load_model("measles")
    >>> on_paper_scale = convert_params(pomp.coef(london), "lesson", "paper")
    >>> staged = convert_params(on_paper_scale, "paper", {"form": "paper", "infectious_stages": 3})
    """
    if isinstance(params, xr.DataArray) and "parameter" in params.dims:
        made = convert_params(params.to_dataset("parameter"), source, target)
        return made.to_dataarray("parameter", params.name).transpose(*params.dims)
    if not isinstance(params, Mapping | pd.Series | pd.DataFrame):
        raise pomp.ArgumentError(
            "params must be a dictionary, Series, DataFrame, or DataArray over 'parameter', such "
            f"as coef(result), not a {type(params).__name__}."
        )
    return _converted(params, _variant("source", source), _variant("target", target))


def default_estimates(table: Mapping[str, float], variant: Variant) -> dict[str, float]:
    """A town's row in the table of estimates, for this variant.

    The table's R0 is the paper's, but its amplitude is the lessons'. The lessons take both as
    they stand.
    """
    plain = Variant(variant.form)
    own = {name: table[name] for name in plain.paramnames}
    own["amplitude"] /= _amplitude_unit(plain)
    own = own if variant == plain else _converted(own, plain, variant)
    return {name: own[name] for name in variant.paramnames}


def _variant(name: str, given: Any) -> Variant:
    if not isinstance(given, Mapping):
        return Variant(options.choice(name, given, *FORMS))
    for option in given:
        options.choice(f"An option in {name}", option, *dataclasses.asdict(Variant()))
    return Variant(**given)


def _converted(params: Any, source: Variant, target: Variant) -> Any:
    _check_names(params, source)
    R0, sigma, gamma, amplitude = (_numbers(params, name) for name in _CONVERTED)
    mu = _numbers(params, "mu") if "mu" in params else DEATH_RATE
    new = {
        "sigma": _same_period("latent", sigma, source, target),
        "gamma": _same_period("infectious", gamma, source, target),
        "amplitude": amplitude * (_amplitude_unit(source) / _amplitude_unit(target)),
    }
    new_mu = mu if "mu" in target.paramnames else DEATH_RATE
    new["R0"] = R0 * np.asarray(
        source.beta_per_R0(gamma, mu, _step(source))
        / target.beta_per_R0(new["gamma"], new_mu, _step(target))
    )
    made = params.copy() if hasattr(params, "copy") else dict(params)
    for name, value in new.items():
        own = value if np.ndim(value) else float(value)
        made[name] = (params[name].dims, own) if isinstance(made, xr.Dataset) else own
    for name, value in _IF_ABSENT.items():
        if name in made and name not in target.paramnames:
            del made[name]
        elif name in target.paramnames and name not in source.paramnames:
            made[name] = value
    return made


def _check_names(params: Any, source: Variant) -> None:
    if any("[" in str(name) for name in params.keys()):  # noqa: SIM118
        raise pomp.ArgumentError(
            "These are a panel's parameters. Convert one unit's at a time: what is shared in one "
            "variant may differ between the units in another."
        )
    for name in PARAMETERS:
        if name in params and name not in source.paramnames:
            raise pomp.ArgumentError(f"params has '{name}', so it isn't of that source variant.")
        if name not in params and name in (*_CONVERTED, "mu") and name in source.paramnames:
            raise pomp.ArgumentError(f"params lacks '{name}', which the conversion needs.")


def _numbers(params: Any, name: str) -> Any:
    """NaN, the estimate of a search that failed, stays NaN."""
    try:
        values = np.asarray(params[name], float)
    except (TypeError, ValueError):
        raise pomp.ArgumentError(f"The parameter '{name}' must be numeric.") from None
    if name in ("sigma", "gamma") and (values <= 0).any():
        raise pomp.ArgumentError(f"The rate '{name}' must be above 0, not {np.nanmin(values):g}.")
    return values


def _step(variant: Variant) -> float | None:
    return None if variant.process == "chain" else variant.delta_t


def _same_period(kind: str, rate: Any, source: Variant, target: Variant) -> Any:
    before, (stages, dt) = ((getattr(v, f"{kind}_stages"), _step(v)) for v in (source, target))
    if before == (stages, dt):
        return rate
    period = np.asarray(mean_period(rate, *before))
    if dt is None:
        return 1 / period
    if (period <= stages * dt).any():
        days = np.nanmin(period) / DAY
        raise pomp.ArgumentError(
            f"A mean {kind} period of {days:.3g} days is too short for {kind}_stages={stages}, "
            f"since each stage lasts a step or more. Set steps_per_day={int(stages / days) + 1} "
            "or more, or process='chain'."
        )
    return -np.log1p(-stages * dt / period) / (stages * dt)


def _amplitude_unit(variant: Variant) -> float:
    """The lessons' amplitude that matches an amplitude of 1 in this variant."""
    if variant.seasonality == "sinusoidal":
        return float(1 / abs(_HARMONIC))
    return 2 * IN_SCHOOL if variant.has_paper_amplitude else 1.0
