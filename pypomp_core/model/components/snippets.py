"""Components that are not Python functions: source text, and code that can't run here."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np

from pypomp_core.base.errors import ArgumentError, ModelError
from pypomp_core.model.names import Layout

Userdata = Mapping[str, np.ndarray]


class Setting(NamedTuple):
    """What a snippet may know of its model."""

    layout: Layout  # in the order of R's own vectors
    userdata: Userdata
    values: Mapping[str, float]


class Translated(NamedTuple):
    function: Callable[..., Any]
    warnings: tuple[str, ...]
    fixed: Mapping[str, float]  # the parameters that the function takes as constants


class Snippet(abc.ABC):
    """Text in another language, which becomes a function once the model's names are known."""

    language: ClassVar[str]

    @abc.abstractmethod
    def _declared(self, names: tuple[str, ...], globals: Any) -> Self:
        """A copy that knows the names and the shared code given beside it to `pomp`."""

    @abc.abstractmethod
    def _translated(self, role: str, setting: Setting) -> Translated:
        """As a component."""

    @abc.abstractmethod
    def _record(self) -> dict[str, Any]:
        """JSON values for a file."""

    @classmethod
    @abc.abstractmethod
    def _restore(cls, record: dict[str, Any]) -> Self:
        """The inverse of `_record`."""

    def _digest_parts(self) -> tuple[Any, ...]:
        return "snippet", self.language, self._record()

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArgumentError("A snippet runs as a part of a model: give it to pomp(...).")


@dataclass(frozen=True)
class Unavailable:
    """Holds a component's place, so that the rest of the model is kept and nothing stands in."""

    reason: str

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ModelError(self.reason)
