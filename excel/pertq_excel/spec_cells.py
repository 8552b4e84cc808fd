"""A spec from a family's name and the cells that hold its parameters."""

from typing import Any

import pertq
from pertq.distributions.family import Domain, Family, numbered
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin
from pertq_excel import cells


def spec_from_cells(kind: Kind, name: str, *given: Any) -> str:
    """A blank cell, given as None, keeps its place and leaves its parameter at the default."""
    family = find_plugin(name.strip(), kind).family
    in_order = numbered(family.parameters, len(given)) if family.repeated else family.parameters
    by_name = {key.lower(): (key, domain) for key, domain in _all_parameters(family).items()}
    places, values = iter(in_order.items()), iter(given)
    parameters: dict[str, Any] = {}
    for value in values:
        label = value.lower().rstrip("= ") if isinstance(value, str) else None
        if label in by_name:
            place, value = by_name[label], next(values, None)
        elif (following := next(places, None)) is not None:
            place = following
        elif value is not None:
            raise pertq.InputError(f"too many parameters for {family.signature}; clear the rest")
        if value is not None:
            key, domain = place
            if key in parameters:
                raise pertq.InputError(f"{family.name} was given {key} twice")
            parameters[key] = (cells.text if domain.nested else cells.number)(value, key)
    build = pertq.severity if kind == "severity" else pertq.frequency
    return str(build(family.name, **parameters))


def _all_parameters(family: Family) -> dict[str, Domain]:
    forms = [family.parameters, *(form for form, _ in family.alternatives)]
    return {key: domain for form in forms for key, domain in form.items()}
