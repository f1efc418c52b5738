"""Draw the manual's pictures again: `python docs/pictures/draw.py`."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import pypomp_core as pomp

HERE = Path(__file__).resolve().parent


def london() -> None:
    model = pomp.pomp(pomp.load_model("measles", town="London"), time_unit="year")
    figure, axis = plt.subplots(figsize=(9, 2.4), layout="constrained")
    pomp.simulate(model, nsim=200, seed=1).plot(ax=axis, vars="cases", envelope=[0.5, 0.9])
    axis.set(xlabel="", ylabel="weekly cases")
    axis.set_title("Measles in London, and 200 simulations", loc="left")
    figure.savefig(HERE / "london.png", dpi=100)


def first_model() -> None:
    """The tutorial saves its own pictures, so run it."""
    page = (HERE.parent / "first-model.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, HERE)


if __name__ == "__main__":
    london()
    first_model()
