"""What the case studies share: the run level, checkpoints, and where tables and figures go."""

import argparse
import contextlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure

Value = TypeVar("Value")


class Study:
    """Reads the script's command line. Each of the `parts` takes the study, and can run alone."""

    def __init__(self, name: str, about: str | None, *parts: Callable[["Study"], None]) -> None:
        named = {part.__name__: part for part in parts}
        parser = argparse.ArgumentParser(description=about)
        add = parser.add_argument
        add("--level", type=int, choices=(1, 2, 3), default=1,
            help="1 is a quick check, 2 makes the page, and 3 is the full effort")  # fmt: skip
        add("--out", type=Path, help=f"default: beside the page at level 2, else ./{name}-LEVEL")
        add("--only", nargs="+", choices=named, default=named, help="default: every part")
        add("--checkpoints", type=Path, help=f"default: ./{name}-checkpoints-LEVEL")
        add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, for the searches")
        args = parser.parse_args()
        self.level = args.level
        published = Path(__file__).parent / name
        self.folder = args.out or (published if self.level == 2 else Path(f"{name}-{self.level}"))
        self.checkpoints = args.checkpoints or Path(f"{name}-checkpoints-{self.level}")
        self._parts = [named[part] for part in args.only]
        self._scheduler = args.scheduler
        self.executor = None

    def run(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            if self._scheduler:
                from distributed import Client

                self.executor = stack.enter_context(Client(self._scheduler))
            for part in self._parts:
                start = time.process_time()
                part(self)
                spent = time.process_time() - start
                print(f"{part.__name__}: {spent:.0f} s of CPU", file=sys.stderr, flush=True)

    def effort(self, quick: Value, page: Value, full: Value) -> Value:
        return (quick, page, full)[self.level - 1]

    def resumable(self, name: str) -> dict[str, Any]:
        """The arguments that give a search its own checkpoint, and the cluster."""
        return {"checkpoint": self.checkpoints / name, "executor": self.executor}

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Print it, and write it as CSV with any named index."""
        table = table.reset_index(drop=table.index.names == [None])
        table.to_csv(self.folder / f"{name}.csv", index=False, float_format="%.6g")
        print(f"\n{name}\n{table.to_string(index=False, float_format='{:.6g}'.format)}", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=self.effort(40, 90, 200))


def canvas(rows: int = 1, columns: int = 1, height: float = 2.6, **sharing: Any) -> tuple[Any, Any]:
    """A figure of the page's width, and its grid of axes."""
    figure = Figure(figsize=(9.5, 0.6 + height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **sharing)
