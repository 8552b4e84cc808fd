"""The severities and frequencies inside any model, and that model with some of them replaced."""

from collections.abc import Iterator, Mapping
from typing import Any

from pertq.distributions.distribution import Distribution
from pertq.model import Model
from pertq.structure import INNER, structure_of
from pertq.support.doubts import warnings_to

Path = tuple[Any, ...]  # the labels that lead to a part: names of cells, and then its kind


def parts_of(model: Model, path: Path = ()) -> Iterator[tuple[Path, Distribution[Any]]]:
    for label, part in structure_of(model).parts.items():
        if isinstance(part, Distribution):
            yield _below(path, label), part
        else:
            yield from parts_of(part, _below(path, label))


def with_parts(model: Model, parts: Mapping[Path, Any], path: Path = ()) -> Model:
    """The totals in which nothing is replaced stay, with what they have worked out."""
    structure = structure_of(model)
    new = {
        label: parts.get(_below(path, label), part)
        if isinstance(part, Distribution)
        else with_parts(part, parts, _below(path, label))
        for label, part in structure.parts.items()
    }
    if all(new[label] is part for label, part in structure.parts.items()):
        return model
    with warnings_to(lambda _: None):  # the user did not choose these parameters
        made: Model = structure.make(new)
    return made


def _below(path: Path, label: object) -> Path:
    return path if label is INNER else (*path, label)
