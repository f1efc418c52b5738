"""What each release promised: what its manual shows, and one stored file of each kind.

`python -m support.released`, run in tests/, records them in a folder named for the version. Once
that version is released, its folder never changes. A development version has no folder.
"""

import json

from support import manual
from support.released import interface


def record_manual(folder, texts, described):
    """Writes the part of the interface `described` that the pages show, and their examples."""
    examples = {name: blocks for name, text in texts.items() if (blocks := manual.examples(text))}
    for name, facts in {
        "interface": interface.shown(described, texts),
        "examples": examples,
    }.items():
        (folder / f"{name}.json").write_text(json.dumps(facts, indent=0) + "\n")
