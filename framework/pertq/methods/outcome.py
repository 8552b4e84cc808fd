"""What a method returns for one model or a flat batch, failures included."""

from typing import NamedTuple

import numpy as np

from pertq.numerics.arrays import Array, choose, shape_of, some

OUT_OF_RANGE = "the result is too large for a float; measure losses in larger units"


class Outcome(NamedTuple):
    value: Array  # NaN where there is no answer
    error: Array  # absolute
    method: Array  # one name, or an object array of names
    problems: dict[int, str]  # by row; a row with a value and a problem deserves a warning

    def failing(self, where: Array, message: str) -> "Outcome":
        """With no answer at `where`. A row keeps the first problem found with it."""
        if not some(where):
            return self
        rows = np.flatnonzero(np.broadcast_to(where, shape_of(self.value)))
        problems = dict.fromkeys(rows.tolist(), message) | self.problems
        return Outcome(choose(where, np.nan, self.value), self.error, self.method, problems)


def exact(value: Array, method: str) -> Outcome:
    return Outcome(value, np.zeros(shape_of(value))[()], method, {})


def gather(count: int, parts: list[tuple[Array, Outcome]]) -> Outcome:
    """One outcome from those of some rows each. A later part replaces an earlier one."""
    value, error = np.full(count, np.nan), np.full(count, np.nan)
    names = [part.method for _, part in parts]
    alike = all(isinstance(name, str) for name in names) and len(set(names)) == 1
    method: Array = names[0] if alike else np.full(count, "", object)
    problems: dict[int, str] = {}
    for rows, part in parts:
        value[rows], error[rows] = part.value, part.error
        if not alike:
            method[rows] = part.method
        if part.problems:
            numbers = np.atleast_1d(np.arange(count)[rows] if isinstance(rows, slice) else rows)
            problems |= {int(numbers[row]): text for row, text in part.problems.items()}
    return Outcome(value, error, method, problems)
