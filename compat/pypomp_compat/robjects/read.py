"""`read_rds`: whatever R saved, in our types."""

from typing import Any

import pypomp_core as pomp
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_compat.rfiles.objects import S4, RFunction, ROpaque
from pypomp_compat.rfiles.values import load_values
from pypomp_compat.robjects import bayes, objectives, other_filters, panels, pfilter_mif, probes
from pypomp_compat.robjects.models import FOR_THE_MODEL, Models, covariates
from pypomp_compat.robjects.runs import Run
from pypomp_core.base.errors import warn
from pypomp_core.base.storage import PathLike

_RUNS = {"pfilterd_pomp": pfilter_mif.filter_run, "mif2d_pomp": pfilter_mif.mif_run}
_LISTS = ("pompList", "pfilterList", "mif2List")
_OTHERS = {
    name: reader
    for module in (bayes, probes, objectives, other_filters, panels)
    for name, reader in module.READERS.items()
}


def read_rds(path: PathLike) -> Any:
    """Read a file that R saved, with pomp's objects as models and results.

    Nothing in the file is executed, and R is not needed. A component that can't run here, such as
    an R function, is named in a warning. Replace it with `pomp.pomp(model, dmeasure=...)` or the
    like.

    Parameters
    ----------
    path : str or Path
        An .rds file from `saveRDS` or `bake`, or an .rda file from `save` or `stew`.

    Returns
    -------
    object
        The object of an .rds file, or a dictionary of an .rda file's objects. A `pomp` object
        becomes a model. A result, such as that of `pfilter` or `mif2`, becomes a result, and so
        does a list of like ones. Data frames, named vectors and matrices become pandas and xarray
        data.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> compat.write_rds({"r": 0.1, "K": 2.0}, "params.rds")
    >>> compat.read_rds("params.rds").to_dict()
    {'r': 0.1, 'K': 2.0}
    >>> model = compat.read_rds("london.rds")  # doctest: +SKIP
    """
    value, reader = load_values(path), _Reader(path)
    if isinstance(value, RFunction | ROpaque):
        what = "function" if isinstance(value, RFunction) else value.kind
        raise pomp.FileError(f"{path} holds an R {what}, which has no meaning outside R.")
    return reader.converted(value)


class _Reader:
    def __init__(self, path: PathLike) -> None:
        self.path, self.models = path, Models()

    def converted(self, value: Any) -> Any:
        try:
            return self._converted(value)
        except (KeyError, IndexError, AttributeError, TypeError, ValueError) as error:
            if isinstance(error, pomp.PompError):
                raise
            raise pomp.FileError(
                f"{self.path} holds a pomp object that is damaged, or is from a version whose "
                f"layout is not known ({type(error).__name__}: {error}). Save it with pomp 6."
            ) from error

    def _converted(self, value: Any) -> Any:
        if isinstance(value, S4):
            return self._object(value)
        if isinstance(value, list) and (together := self._together(value)):
            return together
        if isinstance(value, list | dict):
            for place in list(value) if isinstance(value, dict) else range(len(value)):
                try:
                    value[place] = self.converted(value[place])
                except pomp.PompError as error:  # one member doesn't cost the others
                    warn(f"The member {place!r} is left as R's slots. {error}")
        return value

    def _together(self, members: list[Any]) -> pomp.Result | None:
        if not members or not all(isinstance(m, S4) and m.classname in _RUNS for m in members):
            return None
        run = pfilter_mif.combined([self._run(member) for member in members])
        return run and pfilter_mif.as_result(run)

    def _run(self, value: S4) -> Run:
        return _RUNS[value.classname](self.models.shared(value.slots), value.slots)

    def _object(self, value: S4) -> Any:
        name, slots = value.classname, value.slots
        if "initializer" in slots or "zeronames" in slots:
            raise pomp.FileError(
                f"{self.path} holds a {name} from before pomp 2.0, which R's pomp no longer reads "
                "either. Build the model again, with today's names: rinit and accumvars."
            )
        if name in _LISTS:
            return self._converted(slots[".Data"])
        if name in _OTHERS:
            return _OTHERS[name](value, self.models)
        if name in _RUNS:
            return pfilter_mif.as_result(self._run(value))
        if name == "pomp":
            return self.models.own(slots)
        if name == "covartable":
            return covariates(slots)
        if name == "Csnippet":
            return Csnippet("\n".join(slots["text"]))
        advice = f" {FOR_THE_MODEL}" if "rprocess" in slots else ""
        raise pomp.FileError(
            f"{self.path} holds an R object of the class {name!r}, which is not supported.{advice}"
        )
