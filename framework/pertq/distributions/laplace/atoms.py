"""The transform of up to a million atoms, in bins that are as wide as each u allows."""

import numpy as np
from scipy import special

from pertq.numerics.arrays import Array, Complexes, Floats

DAMPED = 80.0  # nothing counts beyond Re(u) x = 80
_TERMS = 20  # of exp(z) for |z| <= 1
_FEW = 24  # atoms, which are quicker without bins
_BLOCK = 2**19  # array elements at a time


class Atoms:
    """`places` rise."""

    def __init__(self, places: Floats, masses: Floats) -> None:
        self.places, self.masses = places, masses
        self._bins: dict[int, tuple[Floats, Floats]] = {}

    def transform(self, u: Complexes) -> tuple[Array, Array]:
        """The sums of mass × exp(-u x) and of mass × expm1(-u x), for a flat u."""
        whole, less_one = np.zeros_like(u), np.zeros_like(u)
        if len(self.places) <= _FEW:
            for place, mass in zip(self.places, self.masses, strict=True):
                whole += mass * np.exp(-u * place)
                less_one += mass * special.expm1(-u * place)
            return whole, less_one
        # A bin is 2^level wide, so |u| times that is at most 1. One bin for all is enough.
        levels = -np.frexp(np.maximum(abs(u), 0.25 / self.places[-1]))[1]
        for level in np.unique(levels):
            starts, moments = self._binned(int(level))
            own = np.flatnonzero(levels == level)
            own = own[np.argsort(u.real[own])]
            while own.size:
                slowest = u.real[own[0]]
                count = starts.searchsorted(DAMPED / slowest, "right") if slowest > 0 else None
                near = moments[:count]
                rows, own = np.split(own, [_BLOCK // (len(near) + _TERMS) + 1])
                exponents = -u[rows, None] * starts[:count]
                shifts = np.exp(exponents) @ near
                steps = -np.ldexp(1.0, level) * u[rows, None] / np.arange(1, _TERMS)
                within = (shifts[:, 1:] * np.cumprod(steps, axis=1)).sum(axis=1)
                whole[rows] = shifts[:, 0] + within
                beyond = moments[len(near) :, 0].sum()
                less_one[rows] = special.expm1(exponents) @ near[:, 0] + within - beyond
        return whole, less_one

    def _binned(self, level: int) -> tuple[Floats, Floats]:
        """Each bin's start, and the moments about it in units of the width."""
        if level not in self._bins:
            offsets, bins = np.modf(np.ldexp(self.places, -level))
            first = np.flatnonzero(np.diff(bins, prepend=-1))
            terms, moments = self.masses.copy(), []
            for _ in range(_TERMS):
                moments.append(np.add.reduceat(terms, first))
                terms *= offsets
            self._bins[level] = np.ldexp(bins[first], level), np.column_stack(moments)
        return self._bins[level]
