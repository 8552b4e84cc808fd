"""Cell functions that list the families, and build a spec from cells."""

from functools import partial
from typing import Any

import pertq
from pertq.frontend import Kind, failed_plugins, families, find_family
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import FAMILY
from pertq_excel.functions.cells import LONGEST_TEXT, Value, failure
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each

_PARAMETERS = Argument(
    "parameters",
    "The parameters in order, one an argument. A blank keeps its default, and a name such as "
    '"mean" labels the argument after it.',
    cells.anything,
    optional=True,
    repeated=True,
)


@cell_function(FAMILY, _PARAMETERS, example=("lognormal", 0, 2))
def PERTSEV(family: list[str], *parameters: list[Any]) -> list[Value]:
    """A severity spec built from cells: exact, and the same in every locale.

    Use it in place of joining text with `&`, which rounds numbers and writes the local decimal
    mark. A parameter that is itself a severity takes a spec.
    """
    return each(partial(spec_from_cells, "severity"), family, *parameters)


@cell_function(FAMILY, _PARAMETERS, example=("negbin", "mean", 90, "variance", 900))
def PERTFREQ(family: list[str], *parameters: list[Any]) -> list[Value]:
    """A frequency spec built from cells: exact, and the same in every locale."""
    return each(partial(spec_from_cells, "frequency"), family, *parameters)


@cell_function(example=(), spills=False)
def PERTLIST() -> Result:
    """A table of the installed families, with their parameters and an example of each.

    The first row holds the headings. Severities come first, then frequencies, then any plugin
    that failed to load, with its error.
    """
    table: list[list[Value]] = [["family", "kind", "parameters", "example", "description"]]
    for family, kind in families():
        parameters = family.signature.removeprefix(family.name)[1:-1]
        texts = [family.name, kind, parameters, family.example, family.summary]
        table.append([text[:LONGEST_TEXT] for text in texts])
    table += [[name, "failed", "", "", failure(error)] for name, error in failed_plugins()]
    return table


def spec_from_cells(kind: Kind, name: str, *given: Any) -> str:
    """A blank cell, given as None, keeps its place and leaves its parameter at the default."""
    family = find_family(name.strip(), kind)
    in_order = family.parameters
    if family.repeated:
        in_order = {f"{key}{i + 1}": d for i in range(len(given)) for key, d in in_order.items()}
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


def _all_parameters(family: pertq.Family) -> dict[str, Any]:
    forms = [family.parameters, *(form for form, _ in family.alternatives)]
    return {key: domain for form in forms for key, domain in form.items()}
