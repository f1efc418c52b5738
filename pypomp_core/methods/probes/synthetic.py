"""The synthetic likelihood of Wood (2010, Nature 466, 1102)."""

from collections.abc import Sequence

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import RunError, listing

_ROUNDING = 1e-13  # a probe whose range is this share of its size counts as constant
_NEGLIGIBLE = 1e-8  # a weight or singular value whose square is lost to rounding


def synthetic_loglik(data: Floats, sims: Floats, names: Sequence[str]) -> float:
    """The normal log density of `data`, fitted to `sims` over (sim, probe).

    Outlying simulations are weighted down once, as in Campbell (1980).
    """
    count, size = sims.shape
    _check_rank(sims, names, "the simulations")
    centre, scale = np.median(sims, axis=0), np.ptp(sims, axis=0)
    data, sims = (data - centre) / scale, (sims - centre) / scale

    # QR, since a covariance matrix would square the condition number.
    whitened = np.linalg.qr(sims - sims.mean(axis=0))[0]
    bound = np.sqrt(size) + np.sqrt(2)
    distance = np.maximum(np.sqrt((count - 1) * (whitened**2).sum(axis=1)), bound)
    weights = bound / distance * np.exp(-((distance - bound) ** 2) / 2.5)
    _check_rank(sims[weights > _NEGLIGIBLE], names, "all but a few outlying simulations")

    mean = np.average(sims, axis=0, weights=weights)
    residuals = weights[:, None] * (sims - mean) / np.sqrt((weights**2).sum() - 1)
    root = np.asarray(np.linalg.qr(residuals, mode="r"))
    z = np.linalg.solve(root.T, data - mean)
    log_volume = np.log(np.abs(np.diag(root))).sum() + np.log(scale).sum()
    return float(-0.5 * (z @ z + size * np.log(2 * np.pi)) - log_volume)


def _check_rank(sims: Floats, names: Sequence[str], among: str) -> None:
    """Raise a `RunError` that names any probes that are constant or collinear in `sims`."""

    def refuse(which: np.ndarray, fault: str, cure: str) -> None:
        if which.any():
            raise RunError(
                f"These probes are {fault} over {among}, so there is no synthetic likelihood: "
                f"{listing(np.array(names)[which], most=30)}. {cure}"
            )

    spread = np.ptp(sims, axis=0)
    refuse(spread <= _ROUNDING * np.abs(sims).max(axis=0), "constant", "Leave them out.")
    standard = (sims - sims.mean(axis=0)) / spread
    _, lengths, directions = np.linalg.svd(standard, full_matrices=False)
    flat = directions[lengths < _NEGLIGIBLE * lengths[0]]
    refuse((np.abs(flat) > 1e-6).any(axis=0), "collinear", "Leave out those that the rest imply.")
