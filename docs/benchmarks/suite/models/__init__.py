"""The suite's models. With docs/benchmarks on the path:

    from suite.models import NAMES, case

    london = case("london").build("snippets", observations=10)
    pomp.mif(london, 1000, 1, rw_sd=case("london").rw_sd, cooling_fraction_50=0.5)

The Python is plain: nothing in it is arranged to suit the engine.
"""

import functools

from . import ages, consett, dacca, gompertz, measles, polio, volatility
from .forms import FORMS, RDS, Case, saved_path

__all__ = ["FORMS", "NAMES", "RDS", "Case", "available", "case"]

_MAKERS = {
    "london": functools.partial(measles.make, "London"),
    "halesworth": functools.partial(measles.make, "Halesworth"),
    "polio": polio.make,
    "dacca": dacca.make,
    "consett": consett.make,
    "gompertz": gompertz.make,
    "volatility": volatility.make,
    "ages": ages.make,
}
NAMES = tuple(_MAKERS)


@functools.cache
def case(name: str) -> Case:
    return _MAKERS[name]()


def available() -> list[str]:
    """The licence of the polio data keeps its file out of the repository."""
    return [name for name in NAMES if name != "polio" or saved_path(name).exists()]
