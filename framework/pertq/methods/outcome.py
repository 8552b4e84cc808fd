"""What a method returns for one model or a flat batch, failures included."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ROUGH
from pertq.numerics.arrays import Array, choose, pick, shape_of, some

OUT_OF_RANGE = "the result is too large for a float; measure losses in larger units"
TOO_SMALL = "the result is too small for a float; measure losses in smaller units"
MOMENTS = {2: "variance", 3: "third moment"}  # as messages name them
LESS_EXTREME = "; try a less extreme level"
SIMULATED = "this programme has no exact method, and is simulated"
_KNOWN_ONLY = "the answer is known only as"
_EXTREME = 1e-4  # a level this close to 0 or 1


class Outcome(NamedTuple):
    value: Array  # NaN where there is no answer
    error: Array  # absolute
    method: Array  # one name, or an object array of names
    problems: dict[int, str]  # by row; a row with a value and a problem deserves a warning

    def failing(self, where: Array, message: str) -> "Outcome":
        """With no answer at `where`. A row that has failed already keeps its reason."""
        if not some(where):
            return self
        rows = np.flatnonzero(np.broadcast_to(where, shape_of(self.value)))
        problems = self.problems | dict.fromkeys(rows.tolist(), message) | self.failures()
        return Outcome(choose(where, np.nan, self.value), self.error, self.method, problems)

    def take(self, rows: Array) -> "Outcome":
        numbered = enumerate(np.ravel(rows).tolist()) if self.problems else ()
        problems = {i: self.problems[row] for i, row in numbered if row in self.problems}
        return Outcome(*(pick(part, rows) for part in self[:3]), problems)  # type: ignore[call-arg]

    def failures(self) -> dict[int, str]:
        """The problems of the rows that have no answer."""
        failed = np.isnan(np.ravel(self.value))
        return {row: why for row, why in self.problems.items() if failed[row]}

    def after(self, step: "Outcome", weight: Array = 1.0) -> "Outcome":
        """With the problems of a step that it rests on and, if there are any, that step's error."""
        if not step.problems:
            return self
        error = self.error + choose(step.troubled(), weight * step.error, 0.0)
        return self._replace(
            error=error if shape_of(self.error) else np.max(error),
            problems=step.problems | self.problems | step.failures(),
        )

    def troubled(self) -> Array:
        """Which rows have a problem."""
        rows = np.arange(np.size(self.value)).reshape(shape_of(self.value))
        return np.isin(rows, list(self.problems))[()]

    def doubted(self, where: Array) -> "Outcome":
        """With a warning that states the error at `where`, unless there is a problem already."""
        value, error, where = np.broadcast_arrays(*map(np.ravel, (self.value, self.error, where)))
        notes = {row: known_only(value[row], error[row]) for row in np.flatnonzero(where).tolist()}
        return self._replace(problems=notes | self.problems)

    def judged(self, size: Array, limit: float, subject: str) -> "Outcome":
        """By its error relative to `size` alone: as it is, with a warning, or refused."""
        others = {row: why for row, why in self.problems.items() if _KNOWN_ONLY not in why}
        outcome = self._replace(problems=others)
        refused = ~outcome.troubled() & ~(self.error <= ROUGH * size)
        value, error = np.broadcast_arrays(np.ravel(self.value), np.ravel(self.error))
        for row in np.flatnonzero(refused).tolist():
            best = f"the best attempt gave {value[row]:.6g} ± {error[row]:.2g}"
            others[row] = f"the {subject} could not be verified: {best}"
        outcome = outcome._replace(value=choose(refused, np.nan, self.value))
        return outcome.doubted(self.error > limit * size)

    def restated(self) -> "Outcome":
        """A warning about a rough step on the way becomes one about the answer itself."""
        rough = [row for row, why in self.problems.items() if why.startswith(_KNOWN_ONLY)]
        drawn = [row for row, why in self.problems.items() if why.startswith(f"{SIMULATED}:")]
        if not (rough or drawn):
            return self
        value, error = np.broadcast_arrays(np.ravel(self.value), np.ravel(self.error))
        problems = self.problems | {row: known_only(value[row], error[row]) for row in rough}
        for row in drawn:
            if f" is {value[row]:.6g} ±" not in problems[row] and not np.isnan(value[row]):
                problems[row] = interval("answer", value[row], error[row])
        for row in rough:
            if error[row] == 0:  # as on an annual limit
                del problems[row]
        return self._replace(problems=problems)


def known_only(value: float, error: float) -> str:
    """The warning for an answer that misses its limit."""
    return f"{_KNOWN_ONLY} {value:.7g} ± {error:.2g}, which is short of the usual accuracy"


def interval(subject: str, value: float, error: float) -> str:
    """The warning for an answer from simulated years."""
    return f"{SIMULATED}: the {subject} is {value:.6g} ± {error:.2g}, a 95% interval"


def cure_for(alpha: Array) -> str:
    """The end of a refusal's message."""
    return LESS_EXTREME if some(np.minimum(alpha, 1 - alpha) < _EXTREME) else ""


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
        if part.problems or problems:
            numbers = np.atleast_1d(np.arange(count)[rows] if isinstance(rows, slice) else rows)
            for row in numbers.tolist() if problems else ():
                problems.pop(row, None)
            problems |= {int(numbers[row]): text for row, text in part.problems.items()}
    return Outcome(value, error, method, problems)


def times(a: Array, b: Array) -> Array:
    """A product in which nothing times infinity is nothing."""
    return choose((a == 0) | (b == 0), 0.0, a * b)


def combined(parts: Sequence[tuple[Array, Outcome]]) -> Outcome:
    """The sum of weight times outcome. One without weight does not count, even if it failed."""
    value = sum(times(weight, part.value) for weight, part in parts)
    error = sum(times(abs(weight), part.error) for weight, part in parts)
    problems: dict[int, str] = {}
    for weight, part in parts:
        if part.problems:
            failed = np.broadcast_to(np.isnan(part.value), np.shape(value)).ravel()
            for row in np.flatnonzero(np.broadcast_to(weight, np.shape(value))).tolist():
                why = part.problems.get(row if np.ndim(part.value) else 0)
                if why and (failed[row] or row not in problems):
                    problems[row] = why
    method = parts[-1][1].method
    for _, part in parts:  # the sum is exact only if every part is
        if isinstance(method, str) and method == "exact":
            method = part.method
    return Outcome(value, error, method, problems)
