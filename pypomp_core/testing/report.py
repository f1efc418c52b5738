"""What the checks find."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

PASSED, FAILED, SKIPPED = "passed", "failed", "skipped"
LEVEL = 1e-4  # the chance that a statistical check fails something that is right


class Finding(NamedTuple):
    status: str
    detail: str
    p_value: float = math.nan
    value: float = math.nan
    se: float = math.nan


Checks = Mapping[str, Callable[[], Finding]]


def lowest_p_value(p_values: Mapping[str, float]) -> tuple[str, float]:
    """The case with the lowest p-value, and that value after Bonferroni's correction."""
    known = {case: float(np.nan_to_num(p)) for case, p in p_values.items()}
    case = min(known, key=known.__getitem__)
    return case, min(1.0, known[case] * len(known))


def judged(p_values: Mapping[str, float], if_passed: str) -> Finding:
    """One finding from many tests. Each key says what is wrong if its test rejects."""
    case, p = lowest_p_value(p_values)
    return Finding(FAILED, case, p) if p < LEVEL else Finding(PASSED, if_passed, p)


class Report:
    """What `check` found. Printing it shows each check, and it is true if it `passed`.

    Attributes
    ----------
    kind : {"model", "sampler", "resampler"}
        What was checked.
    name : str
        Its registered name, or "" if it was given as an object.
    seed : int
        The seed, which repeats the checks.

    Examples
    --------
    >>> from pypomp_core import testing
    >>> report = testing.check("systematic", seed=1)
    >>> report.kind, report.passed
    ('resampler', True)
    """

    def __init__(
        self, kind: str, name: str, seed: int, findings: Sequence[tuple[str, str, Finding]]
    ) -> None:
        self.kind, self.name, self.seed = kind, name, seed
        self._findings = tuple(findings)

    @property
    def passed(self) -> bool:
        """Whether no check failed, and at least one was not skipped."""
        return {found.status for *_, found in self._findings} - {SKIPPED} == {PASSED}

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the checks.

        Returns
        -------
        pandas.DataFrame
            One row for each `unit` and `check`. `status` is "passed", "failed" or "skipped", and
            `detail` says why. `p_value`, `value` and `se` are NaN where a check has none.
        """
        rows = [(unit, check, *found) for unit, check, found in self._findings]
        return pd.DataFrame(rows, columns=["unit", "check", *Finding._fields])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        counts = Counter(found.status for *_, found in self._findings)
        tally = ", ".join(f"{counts[s]} {s}" for s in (FAILED, PASSED, SKIPPED) if counts[s])
        lines, last = [f"The {self.kind} {self.name}".strip() + f": {tally} (seed={self.seed})"], ""
        for unit, check, found in self._findings:
            if unit != last:
                lines.append(last := unit)
            failed = found.status == FAILED
            head = f"  {found.status.upper() if failed else found.status:<9}{check:<15}"
            odds = f" (p={found.p_value:.2g})" if failed and found.p_value > 0 else ""
            lines += textwrap.wrap(
                found.detail + odds, 100, initial_indent=head, subsequent_indent=" " * len(head)
            )
        return "\n".join(lines)
