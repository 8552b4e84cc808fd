"""Cell functions that list the families, and build a spec from cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import pertq
from pertq.frontend import Kind, failed_plugins, families, find_family, spec_within, tidy
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import FAMILY
from pertq_excel.functions.cells import LONGEST_TEXT, Value, failure
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each

_EXPECTED = pertq.Family("expected", {"loss": pertq.between(0, np.inf, "[)")})
_PARAMETERS = Argument(
    "parameters",
    "The parameters in order, one an argument; a list is a range. A blank keeps its default, and a "
    'name such as "mean" labels the argument after it.',
    cells.anything,
    optional=True,
    repeated=True,
)


def _family(kind: Kind) -> Argument:
    return replace(FAMILY, lists=partial(_lists_among, kind))


def _lists_among(kind: Kind, given: Sequence[Any]) -> list[int]:
    """The positions of the arguments that fill a list, if the call names just one family."""
    name, *values = map(_only_cell, given)
    places: list[tuple[int, str, Any]] = []
    try:
        if isinstance(name, str):
            places.extend(_places(find_family(name, kind), values))
    except pertq.InputError:
        pass  # the call itself will give the error
    return [position + 1 for position, _, domain in places if domain.listed]


def _only_cell(given: Any) -> Any:
    """What a range of one cell holds, or None if it is blank. A larger range is returned."""
    given = given.tolist() if isinstance(given, np.ndarray) and given.size == 1 else given
    while isinstance(given, list | tuple) and len(given) == 1:
        given = given[0]
    return tidy(given) or None if isinstance(given, str) else given


@cell_function(_family("severity"), _PARAMETERS, example=("lognormal", 0, 2))
def PERTSEV(family: list[str], *parameters: Any) -> list[Value]:
    """A severity spec built from cells: exact, and the same in every locale.

    Use it in place of joining text with `&`, which rounds numbers and writes the local decimal
    mark. A parameter that is itself a severity takes a spec, and a list takes a range:
    `=PERTSEV("empirical", A2:A5000)`, or `=PERTSEV("discrete", losses, rates)` for an event table.
    One cell may also hold a whole list, such as `[10k, 250k, 5m]`.
    """
    return _specs("severity", family, parameters)


@cell_function(_family("frequency"), _PARAMETERS, example=("negbin", "mean", 90, "variance", 900))
def PERTFREQ(family: list[str], *parameters: Any) -> list[Value]:
    """A frequency spec built from cells: exact, and the same in every locale.

    `=PERTFREQ("expected", B2)` stands for the Poisson count that gives the total the mean in B2,
    with whichever severity it is used.
    """
    return _specs("frequency", family, parameters)


def _specs(kind: Kind, names: list[str], parameters: Sequence[Any]) -> list[Value]:
    # A list's range comes as one array, which every row shares.
    columns = [[p] * len(names) if isinstance(p, np.ndarray) else p for p in parameters]
    return each(partial(_spec, kind), names, *columns)


@cell_function(example=(), spills=False)
def PERTLIST() -> Result:
    """A table of the installed families, with their parameters and an example of each.

    The first row holds the headings. Severities come first, then frequencies, copulas and
    distortions, then any plugin that failed to load, with its error.
    """
    table: list[list[Value]] = [["family", "kind", "parameters", "example", "description"]]
    for family, kind in families():
        parameters = family.signature.removeprefix(family.name)[1:-1]
        texts = [family.name, kind, parameters, family.example, family.summary]
        table.append([text[:LONGEST_TEXT] for text in texts])
    table += [[name, "failed", "", "", failure(error)] for name, error in failed_plugins()]
    return table


def _spec(kind: Kind, name: str, *given: Any) -> str:
    """A blank cell, given as None, keeps its place and leaves its parameter at the default."""
    expected = kind == "frequency" and _is_expected(name)
    family = _EXPECTED if expected else find_family(name, kind)
    parameters: dict[str, Any] = {}
    for position, key, domain in _places(family, given):
        if (value := given[position]) is not None:
            if key in parameters:
                raise pertq.InputError(f"{family.name} was given {key} twice")
            read = cells.text if domain.nested else _list if domain.listed else cells.number
            parameters[key] = read(value, key)
    if expected:
        loss = family.parameters["loss"].check(parameters.get("loss"), "the expected loss")
        return f"expected({repr(float(loss)).removesuffix('.0')})"
    build = pertq.severity if kind == "severity" else pertq.frequency
    if any(map(_is_typed_list, parameters.values())):  # only the parser of specs can read one
        arguments = ", ".join(f"{key}={value}" for key, value in parameters.items())
        return spec_within(build(f"{family.name}({arguments})"), LONGEST_TEXT)
    return spec_within(build(family.name, **parameters), LONGEST_TEXT)


def _is_expected(name: str) -> bool:
    """A plugin of that name keeps it."""
    if name.lower() != _EXPECTED.name:
        return False
    taken = [family.name for family, _ in families()] + [failed for failed, _ in failed_plugins()]
    return _EXPECTED.name not in map(str.lower, taken)


def _list(held: Any, name: str) -> str | list[float | None]:
    """A range's numbers, or the text of one cell that holds a list such as [1, 2.5k]."""
    cell = _only_cell(held)
    return str(cell) if _is_typed_list(cell) else cells.numbers(held, name)


def _is_typed_list(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("[")


def _places(family: pertq.Family, given: Sequence[Any]) -> Iterator[tuple[int, str, Any]]:
    """The position of each value among the arguments, with its parameter's name and domain."""
    in_order = family.parameters
    if family.repeated:
        in_order = {f"{key}{i + 1}": d for i in range(len(given)) for key, d in in_order.items()}
    forms = [family.parameters, *(form for form, _ in family.alternatives)]
    by_name = {key.lower(): (key, domain) for form in forms for key, domain in form.items()}
    places, values = iter(in_order.items()), enumerate(given)
    for position, value in values:
        label = value.lower().rstrip("= ") if isinstance(value, str) else None
        if label in by_name:
            if next(values, None):
                yield position + 1, *by_name[label]
        elif (following := next(places, None)) is not None:
            yield position, *following
        elif value is not None:
            raise pertq.InputError(f"too many parameters for {family.signature}; clear the rest")
