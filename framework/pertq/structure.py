"""What a model is made of. Its spec, its sensitivities and its display all read this."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pertq.cover import Cover, terms_of
from pertq.distributions.dependence import Dependence, spec_of
from pertq.distributions.distribution import Distribution, kernel_of
from pertq.distributions.specs.names import names_text
from pertq.errors import InputError
from pertq.numerics.arrays import Array
from pertq.support.arguments import number_text, shown

MAX_DEPTH = 100  # totals within totals
TOO_DEEP = (
    f"totals nest at most {MAX_DEPTH} deep; for covers on the same losses, give net all of them"
)
INNER = object()  # the label of the one total that another is derived from


class Structure(NamedTuple):
    """A model as its spec has it: `kind(*parts, *terms, **options)`.

    parts: its distributions and totals, under the labels that name their parameters.
    make:  the same model with other parts.
    implied: whether the terms give the parts, which the spec then leaves out.
    """

    kind: str
    parts: Mapping[Any, Any]
    make: Callable[[Mapping[Any, Any]], Any]
    terms: tuple[Any, ...] = ()
    options: Mapping[str, Any] = MappingProxyType({})
    implied: bool = False


def structure_of(model: Any) -> Structure:
    structure: Structure = model._structure()
    return structure


def depth_above(totals: Iterable[Any]) -> int:
    """The depth of a total that holds these. The limit keeps every question within the stack."""
    depth: int = 1 + max(total._depth for total in totals)
    if depth > MAX_DEPTH:
        raise InputError(TOO_DEEP)
    return depth


def written(value: Any, list_text: Callable[[Array], str]) -> str:
    """The spec of a model or of one of its arguments, with its lists written by `list_text`."""
    if isinstance(value, Distribution):
        _refuse_batch(value, value.shape)
        if "<" in (spec := str(kernel_of(value).spec(list_text))):
            raise InputError(f"{shown(value)} has no spec: no installed family describes it")
        return spec
    if isinstance(value, Cover):
        _refuse_batch(value, terms_of(value).shape)
        return str(value)
    if isinstance(value, Dependence):
        return spec_of(value, list_text)
    if isinstance(value, list):
        return names_text(value)
    if isinstance(value, np.ndarray):
        return list_text(value)
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, int):
        return str(value)
    kind, parts, _, terms, options, implied = structure_of(value)
    given = terms if implied else (*parts.values(), *terms)
    arguments = [written(argument, list_text) for argument in given]
    arguments += [f"{key}={written(option, list_text)}" for key, option in options.items()]
    return f"{kind}({', '.join(arguments)})"


def _refuse_batch(value: object, shape: tuple[int, ...]) -> None:
    if shape:
        raise InputError(f"a spec describes one model, but {shown(value)} is a batch")
