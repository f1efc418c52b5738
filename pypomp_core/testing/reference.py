"""A distribution that is close to a sample's, can be drawn from, and has a known density."""

import numpy as np
from scipy import special

from pypomp_core.base.arguments import Floats

_QUANTILES = np.array([0, 0.004, 0.016, *np.arange(1, 24) / 24, 0.984, 0.996, 1])
_MOST_ATOMS = 8  # more fractions than this that repeat are a lattice, such as the shares k / n
_LEAST_SPREAD = 30  # fewer values that don't repeat may be a lattice's rare ones


class Reference:
    """Atoms and a histogram for one observable, which keep to where its sample lies.

    So a density need not be 0 at what is never drawn, such as a negative count. The reference's
    own is with respect to the measure that the sample suggests: counting, if all are whole numbers
    or many repeat; else length, plus counting at the values that repeat, as censored ones do.
    """

    def __init__(self, sample: Floats) -> None:
        self._sorted = np.sort(sample)
        values, counts = np.unique(sample, return_counts=True)
        whole = (values == np.floor(values)).all() and np.abs(values).max() < 2**52
        if whole:
            dense = counts[counts > 1].sum() > len(sample) * 0.9
            is_atom = dense | (counts > len(sample) / 50)
        else:
            is_atom = counts > 1
        rest = np.repeat(values[~is_atom], counts[~is_atom])
        if sum(~is_atom) < _LEAST_SPREAD or (not whole and is_atom.sum() > _MOST_ATOMS):
            rest = rest[:0]  # of an unknown kind. To leave values out only costs a little power
        covered = counts[is_atom].sum() + len(rest)
        self._atoms, self._atom_masses = values[is_atom], counts[is_atom] / covered
        self._edges, self._masses, self._step = np.zeros(1), np.zeros(0), 0.0
        if rest.size:
            self._step = float(np.gcd.reduce(np.diff(rest).astype(np.int64))) if whole else 0.0
            self._edges = np.unique(np.quantile(rest, _QUANTILES, method="nearest"))
            self._edges[-1] += self._step
            self._masses = np.histogram(rest, self._edges)[0] / covered

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        masses = np.concatenate([self._atom_masses, self._masses])
        starts = np.concatenate([self._atoms, self._edges[:-1]])
        widths = np.concatenate([np.zeros(len(self._atoms)), np.diff(self._edges)])
        cell = rng.choice(len(masses), size, p=masses)
        offset = widths[cell] * rng.random(size)
        return starts[cell] + (offset // self._step * self._step if self._step else offset)

    def log_density(self, y: Floats) -> Floats:
        heights = self._masses * (self._step or 1) / np.diff(self._edges)
        spread = np.pad(heights, 1)[np.searchsorted(self._edges, y, side="right")]
        on_atom, atoms = np.isin(y, self._atoms), np.zeros_like(y)
        atoms[on_atom] = self._atom_masses[np.searchsorted(self._atoms, y[on_atom])]
        if self._step:
            counted = (y - self._edges[0]) % self._step == 0
        else:  # an atom too rare to repeat lies at an end, or at a number such as 0
            counted = ~(on_atom | (y == self._edges[0]) | ((y % 1 == 0) & (np.abs(y) < 1e6)))
        with np.errstate(divide="ignore"):
            return np.log(atoms + spread * counted)

    def score(self, y: Floats) -> Floats:
        """The mid-rank among the sample, as a normal deviate."""
        ranks = np.searchsorted(self._sorted, y) + np.searchsorted(self._sorted, y, side="right")
        return special.ndtri((ranks / 2 + 0.5) / (len(self._sorted) + 1))
