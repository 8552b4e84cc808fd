"""Several covers on the same losses."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pertq.errors import InputError
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.terms import Layer, Terms
from pertq.numerics.arrays import Array, choose, some
from pertq.support.arguments import index_text


def refuse_overlap(tower: Sequence[Terms]) -> None:
    """No part of a loss may be ceded more than once."""
    # What is ceded rises only where a layer starts, on a loss or in the year.
    for first, second in product(tower, tower) if len(tower) > 1 else ():
        x, c, paid = first.attachment, second.annual_deductible, np.float64(0)
        counts = _within(x, second.per_loss(1.0))
        for terms in tower:
            # Annual terms keep covers apart only if they count the same layer's total.
            same = (terms.attachment == second.attachment) & (terms.limit == second.limit)
            pays = choose(same, _within(c, terms.annual(1.0)), ~terms.is_empty())
            paid = paid + terms.share * (pays & _within(x, terms.per_loss(1.0)))
        if some(twice := counts & (paid > 1 + 1e-9)):
            raise InputError(
                f"cover: the layers of the tower overlap{index_text(~twice)}, and would pay more "
                "than the loss; to apply one cover to what another leaves, write "
                "model.net(first).net(second)"
            )


def _within(x: Array, layer: Layer) -> Array:
    return (x >= layer.start) & (x < (layer.start + layer.width) * (1 - ON_ATOM))
