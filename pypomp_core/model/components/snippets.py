"""Components that are not Python functions: source text, and code that can't run here."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np

from pypomp_core.base.errors import ArgumentError, ModelError
from pypomp_core.model.names import Layout

Userdata = Mapping[str, np.ndarray]


class SnippetContext(NamedTuple):
    """What a snippet is told about its model when it is translated.

    Parameters
    ----------
    layout : Layout
        The names of the model's states, parameters, covariates, observables and events.
    userdata : dict of ndarray
        The constants that were given to `pomp` as `userdata`.
    values : dict of float
        The parameters that have values. A snippet that builds one of them into its function,
        such as the length of a loop, must list it in `TranslatedSnippet.fixed`.

    Examples
    --------
    >>> from pypomp_core.extend import Layout, SnippetContext
    >>> context = SnippetContext(Layout(state=("N",), parameter=("r",)), {}, {"r": 1.5})
    >>> context.layout.state
    ('N',)
    """

    layout: Layout
    userdata: Userdata
    values: Mapping[str, float]


class TranslatedSnippet(NamedTuple):
    """What `Snippet.translate` returns.

    Parameters
    ----------
    function : callable
        The component, as a user would write it in Python: a JAX function of one particle, whose
        arguments bind by name. With ``**names`` it receives all that its role may read.
    warnings : tuple of str, optional
        Messages for the user. Each is issued once, when the snippet joins a model.
    fixed : dict of float, optional
        The parameters whose values are built into `function`. If a verb is given other values
        for them, the snippet is translated again.

    Examples
    --------
    >>> from pypomp_core.extend import TranslatedSnippet
    >>> translated = TranslatedSnippet(lambda N, r: {"N": r * N})
    """

    function: Callable[..., Any]
    warnings: tuple[str, ...] = ()
    fixed: Mapping[str, float] = MappingProxyType({})


class Snippet(abc.ABC):
    """A component as text in another language, which a model translates into a JAX function.

    To add a language, subclass this, set `language`, write `translate`, `to_json` and
    `from_json`, and offer the class under its language through the hook `pypomp_languages`.
    An instance then goes wherever `pomp` takes a function. It must be immutable and picklable.
    A model whose components are all snippets is saved with its code, and `load` rebuilds it.

    Attributes
    ----------
    language : str
        The name under which saved files record the snippet, and `load` looks up the class.

    Examples
    --------
    A language in which ``"N*r"`` multiplies a state by a parameter:

    >>> from pypomp_core.extend import Snippet, TranslatedSnippet
    >>> class Growth(Snippet):
    ...     language = "growth"
    ...     def __init__(self, text):
    ...         self.text = text
    ...     def translate(self, role, context):
    ...         state, rate = self.text.split("*")
    ...         return TranslatedSnippet(lambda **v: {state: v[state] * v[rate]})
    ...     def to_json(self):
    ...         return {"text": self.text}
    ...     @classmethod
    ...     def from_json(cls, record):
    ...         return cls(record["text"])
    >>> step = pomp.discrete_time(Growth("N*r"))
    >>> model = pomp.pomp(times=[3], t0=0, rprocess=step, params={"N_0": 1, "r": 2})
    >>> pomp.rprocess(model).item()
    8.0
    """

    language: ClassVar[str]

    @abc.abstractmethod
    def translate(self, role: str, context: SnippetContext) -> TranslatedSnippet:
        """Turn the text into a function. It is called again for each changed copy of the model.

        Parameters
        ----------
        role : str
            The argument of `pomp` that the snippet serves, such as "rinit", "rprocess" or
            "dmeasure". It is "toEst" or "fromEst" for a transform, and "rate" for the rates of
            `gillespie`, whose function returns one for each of ``context.layout.event``.
        context : SnippetContext
            The model's names, constants and parameter values.

        Returns
        -------
        TranslatedSnippet
            The function. Raise `ModelError` for text that can't be translated.
        """

    @abc.abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Describe the snippet for a saved file. Caches and checkpoints compare this too.

        Returns
        -------
        dict
            JSON values that hold all that the snippet's function depends on.
        """

    @classmethod
    @abc.abstractmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Rebuild a snippet from a saved file.

        The file may be a stranger's, so neither this nor `translate` may run its text as code.

        Parameters
        ----------
        record : dict
            What `to_json` returned, with its tuples as lists.

        Returns
        -------
        Snippet
            The snippet.
        """

    def declare(self, names: tuple[str, ...], globals: Any) -> Self:
        """Take in what was given beside the snippet, in the call of `pomp` that adds it.

        By default the names are ignored, and `globals` is refused.

        Parameters
        ----------
        names : tuple of str
            The states, parameters, covariates and observables that the call declares. For a kind
            that it doesn't list, they are the model's.
        globals : object or None
            The call's argument `globals`, which is code that its snippets share.

        Returns
        -------
        Snippet
            The snippet that the model will hold.
        """
        if globals is not None:
            raise ArgumentError(f"A snippet in the language '{self.language}' takes no globals.")
        return self

    def source(self) -> str:
        """Give the code as `spy` prints it.

        Returns
        -------
        str
            By default, ``str(snippet)``.
        """
        return str(self)

    def _digest_parts(self) -> tuple[Any, ...]:
        return "snippet", self.language, self.to_json()

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArgumentError("A snippet runs as a part of a model: give it to pomp(...).")


@dataclass(frozen=True)
class Unavailable:
    """Stands in for a component that can't run here, so that the rest of the model is usable."""

    reason: str

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ModelError(self.reason)
