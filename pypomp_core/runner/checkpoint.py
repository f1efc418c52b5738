"""A folder that keeps each run's progress. docs/long-runs.md gives the format."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pypomp_core.base import storage
from pypomp_core.base.digests import fingerprint
from pypomp_core.base.errors import FileError, LimitError, listing, warn
from pypomp_core.base.storage import PathLike, atomically
from pypomp_core.model.panels.panel import Panel, units_of
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import current_versions
from pypomp_core.tracing.subnormals import plain
from pypomp_core.variates.keys import Seed

State = dict[str, np.ndarray]

FORMAT_VERSION = 1
_HEADER, _LOCK = "checkpoint.json", "checkpoint.lock"
_DRAFT = re.compile(r"\.(checkpoint\.json|[0-9a-f]{32}\.npz)\.[0-9a-f]+\.part")


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.header = self._read_header()

    def _read_header(self) -> dict[str, Any] | None:
        path = self.folder / _HEADER
        if not path.exists():
            names = (file.name for file in self.folder.iterdir())
            if others := [name for name in names if name != _LOCK and not name.startswith(".")]:
                raise FileError(
                    f"{self.folder} is not a checkpoint folder, and holds {listing(others, 3)}. "
                    "Give a new or an empty folder."
                )
            return None
        with storage.reading(path):
            header = json.loads(path.read_bytes())
            storage.check_version(self.folder, header["format_version"], FORMAT_VERSION)
            parts = {name: header[name] for name in ("settings", "versions", "models", "starts")}
            if {*map(type, parts.values())} != {dict} or type(parts["settings"]["seed"]) is not int:
                raise TypeError("a part of it is of the wrong type")
        return parts

    def claim(
        self,
        settings: Mapping[str, Any],
        problems: Mapping[str, tuple[Pomp | Panel, np.ndarray]],
        components: Sequence[str] = (),
    ) -> None:
        """Refuse a folder from another job. `problems` holds each model with its starts.

        A later call may add starts, and models under new labels.
        """
        starts = (
            dict(zip(model.paramnames, map(repr, row), strict=True))
            for model, values in problems.values()
            for row in values.tolist()
        )
        ours = {
            "settings": settings,
            "versions": current_versions(),
            "models": {
                ", ".join(filter(None, [label, name and f"unit={name}"])): _describe(
                    unit, components
                )
                for label, (model, _) in problems.items()
                for name, unit in units_of(model).items()
            },
            "starts": {digest(json.dumps(start)): start for start in starts},
        }
        ours = json.loads(json.dumps(ours, default=plain))
        if theirs := self.header:
            with storage.reading(self.folder / _HEADER):
                differences = [*_differences(theirs, ours)]
            if differences:
                raise FileError(
                    f"The checkpoint {self.folder} is from another job: {'; '.join(differences)}. "
                    "It is left as it is. Give another folder, or delete this one."
                )
            if theirs["versions"] != ours["versions"]:
                warn(
                    f"The checkpoint {self.folder} was begun with {theirs['versions']}, so the "
                    "result may not have the very bits of an unbroken run. The finished runs are "
                    "kept as they are: see in the changelog whether a fix since then affects them."
                )
            ours = theirs | {name: ours[name] | theirs[name] for name in ("models", "starts")}
        if ours != theirs:
            with atomically(self.folder / _HEADER) as draft:
                draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **ours}), "utf-8")
        for file in self.folder.iterdir():
            if _DRAFT.fullmatch(file.name):  # of a process that was killed
                file.unlink()

    def read(self, name: str, blank: State, steps: int) -> State | None:
        """A run's state, which must be laid out as the `blank` one is."""
        path = self.folder / f"{name}.npz"
        if not path.is_file():
            return None
        try:
            with storage.reading(path), path.open("rb") as file:
                archive = storage.Zip(file)
                state = {name: archive.array(name) for name in blank}
                for name, array in state.items():
                    if (array.shape, array.dtype.kind) != (
                        blank[name].shape,
                        blank[name].dtype.kind,
                    ):
                        raise ValueError(f"{name} has another shape or type")
                if not ((state["done"] >= 0) & (state["done"] <= steps)).all():
                    raise ValueError(f"it has made {state['done']} steps of {steps}")
        except (storage.Damaged, LimitError) as error:
            warn(f"{error} That part is run again.")
            return None
        return state

    def write(self, name: str, state: State) -> None:
        with atomically(self.folder / f"{name}.npz") as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **state)


@contextlib.contextmanager
def opened(path: PathLike | None, seed: Seed) -> Iterator[tuple[Checkpoint | None, Seed]]:
    """The checkpoint, for this process alone; and the seed, which is its own if none is given."""
    if path is None:
        yield None, seed
        return
    import filelock

    folder = storage.as_path(path, "checkpoint")
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            Checkpoint(folder)  # so that a folder that isn't ours doesn't even get a lock
            stack.enter_context(filelock.FileLock(folder / _LOCK, blocking=False))
            checkpoint = Checkpoint(folder)
        except filelock.Timeout:
            raise FileError(f"Another run is using the checkpoint {folder}.") from None
        except NotImplementedError:
            raise FileError(f"A checkpoint needs file locks, and {folder} has none.") from None
        except OSError as error:
            raise FileError(f"Can't keep a checkpoint in {folder}: {error.strerror}.") from error
        header = checkpoint.header
        yield checkpoint, header["settings"]["seed"] if header and seed is None else seed


def digest(*parts: Any) -> str:
    """Of text and arrays of numbers."""
    total = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else np.ascontiguousarray(part).tobytes()
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()[:32]


def _describe(model: Pomp, components: Sequence[str]) -> dict[str, Any]:
    program, covar, stepper = model._program("A checkpoint"), model.covar, model.rprocess
    traces = program.fingerprints
    needed = ("rinit", "rprocess", "dmeasure", "toEst", "fromEst", *components)
    parts = {
        n: part for n in needed if (part := model._components[n]) and n not in program.unavailable
    }

    def source(part: Any) -> str | None:
        """With the constants that a trace would hold."""
        with contextlib.suppress(Exception):
            return fingerprint(
                [part, dict(model._userdata), stepper and [*map(list, stepper.events)]]
            )
        return None

    return {
        "inputs": {
            "data": digest(repr(model.obsnames), model._data.values if model._data else ""),
            "times": digest(model.t0, model.times),
            "covariates": covar
            and digest(repr(covar.names), covar.order, covar.times, covar.values),
            "states": model.statenames,
            "steps": stepper and [stepper.method, stepper.delta_t],
            "hold": (stepper and stepper.hold) or None,  # None is the same as no entry
            "accumvars": program.accumvars,
            "partrans": [program.transform.scales, program.transform.groups],
        },
        # A trace is exact, but holds only for one set of versions, and not for callbacks.
        "traces": {name: traces.get(name) or fingerprint(part) for name, part in parts.items()},
        "sources": {name: source(part) for name, part in parts.items()},
    }


def _unequal(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> Sequence[str]:
    return [name for name in {**theirs, **ours} if theirs.get(name) != ours.get(name)]


def _differences(theirs: dict[str, Any], ours: dict[str, Any]) -> Iterator[str]:
    then, now = theirs["settings"], ours["settings"]
    for name in ["verb"] if then["verb"] != now["verb"] else _unequal(then, now):
        yield f"{name} was {then.get(name, 'not given')}, and is now {now.get(name, 'not given')}"
    upgraded = theirs["versions"] != ours["versions"]
    for label in theirs["models"].keys() & ours["models"].keys():
        then, now = theirs["models"][label], ours["models"][label]
        model, code = (
            f"the model{label and f' at {label}'}",
            _unequal(then["traces"], now["traces"]),
        )
        if names := [*_unequal(then["inputs"], now["inputs"]), *([] if upgraded else code)]:
            yield f"{model} differs in its {listing(names)}"
        unknown = [n for n in code if (now["sources"].get(n) or "") != then["sources"].get(n)]
        if upgraded and unknown:
            yield (
                f"it was begun with {theirs['versions']}, and nothing shows that {model} has the "
                f"same {listing(unknown)}"
            )
    if theirs["starts"].keys().isdisjoint(ours["starts"]):
        then, now = (next(iter(side["starts"].values())) for side in (theirs, ours))
        changes = (
            f"{name} was {then.get(name)}, and is now {now.get(name)}"
            for name in _unequal(then, now)
        )
        yield f"none of its starts is among these (in the first, {listing(changes, 3)})"
