"""Many atoms plus a density: that density shifted to each atom, which needs no table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pertq.distributions.pieces.composition import EXACTLY, Composition
from pertq.distributions.pieces.parts import Part, Range
from pertq.distributions.sums.leaves import by_member
from pertq.errors import AccuracyError
from pertq.numerics.arrays import Array, Floats

_MOST_ATOMS = 2000  # each costs an evaluation of the density at every loss
_AT_ONCE = 2**16  # pairs of a loss and an atom


class Shifted:
    def __init__(self, first: Sequence[Part], second: Sequence[Range]) -> None:
        values, masses = Composition(first).listed()
        if len(values) > _MOST_ATOMS:
            raise AccuracyError(
                f"a term with {len(values):,} listed values is added to one with a density, and at "
                f"most {_MOST_ATOMS:,} can be; round the values, so that fewer differ"
            )
        self._means = values @ masses, Composition(second)
        # The atoms take the place of a batch.
        self._copies = Composition([part.moved(masses, 1.0, values) for part in second])
        self._count = len(values)
        low, high = self._copies.support()
        self.low, self.high = float(low.min()), float(high.max())
        kinks = np.unique(self._copies.breakpoints())
        self.kinks = kinks[kinks < np.inf]

    def mean(self) -> Array:
        return self._means[0] + self._means[1].mean()

    def _added(self, each: Callable[[Composition, Array], Array], x: Floats) -> Array:
        blocks = np.array_split(x[:, None], len(x) * self._count // _AT_ONCE + 1)
        return np.concatenate([np.sum(each(self._copies, own), axis=-1) for own in blocks], axis=-1)

    @staticmethod
    def hooks(members: Sequence["Shifted"]) -> dict[str, Callable[..., Any]]:
        def added(each: Callable[[Composition, Array], Array], x: Array, p: Any) -> list[Array]:
            return by_member(lambda i, own: members[i]._added(each, own), x, p.member)

        def censored_moments(x: Array, order: int, p: Any) -> list[Array]:
            below, *moments = added(
                lambda c, x: [c.cdf(x), *c.partial_moments(x, x, order, EXACTLY)], x, p
            )
            return [np.where(below > 0, moment / below, 0.0) for moment in moments]

        return {
            "severity_sf": lambda x, p: np.minimum(added(lambda c, x: [c.sf(x)], x, p)[0], 1.0),
            "severity_cdf": lambda x, p: added(lambda c, x: [c.cdf(x)], x, p)[0],
            "severity_pdf": lambda x, p: added(lambda c, x: [c.pdf(x)], x, p)[0],
            "severity_censored_moments": censored_moments,
        }
