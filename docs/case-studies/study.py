"""What the case studies share: the run level, and where tables and figures go."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import pandas as pd
from matplotlib.figure import Figure

Value = TypeVar("Value")


class Study:
    """Reads the script's command line. `parts` name the script's sections, which can run alone."""

    def __init__(self, name: str, about: str | None, parts: tuple[str, ...]) -> None:
        parser = argparse.ArgumentParser(description=about)
        add = parser.add_argument
        add("--level", type=int, choices=(1, 2, 3), default=1,
            help="1 takes seconds, 2 makes the published page, 3 is the full effort")  # fmt: skip
        add("--out", type=Path, help=f"default: beside the page at level 2, else ./{name}-LEVEL")
        add("--only", nargs="+", choices=parts, default=parts, help="default: every part")
        args = parser.parse_args()
        self.level, self.parts = args.level, args.only
        published = Path(__file__).parent / name
        self.folder = args.out or (published if self.level == 2 else Path(f"{name}-{self.level}"))
        self.folder.mkdir(parents=True, exist_ok=True)

    def effort(self, quick: Value, page: Value, full: Value) -> Value:
        return (quick, page, full)[self.level - 1]

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Print it, and write it as CSV with any named index."""
        table = table.reset_index(drop=table.index.names == [None])
        table.to_csv(self.folder / f"{name}.csv", index=False, float_format="%.6g")
        print(f"\n{name}\n{table.to_string(index=False, float_format='{:.6g}'.format)}", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=self.effort(40, 90, 200))

    @contextlib.contextmanager
    def timed(self, part: str) -> Iterator[None]:
        start = time.process_time()
        yield
        print(f"{part}: {time.process_time() - start:.0f} s of CPU", file=sys.stderr, flush=True)
