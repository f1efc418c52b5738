"""`Csnippet`: C code as a component."""

import functools
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

import pypomp_core as pomp
from pypomp_core.model.components.snippets import Setting, Snippet, Translated
from pypomp_core.model.names import Layout

if TYPE_CHECKING:
    from pypomp_compat.csnippet.translation import Translation


@dataclass(frozen=True, repr=False)
class Csnippet(Snippet):
    """C code, as R pomp takes it, for any place where a model takes a function.

    It is translated to JAX when the model is built, and is never compiled or run as C.
    """

    text: str
    _names: tuple[str, ...] | None = None  # those that R would define in C
    _globals: str = ""
    _on_load: str = ""

    language: ClassVar[str] = "C"
    _held: ClassVar[bool] = False  # as the rates of `gillespie(..., hold=True)`

    def __post_init__(self) -> None:
        if not isinstance(self._names, tuple | None):
            raise pomp.ArgumentError("Csnippet takes one text, or a list of lines.")
        object.__setattr__(self, "text", _as_text("Csnippet", self.text))

    def __repr__(self) -> str:
        return f"Csnippet({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def _declared(self, names: tuple[str, ...], globals: Any) -> Self:
        """One that comes from another model keeps its globals, unless it is given new ones."""
        if globals is None:
            return self if self._names is not None else replace(self, _names=names)
        return replace(self, _names=names, _globals=_as_text("globals", globals))

    def _toggled(self) -> "Csnippet":
        return (Csnippet if self._held else HeldCsnippet)(**asdict(self))

    def _translation(self, role: str, setting: Setting) -> "Translation":
        tables = tuple((name, values.tobytes("F")) for name, values in setting.userdata.items())
        whole = tuple((name, x) for name, x in setting.values.items() if float(x).is_integer())
        return _cached(self, role, setting.layout, tables, whole)

    def _translated(self, role: str, setting: Setting) -> Translated:
        from pypomp_compat import c99, rmath

        made = self._translation(role, setting)
        # This is the printer's output, and holds none of the snippet's text as code.
        scope: dict[str, Any] = {"jnp": jnp, "pomp": pomp, "rmath": rmath, "c99": c99}
        exec(compile(made.source, f"<the {role} snippet>", "exec"), scope)
        return Translated(scope[role], made.warnings, made.fixed)

    def _record(self) -> dict[str, Any]:
        fields = {name.lstrip("_"): value for name, value in asdict(self).items()}
        return fields | ({"held": True} if self._held else {})

    @classmethod
    def _restore(cls, record: dict[str, Any]) -> Self:
        kind: Any = HeldCsnippet if record.get("held") else cls
        return kind(record["text"], tuple(record["names"]), record["globals"], record["on_load"])


class HeldCsnippet(Csnippet):
    """Gillespie rates that keep their values between events, as they do in R."""

    _held = True


def _as_text(owner: str, code: Any) -> str:
    """Text, a snippet, or a list of those, which are joined as lines."""
    pieces = code if isinstance(code, list | tuple) else [code]
    if not all(isinstance(piece, str | Csnippet) for piece in pieces):
        raise pomp.ArgumentError(f"{owner} takes C code as text, not {code!r}.")
    return "\n".join(map(str, pieces))


@functools.lru_cache(maxsize=128)
def _cached(
    snippet: Csnippet,
    role: str,
    layout: Layout,
    tables: tuple[tuple[str, bytes], ...],
    whole: tuple[tuple[str, float], ...],
) -> "Translation":
    from pypomp_compat.csnippet.translation import translate

    texts = {"globals": snippet._globals, "on_load": snippet._on_load, role: snippet.text}
    userdata = {name: np.frombuffer(values) for name, values in tables}
    return translate(role, texts, snippet._names or (), layout, userdata, dict(whole))
