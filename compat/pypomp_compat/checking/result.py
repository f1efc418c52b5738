"""What `crosscheck` returns."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.checking.findings import DIFFERS, Finding
from pypomp_core.base.errors import number
from pypomp_core.results.axes import given_axes

AGREE, DIFFER, TOO_NOISY = "agree", "differ", "too noisy"
_COLUMNS = ("r_loglik", "loglik", "difference", "se", "p_value", "r_Np", "r_reps", "Np", "reps")


class CrossCheck(pomp.Result):
    """What `crosscheck` found: a verdict, its figures, and the findings on each part of a port.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> model = pomp.load_model("gompertz")
    >>> theirs = pomp.logLik(pomp.pfilter(model, Np=200, reps=10, seed=1)).values  # as if R's
    >>> check = compat.crosscheck(model, logliks=theirs, Np=200, seed=2)
    >>> verdict, figures = check.verdict, check.summary()
    """

    kind = "crosscheck"

    @property
    def verdict(self) -> str:
        """One of "agree", "differ" and "too noisy"."""
        return self._settings["verdict"]

    @property
    def findings(self) -> pd.DataFrame:
        """For each part of a port, its `outcome` ("same", "differs" or "skipped") and `detail`."""
        table = pd.DataFrame(self._settings["findings"], columns=Finding._fields)
        return table.set_index("component")

    @property
    def component(self) -> str | None:
        """The name of the first part of the port that differs from R's, or None."""
        found = self._settings["findings"]
        return next((one["component"] for one in found if one["outcome"] == DIFFERS), None)

    @property
    def first_time(self) -> float | None:
        """The first time at which the conditional log likelihoods clearly differ, or None."""
        return self._settings["first_time"]

    def summary(self) -> pd.DataFrame:
        """Tabulate the comparison of the log likelihoods.

        With equal `Np` on both sides, the log likelihoods are the filters' means. Otherwise each is
        raised by half its variance, which is a filter's bias.

        Returns
        -------
        DataFrame
            A row for each of R's sets of parameters and numbers of particles. `difference` is our
            `loglik` less R's `r_loglik`, with its standard error `se` and its `p_value`.
        """
        return self._data[list(_COLUMNS)].to_dataframe()

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the conditional log likelihoods, for the case that differs most.

        Returns
        -------
        DataFrame
            A row for each `time`, with R's mean, `r_cond_loglik`, and ours, `cond_loglik`. If R's
            are not known, it is the `summary`.
        """
        if "time" not in self._data.dims:
            return self.summary()
        means = {n: self._data[n].values.mean(axis=0) for n in ("r_cond_loglik", "cond_loglik")}
        return pd.DataFrame({"time": self._data["time"].values, **means})

    def plot(self, ax: Any = None) -> Any:
        """Plot each filter's log likelihood, and how the difference builds up over time.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: two axes if R's conditional log likelihoods are known, and else one. By
            default a new figure is made.

        Returns
        -------
        numpy.ndarray
            The axes.
        """
        panels = self._panels
        if ax is None:
            from matplotlib import pyplot

            ax = self._axes_in(pyplot.figure())
        axes = given_axes(ax, panels)
        for height, name in enumerate(("logliks", "r_logliks")):
            values = self._data[name].values
            axes[0].plot(values, np.full(len(values), height), "o", alpha=0.5, color=f"C{height}")
        axes[0].set_yticks([0, 1], ["here", self._settings["reference"]])
        axes[0].set(xlabel="log likelihood", ylim=(-0.6, 1.6), title=self._headline())
        if panels == 2:
            self._draw_gap(axes[1])
        return axes

    @property
    def _panels(self) -> int:
        return 2 if "time" in self._data.dims else 1

    def _axes_in(self, figure: Any) -> Any:
        figure.set(size_inches=(8, 2.5 * self._panels), layout_engine="constrained")
        return figure.subplots(self._panels, height_ratios=[1, 2][: self._panels])

    def _draw_gap(self, axis: Any) -> None:
        time = self._data["time"].values
        theirs, ours = (
            self._data[n].values.cumsum(axis=1) for n in ("r_cond_loglik", "cond_loglik")
        )
        with np.errstate(invalid="ignore"):
            band = 2 * ours.std(axis=0, ddof=1) * np.sqrt(1 / len(theirs) + 1 / len(ours))
            axis.plot(time, ours.mean(axis=0) - theirs.mean(axis=0), label="here less R")
        axis.fill_between(time, -band, band, color="0.85", label="two standard errors")
        if self.first_time is not None:
            axis.axvline(self.first_time, color="C3", linewidth=0.9, label="first clear difference")
        axis.set(xlabel="time", ylabel="log likelihood so far")
        axis.legend(frameon=False, fontsize="small")

    def _headline(self) -> str:
        words = "too noisy to tell" if self.verdict == TOO_NOISY else self.verdict
        if self.verdict == TOO_NOISY and not self._data["r_reps"].any():
            words = "nothing to compare"
        return f"{words}: {self.component}" if self.component else words

    def _notes(self) -> list[str]:
        found = (" ".join(one.values()).strip() for one in self._settings["findings"])
        return [self._headline(), *found]

    def __repr__(self) -> str:
        settings, lines = self._settings, [self._headline()]
        for row in self.summary().head(12).itertuples():
            ours = f"here {row.loglik:.2f} ({row.reps} filters, Np={row.Np})"
            theirs = f"{row.r_loglik:.2f} ({row.r_reps} filters, Np={row.r_Np or 'unknown'})"
            gap = (
                f"difference {row.difference:.2f}, standard error {row.se:.2f}, p={row.p_value:.2g}"
            )
            both = (f"{settings['reference']} {theirs}", row.r_reps), (ours, row.reps)
            sides = [text for text, reps in both if reps]
            lines += ["  " + "; ".join(sides), *([f"  {gap}"] if sides[1:] else [])]
        if self._data.sizes["case"] > 12:
            lines.append(f"  ... and {self._data.sizes['case'] - 12} more, in .summary()")
        for one in settings["findings"]:
            head = f"  {one['component']:<11}{one['outcome']:<9}"
            lines += textwrap.wrap(
                one["detail"], 100, initial_indent=head, subsequent_indent=" " * 22
            ) or [head.rstrip()]
        if self.first_time is not None:
            lines.append(
                f"The conditional log likelihoods first part at time {number(self.first_time)}."
            )
        if self.verdict == TOO_NOISY:
            advice = (
                "Use more filters or particles on both sides, to bring the standard error "
                f"under {settings['max_se']:g}."
            )
            lines += textwrap.wrap(settings["note"] or advice, 100)
        run = f"false_alarm={settings['false_alarm']:g}, sampler={self.sampler}, seed={self.seed}"
        return "\n".join([*lines, run])
