"""`Csnippet`: C code as a component."""

import functools
import textwrap
from collections import deque
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

import pypomp_core as pomp
from pypomp_core.extend import Layout, Snippet, SnippetContext, TranslatedSnippet

if TYPE_CHECKING:
    from pypomp_compat.csnippet.translation import Translation


@dataclass(frozen=True, repr=False)
class Csnippet(Snippet):
    """C code, as R pomp takes it, for any place where a model takes a function.

    It is translated to JAX when the model is built, and is never compiled or run as C.

    Parameters
    ----------
    text : str or list of str
        The statements, or their lines. They read and set the model's states, parameters,
        covariates and observables by name, and may call R's mathematical functions and pomp's.
        As in R, the call of `pomp` lists the names in `statenames` and `paramnames`.

    Examples
    --------
    >>> from pypomp_compat import Csnippet
    >>> step = pomp.discrete_time(Csnippet("N = r * N;"))
    >>> model = pomp.pomp(
    ...     times=[3], t0=0, rprocess=step, statenames="N", params={"N_0": 1, "r": 2}
    ... )
    >>> pomp.rprocess(model).item()
    8.0
    """

    text: str
    _names: tuple[str, ...] | None = None  # those that R would define in C
    _globals: str = ""
    _on_load: str = ""

    language: ClassVar[str] = "C"

    def __post_init__(self) -> None:
        if not isinstance(self._names, tuple | None):
            raise pomp.ArgumentError("Csnippet takes one text, or a list of lines.")
        object.__setattr__(self, "text", _as_text("Csnippet", self.text))

    def __repr__(self) -> str:
        return f"Csnippet({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def declare(self, names: tuple[str, ...], globals: Any) -> Self:
        # A snippet from another model keeps its globals, unless it is given new ones.
        if globals is None:
            return self if self._names is not None else replace(self, _names=names)
        return replace(self, _names=names, _globals=_as_text("globals", globals))

    def _translation(self, role: str, context: SnippetContext) -> "Translation":
        from pypomp_compat.csnippet.translation import translate

        tables = tuple((name, values.tobytes("F")) for name, values in context.userdata.items())
        whole = {name: x for name, x in context.values.items() if float(x).is_integer()}
        earlier = _translations(self, role, context.layout, tables)
        for made in tuple(earlier):
            if all(whole.get(name) == value for name, value in made.consulted.items()):
                return made
        texts = {"globals": self._globals, "on_load": self._on_load, role: self.text}
        userdata = {name: np.frombuffer(values) for name, values in tables}
        made = translate(role, texts, self._names or (), context.layout, userdata, whole)
        earlier.append(made)
        return made

    def translate(self, role: str, context: SnippetContext) -> TranslatedSnippet:
        made = self._translation(role, context)
        return TranslatedSnippet(made.function, made.warnings, made.fixed)

    def to_json(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return cls(record["text"], tuple(record["names"]), record["globals"], record["on_load"])

    def source(self) -> str:
        return "\n".join(filter(None, [self._globals, textwrap.dedent(self.text).strip()]))


def _as_text(owner: str, code: Any) -> str:
    """Text, a snippet, or a list of those, which are joined as lines."""
    pieces = code if isinstance(code, list | tuple) else [code]
    if not all(isinstance(piece, str | Csnippet) for piece in pieces):
        raise pomp.ArgumentError(f"{owner} takes C code as text, not {code!r}.")
    return "\n".join(map(str, pieces))


@functools.lru_cache(maxsize=128)
def _translations(
    snippet: Csnippet, role: str, layout: Layout, tables: tuple[tuple[str, bytes], ...]
) -> "deque[Translation]":
    """The latest translations of a snippet. They differ in the parameters that shape its code."""
    return deque(maxlen=32)
