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
    """Build the SEIR model of measles in a town of England and Wales, or in a panel of towns.

    The data are the weekly reports from 1950 to 1963 in the dataset `UKMeasles`. Time is in years.
    `pomp.load_model("measles", ...)` calls this function, and docs/measles.md gives the equations.

    Parameters
    ----------
    town : str, optional
        Any of the dataset's 1,422 units, by default London. The 20 towns of He et al. come with
        their estimates. For the others, give the parameters to a verb in `params=`.
    delay : float, default 4
        The years from birth until a child becomes susceptible.
    clean : bool, default True
        Whether the dataset's six suspect counts are missing values.
    towns : list of str, optional
        Several towns, in place of `town`. They give a panel.
    shared : list of str or dict, optional
        The parameters that a panel's towns have in common. Each starts at the median of the towns'
        estimates, unless a dictionary gives its value.
    cases : dict, optional
        Counts to replace, by date, as in {"1955-08-26": 76}. None is a missing count. For a panel,
        give such a dictionary under each town's name.
    form : {"lesson", "001b", "paper"}, default "lesson"
        Whose definitions of `R0` and `amplitude` to use: the R lesson's, the Python lesson's, or
        He et al.'s. "001b" also fixes `alpha` at 1 and `mu` at 0.02.
    seasonality : {"terms", "sinusoidal"}, default "terms"
        Whether transmission follows the school terms, or a cosine with the parameter `phase`.
    cohort : bool, default True
        Whether a share `cohort` of the children become susceptible together, on starting school.
    noise : bool, optional
        Whether transmission has gamma noise of intensity `sigmaSE`. By default it has, except with
        process="chain", which allows none.
    latent_stages, infectious_stages : int, default 1
        The number of stages in E and in I, up to 32. More stages make the periods vary less.
    process : {"euler", "chain"}, default "euler"
        Whether to take Euler steps, or to simulate event by event, which suits only small towns.
    steps_per_day : int, optional
        The number of Euler steps in a day, by default 1. For the chain it is how often, at least,
        the rates are renewed, by default 10.

    Returns
    -------
    Pomp or Panel
        The model, with the observable `cases`. With `towns`, a panel with a unit for each.

    References
    ----------
    He, Ionides and King (2010). Plug-and-play inference for disease dynamics: measles in large and
    small populations as a case study. Journal of the Royal Society Interface 7, 271-283.

    Examples
    --------
    >>> london = pomp.load_model("measles")
    >>> pair = pomp.load_model("measles", towns=["Hastings", "Mold"], shared=["R0"], form="paper")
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
