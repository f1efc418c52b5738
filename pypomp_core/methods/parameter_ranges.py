"""Messages about a parameter that starts outside its range, or is moved out of it."""

from collections.abc import Mapping

from pypomp_core.base.errors import number
from pypomp_core.model.program import Program

Scalars = Mapping[str, float]


def strayed(starts: Scalars, values: Scalars) -> dict[str, float]:
    """Those that have turned negative, or have passed 1 from a start that could be a share."""
    return {
        name: now
        for name, began in starts.items()
        if (now := values[name]) < 0 <= began or 0 <= began <= 1 < now
    }


def advice(program: Program, starts: Scalars, values: Scalars) -> str:
    """Point out a walker that has no transform, and has left the range in which it began."""
    sentences = []
    for name, now in strayed(starts, values).items():
        if name not in program.transform.scales:
            scale, keep = ("log", "positive") if now < 0 else ("logit", "between 0 and 1")
            sentences.append(
                f"The walk took {name} from {number(starts[name])} to {number(now)}; to keep it "
                f'{keep}, give partrans=parameter_trans({scale}=["{name}"]).'
            )
    return " ".join(sentences)


def on_its_scale(program: Program, name: str, est: float) -> str:
    return f"{number(est)} on its {program.transform.scales.get(name, 'natural')} scale"


def bad_start(program: Program, name: str, value: float, est: float, argument: str) -> str:
    """Why a start that is not finite on the estimation scale fails. `argument` named it."""
    return (
        f"The start {name}={number(value)} is {on_its_scale(program, name, est)}, so it can't be "
        f"moved. Start it inside its range, or leave it out of {argument}."
    )
