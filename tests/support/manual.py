"""Reading a manual, and running its examples. A `py` block is only an outline."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[2]


def pages(root=ROOT):
    """Each page's path, by its name within docs/."""
    found = root / "README.md", *sorted(root.glob("docs/**/*.md"))
    return {page.relative_to(root).as_posix().removeprefix("docs/"): page for page in found}


def texts(root=ROOT):
    return {name: page.read_text(encoding="utf-8") for name, page in pages(root).items()}


def examples(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def entries(text):
    """The names on lines that hold nothing else, which the site turns into their entries."""
    lines = re.findall(r"^(?:`\w+\.\w+`(?:, )?)+$", text, re.MULTILINE)
    return re.findall(r"`(.+?)`", "".join(lines))


def aliases(text):
    """The module for which the reference writes each short name, such as `pomp`."""
    return dict(re.findall(r"^\| `(\w+)` \| `(pypomp[\w.]+)` \|$", text, re.MULTILINE))


def run(blocks, folder):
    """Runs a page's examples as one script in `folder`, and gives their variables."""
    scope = {}
    try:
        with contextlib.chdir(folder):
            for block in blocks:
                exec(block, scope)
    finally:
        plt.close("all")
    return scope
