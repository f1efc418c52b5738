"""Measles in a town or a panel of towns: the data and the components, put together."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pypomp_core as pomp
from pypomp_plugins.models.measles import chain
from pypomp_plugins.models.measles import components as parts
from pypomp_plugins.models.measles.estimates import default_estimates
from pypomp_plugins.models.measles.inputs import town_inputs
from pypomp_plugins.models.measles.panel import measles_panel
from pypomp_plugins.models.measles.variants import PARAMETERS, Variant


def measles(
    town: str | None = None,
    *,
    delay: float = 4.0,
    clean: bool = True,
    towns: Sequence[str] | None = None,
    shared: Sequence[str] | Mapping[str, float] | None = None,
    cases: Mapping[str, Any] | None = None,
    form: str = "lesson",
    seasonality: str = "terms",
    cohort: bool = True,
    noise: bool | None = None,
    latent_stages: int = 1,
    infectious_stages: int = 1,
    process: str = "euler",
    steps_per_day: int | None = None,
) -> "pomp.Pomp | pomp.Panel":
    """Weekly reports from 1950 to 1963 in any unit of `UKMeasles`, by default London.

    The 20 towns of He et al. come with their estimates. Children turn susceptible `delay`
    years after birth. With `clean`, the suspect counts are missing values, and `cases` replaces
    counts by date. `towns` gives a panel of several, which have the `shared` parameters in common.

    `form` is "lesson" (R's), "001b" (the Python lesson's) or "paper". `seasonality` is "terms" or
    "sinusoidal". `cohort=False` and `noise=False` drop the parameters `cohort` and `sigmaSE`.
    `process` is "euler", in `steps_per_day` steps, or "chain", event by event.
    """
    variant = Variant(
        form, seasonality, cohort, noise, latent_stages, infectious_stages, process, steps_per_day
    )
    build = functools.partial(_one_town, delay=delay, clean=clean, variant=variant)
    if towns is not None:
        if town is not None:
            raise pomp.ArgumentError("Give `town` for one model or `towns` for a panel, not both.")
        return measles_panel(build, towns, shared, cases)
    if shared is not None:
        raise pomp.ArgumentError("`shared` names the parameters of a panel, so it needs `towns`.")
    return build("London" if town is None else town, cases)


def _one_town(town: str, cases: Any, delay: float, clean: bool, variant: Variant) -> pomp.Pomp:
    data, covariates, table = town_inputs(town, delay, clean, cases)
    if table:
        try:
            estimates = default_estimates(table, variant)
        except pomp.ArgumentError as error:
            raise pomp.ArgumentError(
                f"The estimates for {town} don't carry over. {error}"
            ) from None
    else:
        estimates = {"mu": parts.DEATH_RATE} if "mu" in variant.paramnames else {}
    if variant.process == "chain":
        rates = _bound(chain.rates, variant)
        rprocess = pomp.gillespie(rates, chain.events(variant), hmax=variant.delta_t)
    else:
        rprocess = pomp.euler(_bound(parts.step, variant), variant.delta_t)
    return pomp.pomp(
        data,
        times="time",
        t0=data["time"][0] - 7 / 365.25,
        rinit=_bound(parts.rinit, variant),
        rprocess=rprocess,
        skeleton=pomp.vectorfield(_bound(parts.skeleton, variant)),
        dmeasure=parts.dmeasure,
        rmeasure=parts.rmeasure,
        covar=pomp.covariate_table(covariates, times="time"),
        accumvars=["C", "W"],
        partrans=pomp.parameter_trans(**variant.scales()),
        paramnames=variant.paramnames,
        params=estimates,
    )


def _bound(component: Callable[..., Any], variant: Variant) -> Callable[..., Any]:
    return component if variant == parts.LESSON else _Bound(component, variant)


@dataclass(frozen=True)
class _Bound:
    """A component of one variant. `spy` shows the source that it wraps."""

    __wrapped__: Callable[..., Any]
    variant: Variant

    def __call__(self, **values: Any) -> Any:
        return self.__wrapped__(**values, variant=self.variant)

    @property
    def __signature__(self) -> inspect.Signature:
        """Without the parameters that the variant lacks, so that `params=` can't revive one."""
        hidden = {"variant", *PARAMETERS}.difference(self.variant.paramnames)
        arguments = inspect.signature(self.__wrapped__).parameters.values()
        return inspect.Signature([one for one in arguments if one.name not in hidden])
