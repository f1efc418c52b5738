"""Pooling the draws of a few particles, so that the samplers' vectors are full.

One path of a model with many ages or places makes hundreds of draws in a step. Those of one law
that don't depend on one another become one instruction. A draw depends on its key and arguments
alone, so no result changes.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pypomp_core.backend.native.instructions import DRAWS, Instruction

MOST_PARTICLES = 32  # with more, copying the lanes into a pool costs what it saves
_MOST_RESULTS = 6  # of a pooled draw, as in machine.cc
_CONTROLS = frozenset({"label", "jump", "unless", "enter", "retire", "end"})


def pooled(steps: Sequence[Instruction]) -> Iterator[Instruction]:
    """The same work, with the draws pooled within each stretch that has no jump."""
    for control, stretch in itertools.groupby(steps, lambda step: step.op in _CONTROLS):
        if control:
            yield from stretch
            continue
        for phase in _phases([*stretch]):
            yield from _pools(phase) if phase[0].op in DRAWS else phase


def _phases(steps: Sequence[Instruction]) -> list[list[Instruction]]:
    """Runs of arithmetic and of independent draws in turn, with each step as late as it can be.

    The phases count back from the end. A loop's values are changed in place, so a step also stays
    before those that replace what it reads.
    """
    phases = defaultdict[int, list[Instruction]](list)
    written, touched = defaultdict[int, int](int), defaultdict[int, int](int)
    for step in reversed(steps):
        least = max([0, *(written[p] for p in step.used), *(touched[p] for p in step.made)])
        # Draws have the odd phases.
        phase = (least + 1) | 1 if step.op in DRAWS else least + least % 2
        phases[phase].append(step)
        written.update(dict.fromkeys(step.made, phase))
        touched.update({p: max(touched[p], phase) for p in (*step.used, *step.made)})
    return [phases[phase][::-1] for phase in sorted(phases, reverse=True)]


def _pools(draws: Sequence[Instruction]) -> Iterator[Instruction]:
    alike = defaultdict[tuple[str, int], list[Instruction]](list)
    for draw in draws:
        alike[draw.op, len(draw.made)].append(draw)
    for (law, results), members in alike.items():
        if results > _MOST_RESULTS:
            yield from members
            continue
        made = tuple(place for draw in members for place in draw.made)
        used = tuple(place for draw in members for place in draw.used)
        yield Instruction(law, made, used, len(members))
