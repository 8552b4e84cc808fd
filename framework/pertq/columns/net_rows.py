"""Columns of specs with a cover beside each, computed in batches of like terms."""

from collections.abc import Callable, Sequence

import numpy as np

from pertq.columns.rows import ModelRows, RowResults
from pertq.cover import as_tower, terms_of
from pertq.errors import InputError
from pertq.methods.outcome import Outcome
from pertq.methods.terms import Terms
from pertq.methods.total import Total
from pertq.methods.totals import treaty
from pertq.methods.totals.compound import CompoundSum
from pertq.numerics.arrays import Array


class NetRows(ModelRows):
    """`ModelRows` whose answers are net of each row's cover, or tower. A blank is no cover."""

    def __init__(
        self,
        severities: Sequence[str],
        frequencies: Sequence[str],
        covers: Sequence[str],
        recent: bool = False,
    ) -> None:
        super().__init__(severities, frequencies, recent)
        self._specs.append(covers)
        self._towers: list[list[Terms] | str] = list(map(_read, covers))
        kinds: dict[object, int] = {}
        self._kinds = np.array([kinds.setdefault(_kind(t), len(kinds)) for t in self._towers], int)

    def _total(self, gross: CompoundSum, rows: Array) -> Total:
        towers = [self._towers[row] for row in np.ravel(rows)]
        if isinstance(towers[0], str):
            raise InputError(towers[0])
        layers = []
        for same_place in zip(*towers, strict=True):
            # A term that all rows share stays a scalar, which is quicker to compute with.
            lines = np.array(same_place).T
            layers.append(Terms(*(line[0] if np.all(line == line[0]) else line for line in lines)))
        return treaty.net(gross, layers)

    def _by_family(
        self, compute: Callable[[Total, Array], Outcome], variant: Array = 0, check: bool = True
    ) -> RowResults:
        return super()._by_family(compute, variant * self._count + self._kinds, check)


def _read(spec: str) -> list[Terms] | str:
    """The terms, or what is wrong with them."""
    try:
        return [terms_of(cover) for cover in as_tower(spec)] if spec.strip() else []
    except InputError as error:
        return str(error)


def _kind(tower: list[Terms] | str) -> object:
    if isinstance(tower, str):
        return tower
    return tuple((t.has_per_loss(), t.has_annual(), t.is_empty()) for t in tower)
