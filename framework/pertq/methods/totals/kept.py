"""What is kept of one model's losses under per-loss layers that also have annual terms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, combined
from pertq.methods.simulation.sampling import CHUNK, Sampler, contagious_counts
from pertq.methods.terms import Bend, Layer
from pertq.methods.total import Total
from pertq.methods.totals.annual import Bent
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.losses import bent_losses
from pertq.numerics.arrays import Array, Floats


class Kept(NamedTuple):
    """The net is the total outside the layers, plus keep(C) for the total C in each of them."""

    cells: Cells
    others: Sequence[Layer]  # those without annual terms, each weighted by minus its share
    keeps: Mapping[Layer, Bend]

    def per_loss(self, slopes: Sequence[Array]) -> Bend:
        layers = (layer._replace(weight=s - 1) for layer, s in zip(self.keeps, slopes, strict=True))
        return Bend.of(1.0, [*self.others, *layers])

    def plain_sum(self, slopes: Sequence[Array]) -> CompoundSum:
        """The net if each layer's keep(C) were its slope times C."""
        return CompoundSum(bent_losses(self.cells, self.per_loss(slopes)))

    def in_layer(self, layer: Layer) -> CompoundSum:
        return CompoundSum(bent_losses(self.cells, Bend.of(0.0, [layer])))

    def losses_a_year(self) -> Array:
        return sum(cell.freq.mean() for cell in self.cells.each)

    def _split(self) -> tuple[list[Array], list[Bend]]:
        """The least slope of each keep(C), and what it keeps beyond that.

        Other covers may take a share of the same layer, so that with any less of C the rest of
        a loss would fall, which no `Bend` can.
        """
        least, rests = [min(keep.slopes) for keep in self.keeps.values()], []
        for low, keep in zip(least, self.keeps.values(), strict=True):
            stretches = zip(keep.starts, keep.ends, keep.slopes, strict=True)
            layers = [Layer(start, end - start, slope - low) for start, end, slope in stretches]
            rests.append(Bend.of(0.0, layers).tidied() if low else keep)
        return least, rests

    def mean(self) -> Outcome:
        least, rests = self._split()
        inside = map(Bent, map(self.in_layer, self.keeps), rests)
        parts: list[Total] = [self.plain_sum(least), *inside]
        return combined([(1.0, part.mean()) for part in parts])

    def ceiling(self) -> float:
        """The net rises with every loss, so it is highest when they all are."""
        least, rests = self._split()
        inside = map(Bent, map(self.in_layer, self.keeps), rests)
        return self.plain_sum(least).ceiling() + sum(part.ceiling() for part in inside)

    def draw(self, size: int, random: np.random.Generator) -> Floats:
        """The net in random years."""
        least, rests = self._split()
        parts = [self.per_loss(least), *(Bend.of(0.0, [k]) for k in self.keeps)]
        outside, *inside = _totals(self.cells, [part.tidied() for part in parts], size, random)
        pairs = zip(rests, inside, strict=True)
        net: Floats = outside + sum(keep.at(total) for keep, total in pairs)
        return net


def _totals(cells: Cells, parts: Sequence[Bend], size: int, random: np.random.Generator) -> Floats:
    """For each of these parts of a loss, its total in the same random years."""
    sums = np.zeros((len(parts), size))
    shared = contagious_counts(cells, size, random) if cells.contagion else None
    if cells.contagion and not shared:
        raise AccuracyError("under this contagion some years have too many losses to simulate")
    for i, (sev, freq, _) in enumerate(cells.each):
        sampler = Sampler(sev, freq)
        counts = shared[i] if shared else sampler.counts(random, size, False)
        width = max(int(4 * CHUNK / (1 + freq.mean())), 1)
        for start in range(0, size, width):
            own = counts[start : start + width]
            years = np.repeat(np.arange(len(own)), own)
            losses = sampler.losses(random.random(len(years)))
            for row, part in zip(sums, parts, strict=True):
                row[start : start + width] += np.bincount(years, part.at(losses), len(own))
    return sums
