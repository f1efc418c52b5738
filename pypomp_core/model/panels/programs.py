"""The units' traced code, seen as that of one model with flat parameters."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from pypomp_core.model.components.transforms import Transform
from pypomp_core.model.panels.flat_names import FlatNames, flat_name
from pypomp_core.model.program import Program


@dataclass(frozen=True, eq=False)
class Programs:
    """A panel's counterpart of `Program`, with those of its members that verbs use on a panel."""

    units: Mapping[str, Program]
    names: FlatNames

    @functools.cached_property
    def transform(self) -> Transform:
        """The scales and groups by flat name. It can't convert values: use `engine.scales`."""
        on: dict[str, str] = {}
        groups: dict[tuple[str, ...], None] = {}
        for unit, program in self.units.items():
            flat, own = self.names.of[unit], program.transform
            on |= {flat[name]: scale for name, scale in own.scales.items()}
            groups |= dict.fromkeys(tuple(flat[name] for name in group) for group in own.groups)
        return Transform(on, tuple(groups), None, None)

    @property
    def fingerprints(self) -> dict[str, str]:
        return {
            flat_name(role, unit): made
            for unit, program in self.units.items()
            for role, made in program.fingerprints.items()
        }

    @property
    def fixed(self) -> dict[str, float]:
        return {
            self.names.of[unit][name]: value
            for unit, program in self.units.items()
            for name, value in program.fixed.items()
        }

    def reads(self, *components: str) -> frozenset[str]:
        return frozenset(
            self.names.of[unit].get(name, name)
            for unit, program in self.units.items()
            for name in program.reads(*components)
        )

    def entangled(self) -> dict[str, set[str]]:
        """Each shared parameter whose transform reads specific ones, with all that it reads."""
        found: dict[str, set[str]] = {}
        for unit, program in self.units.items():
            flat, transform = self.names.of[unit], program.transform
            for name in flat.keys() & self.names.shared:
                ties = {other for group in transform.groups if name in group for other in group}
                if transform.scales.get(name) == "custom":
                    for part in filter(None, (transform.forward, transform.backward)):
                        ties |= part.depends.get(name, frozenset()) & flat.keys()
                if ties.difference(self.names.shared):
                    found.setdefault(name, {name}).update(flat[other] for other in ties)
        return found
