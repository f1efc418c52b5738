"""Numbers and tables in Markdown."""

import math
import statistics
from collections.abc import Iterable, Sequence


def number(value: object) -> str:
    """A float to three figures, and a dash for one that wasn't measured."""
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{float(f'{value:.3g}'):,g}"


def spread(values: Sequence[float]) -> str:
    middle = number(statistics.median(values) if values else math.nan)
    return (
        f"{middle} ({number(min(values))} to {number(max(values))})"
        if len({*values}) > 1
        else middle
    )


def row(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(number, cells))} |"


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    return "\n".join([row(header), "|---" * len(header) + "|", *map(row, rows)])
