"""The severities and frequencies inside any model, and that model with some of them replaced."""

from collections.abc import Iterator, Mapping
from typing import Any

from pertq.compound import Compound
from pertq.distributions.distribution import Distribution
from pertq.methods.cells import Cell, Cells
from pertq.methods.totals.compound import CompoundSum
from pertq.model import Model
from pertq.portfolio import Portfolio, without_progress

Path = tuple[Any, ...]  # the names of the cells that lead to a part, and then its kind


def recipe_of(model: Model) -> tuple[Any, Any, list[Any]]:
    """What makes the model, from which cells or other model, and on which further terms."""
    recipe: Any = model.__reduce__()
    make, (first, *terms) = recipe
    return make, first, terms


def parts_of(model: Model, path: Path = ()) -> Iterator[tuple[Path, Distribution[Any]]]:
    if isinstance(model, Compound):
        yield (*path, "severity"), model.severity
        yield (*path, "frequency"), model.frequency
        return
    _, first, _ = recipe_of(model)
    if isinstance(first, Mapping):
        for name, cell in first.items():
            yield from parts_of(cell, (*path, name))
    else:
        yield from parts_of(first, path)


def with_parts(model: Model, parts: Mapping[Path, Any], path: Path = ()) -> Model:
    if isinstance(model, Compound):
        severity, frequency = (parts.get((*path, kind)) for kind in ("severity", "frequency"))
        if not (severity or frequency):
            return model
        return _Varied(severity or model.severity, frequency or model.frequency)
    make, first, terms = recipe_of(model)
    if isinstance(first, Mapping):
        first = {name: with_parts(cell, parts, (*path, name)) for name, cell in first.items()}
    else:
        first = with_parts(first, parts, path)
    made: Model = make(first, *terms)
    if isinstance(made, Portfolio):
        without_progress(made)  # the sensitivities report their own
    return made


class _Varied(Compound):
    """It gives no warning about its parameters, since the user did not choose them."""

    __slots__ = ()

    def __init__(self, severity: Any, frequency: Any) -> None:
        cells = Cells([Cell.of(severity, frequency)], severity.shape or frequency.shape)
        self._parts, self._total = (severity, frequency), CompoundSum(cells)
