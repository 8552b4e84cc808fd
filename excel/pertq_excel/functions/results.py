"""The results of columns of models, as cells hold them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pertq.frontend import ModelRows, NetRows, RowResults, remembered
from pertq_excel.functions.cells import TOO_LARGE, Value, failure, finite

# A longer column is a batch job. Its rows would push out all that is worth keeping.
_MOST_REMEMBERED = 2000
# Up to so many models are kept for the next question; more are quicker as one batch.
_MOST_KEPT = 32
_NOT_YET = "not on this computer yet"  # this failure may be gone by the next call
_ENTRY_BYTES = 500


class Answer(NamedTuple):
    """One row of `RowResults`. With a number, the problem is a warning."""

    value: float
    error: float = np.nan
    method: str = ""
    problem: str = ""

    def in_cell(self, if_infinite: str = TOO_LARGE) -> Value:
        return failure(self.problem) if self.problem else finite(self.value, if_infinite)


def recalled(
    question: Hashable,
    rows: Sequence[tuple[Any, ...]],
    compute: Callable[[list[tuple[Any, ...]]], Sequence[Answer]],
) -> list[Answer]:
    """An answer for each row. Only those that were not asked lately are computed."""
    known: dict[tuple[Any, ...], Answer] = {row: remembered((question, row)) for row in rows}
    if new := [row for row, answer in known.items() if answer is None]:
        for row, answer in zip(new, compute(new), strict=True):
            known[row] = answer
            if _NOT_YET not in answer.problem and len(rows) <= _MOST_REMEMBERED:
                size = _ENTRY_BYTES + sum(len(text) for text in row if isinstance(text, str))
                remembered((question, row), answer, size + 8 * np.size(answer.value))
    return [known[row] for row in rows]


def asked(
    question: Hashable,
    ask: Callable[..., RowResults],
    specs: Sequence[Sequence[str]],
    *columns: Sequence[float],
    if_infinite: str = TOO_LARGE,
) -> list[Value]:
    """`ask(models, *arrays)` for columns of severities, frequencies and perhaps covers."""
    kind: Callable[..., ModelRows] = ModelRows if len(specs) == 2 else NetRows
    if len(specs[0]) > _MOST_REMEMBERED:
        return cells_of(ask(kind(*specs), *map(np.array, columns)), if_infinite)

    def compute(rows: list[tuple[Any, ...]]) -> list[Answer]:
        given = list(zip(*rows, strict=True))
        texts, numbers = given[: len(specs)], given[len(specs) :]
        few = len(set(zip(*texts, strict=True))) <= _MOST_KEPT
        found = ask(kind(*texts, recent=True) if few else kind(*texts), *map(np.array, numbers))
        return [
            Answer(value, problem=found.problems.get(row, ""))
            for row, value in enumerate(found.value.tolist())
        ]

    answers = recalled(question, list(zip(*specs, *columns, strict=True)), compute)
    return [answer.in_cell(if_infinite) for answer in answers]


def cells_of(results: RowResults, if_infinite: str = TOO_LARGE) -> list[Value]:
    values: list[Value] = results.value.tolist()
    for row in np.flatnonzero(~np.isfinite(results.value)).tolist():
        values[row] = finite(results.value[row], if_infinite)
    for row, problem in results.problems.items():
        values[row] = failure(problem)
    return values


def by_switch(
    question: str,
    ask: Callable[..., RowResults],
    specs: Sequence[Sequence[str]],
    *columns: Sequence[float],
    switches: Sequence[bool],
) -> list[Value]:
    """A batch takes one value of a TRUE/FALSE argument, so the rows are split by theirs.

    `ask` gets that value last.
    """

    def part(switch: bool, specs: Any, columns: Any) -> list[Value]:
        return asked((question, switch), lambda *given: ask(*given, switch), specs, *columns)

    if all(switches) or not any(switches):
        return part(bool(switches[0]), specs, columns)
    results = np.empty(len(switches), object)
    for switch in (True, False):
        rows = np.flatnonzero(np.equal(switches, switch)).tolist()
        own = ([[column[row] for row in rows] for column in group] for group in (specs, columns))
        results[rows] = np.array(part(switch, *own), object)
    return list(results)
