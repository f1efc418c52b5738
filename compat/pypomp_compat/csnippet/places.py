"""Lines of a snippet, and errors that point at one."""

from typing import NamedTuple

from pypomp_core.base.errors import LimitError, ModelError, PompError

PRELUDE = "prelude"  # the part that the user didn't write


class Place(NamedTuple):
    part: str  # the snippet's role, or "globals"
    line: int
    text: str

    def says(self, message: str) -> str:
        owner = "globals" if self.part == "globals" else f"the {self.part} snippet"
        shown = "".join(c if c.isprintable() else " " for c in self.text.strip())
        shown = shown if len(shown) <= 100 else shown[:97] + "..."
        return f"Line {self.line} of {owner}, `{shown}`: {message}"

    def error(self, message: str) -> PompError:
        return ModelError(self.says(message))

    def too_much(self, message: str) -> PompError:
        return LimitError(self.says(message))


class Texts:
    """The texts of one translation, by part."""

    def __init__(self, texts: dict[str, str]) -> None:
        self.texts = {
            part: text.replace("\r\n", "\n").replace("\r", "\n") for part, text in texts.items()
        }
        self._lines = {part: text.split("\n") for part, text in self.texts.items()}

    def at(self, part: str, line: int) -> Place:
        lines = self._lines[part]
        line = min(max(line, 1), len(lines))
        while line > 1 and not lines[line - 1].strip():
            line -= 1
        return Place(part, line, lines[line - 1])
