"""How a quantile answers to each parameter of its model."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pertq.distributions.distribution import Distribution, kernel_of
from pertq.errors import AccuracyError, InputError, PertqError
from pertq.inspection.parameters import Parameter, parameters_of
from pertq.inspection.parts import Path, parts_of, with_parts
from pertq.inspection.slopes import Slope, search
from pertq.methods.accuracy import LIMIT
from pertq.methods.blocks import in_blocks
from pertq.methods.totals.joined import under_copula
from pertq.model import Model, total_of
from pertq.numerics.arrays import Array, quietly
from pertq.support import html
from pertq.support.arguments import shown
from pertq.support.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AT_ONCE = 24  # parameters whose moves share a batch
_MOST_WORK = 300_000  # parameters times cells
_DOUBTFUL = "doubtful: "
_ROUNDING = 1e-13
_FINE_STEP = 0.01  # an atom with less than this share of the tail is one of many small steps


class Sensitivity(NamedTuple):
    """One parameter's row. Without a derivative, the note says why."""

    parameter: str
    value: float
    derivative: float | None  # of the quantile
    error: float | None  # of the derivative; an estimate
    elasticity: float | None  # derivative × value / quantile; None where the quantile is 0
    note: str


class Sensitivities(dict[str, float]):
    """A dict from each parameter's name to the derivative of the quantile. Prints as a table.

    Attributes:
        alpha: The level.
        quantile: The quantile at the parameters as they stand.
        rows: For each parameter: its name, value, derivative, error, elasticity and a note.
        notes: What holds for all of them.
    """

    def __init__(
        self, alpha: float, quantile: float, rows: list[Sensitivity], notes: list[str]
    ) -> None:
        super().__init__((r.parameter, r.derivative) for r in rows if r.derivative is not None)
        self.alpha, self.quantile, self.rows, self.notes = alpha, quantile, rows, notes

    @property
    def elasticities(self) -> dict[str, float]:
        """The percentage by which the quantile moves when a parameter grows by 1%."""
        return {row.parameter: row.elasticity for row in self.rows if row.elasticity is not None}

    def plot(self, path: str | os.PathLike[str] | None = None, ax: Any = None) -> "Figure":
        """A tornado chart of the largest elasticities, on `ax` if given, and saved to `path`."""
        # Plots lie above, so this convenience looks its drawing up when it is called.
        figure: Figure = import_module("pertq.plots.tornado").tornado(self, path, ax)
        return figure

    def _lines(self) -> list[Sequence[Any]]:
        def rounded(number: float | None, digits: int) -> float | None:
            return None if number is None else float(f"{number:.{digits}g}")

        return [
            (name, value, rounded(slope, 5), rounded(error, 2), rounded(elasticity, 4), note)
            for name, value, slope, error, elasticity, note in self.rows
        ]

    def __repr__(self) -> str:
        lines: list[Sequence[str]] = [Sensitivity._fields]
        for name, *numbers, note in self._lines():
            lines.append([name, *("-" if n is None else f"{n:.8g}" for n in numbers), note])
        first, *widths, _ = (max(map(len, column)) for column in zip(*lines, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, numbers, widths), note]).rstrip()
            for name, *numbers, note in lines
        ]
        return "\n".join(table + self.notes)

    def _repr_html_(self) -> str:
        about = (
            f"the quantile at {html.level_text(self.alpha)} is {html.figure_text(self.quantile)}"
        )
        return html.table(Sensitivity._fields, self._lines()) + html.notes([about, *self.notes])


@quietly
def sensitivities(
    model: Model, alpha: Array, only: Any = None, progress: bool = True
) -> Sensitivities:
    parts = dict(parts_of(model))
    chosen = list(_chosen(parts, only))
    if len(chosen) * len(parts) // 2 > _MOST_WORK:
        raise InputError(
            f"{len(chosen):,} parameters in {len(parts) // 2:,} cells are too many at once; name "
            "those that matter, as in parameters=['Fraud', 'Systems.severity']"
        )
    base = model.estimate(alpha)
    blur, notes = _steps_around(model, alpha, base.value)
    # Under a copula the changes come from common years, in which the quantile's error cancels.
    own = min(base.error, LIMIT * base.value) if under_copula(total_of(model)) else base.error
    noise = max(own, _ROUNDING * base.value) + blur
    moves = _Moves(model, parts, alpha, base.value, blur)
    # Lattices and simulations take one model at a time, so a batch would only hide the progress.
    rows, at_once = [], _AT_ONCE if base.method in ("inversion", "exact") else 1
    with closing(Progress("sensitivities", progress)) as report:
        for first in range(0, len(chosen), at_once):
            some = chosen[first : first + at_once]
            for (_, parameter), slope in zip(some, _slopes(some, moves, noise), strict=True):
                rows.append(_row(parameter, slope, base.value))
            report(len(rows) / len(chosen))
    return Sensitivities(float(alpha), base.value, rows, notes)


def _chosen(parts: dict[Path, Distribution[Any]], only: Any) -> Iterator[tuple[Path, Parameter]]:
    """The parameters with one of these names, or under one."""
    names = (
        list(map(str, only))
        if isinstance(only, Iterable) and not isinstance(only, str)
        else [str(only)]
    )
    unused, seen = set() if only is None else set(names), set()
    for path, part in parts.items():
        for parameter in parameters_of(part, ".".join(map(str, path))):
            if parameter.name in seen:
                raise InputError(
                    f"two parameters are called {shown(parameter.name)}; rename a cell"
                )
            seen.add(parameter.name)
            hits = {name for name in names if f"{parameter.name}.".startswith(f"{name}.")}
            unused -= hits
            if hits or only is None:
                yield path, parameter
    if unused:
        known = shown(", ".join(sorted(seen)), 200)
        raise InputError(f"there is no parameter {shown(min(unused))}; choose from {known}")


def _steps_around(model: Model, alpha: Array, quantile: float) -> tuple[float, list[str]]:
    """On an atom a quantile moves in steps. Small ones count as its error, which is returned."""
    with suppress(AccuracyError):
        tail = min(alpha, 1 - alpha)
        mass = model.sf(quantile, inclusive=True) - model.sf(quantile)
        if mass > _FINE_STEP * tail:
            return 0.0, [
                f"the total is exactly {quantile:.8g} with a chance of {mass:.3g}; the quantile "
                "follows that amount, and a larger change in a parameter can make it jump"
            ]
        if mass > 1e-5 * tail:
            low, high = model.quantile(alpha + np.array([-2, 2]) * mass)
            return (high - low) / 8, [
                "the quantile moves in small steps; the slopes run across them"
            ]
    return 0.0, []


class _Moves:
    """The quantile of a model in which one part at a time is replaced."""

    def __init__(
        self, model: Model, parts: dict[Path, Any], alpha: Array, quantile: float, blur: float
    ) -> None:
        self._model, self._parts, self._alpha = model, parts, alpha
        self.quantile, self._blur = quantile, blur

    def changes(self, moves: list[tuple[Path, Parameter, float]]) -> Array:
        """Two rows: the changes in the quantile, and their errors. NaN where there is no model."""
        found = np.full((2, len(moves)), np.nan)
        batches: dict[int, dict[int, tuple[Path, Any]]] = defaultdict(dict)
        for row, (path, parameter, value) in enumerate(moves):
            with suppress(InputError):
                part = parameter.moved(float(value))
                # Other lists make another structure, which cannot join the batch.
                alike = kernel_of(part).structure() == kernel_of(self._parts[path]).structure()
                batches[-1 if alike else row][row] = path, part
        for batch in batches.values():
            found[:, list(batch)] = self._quantiles(list(batch.values()))
        found[1] = np.maximum(found[1], _ROUNDING * found[0]) + self._blur
        found[0] -= self.quantile
        return found

    def _quantiles(self, moves: list[tuple[Path, Any]]) -> Array:
        parts, shape = dict(moves), (len(moves),) * (len(moves) > 1)
        for path in parts if shape else ():
            own = self._parts[path]
            members = [kernel_of(part if at == path else own) for at, part in moves]
            parts[path] = own._around(members[0].stack(members))
        try:
            total = total_of(with_parts(self._model, parts))
            base = total_of(self._model)
            outcome = in_blocks(lambda z, a: z.quantile_beside(base, a), total, shape, self._alpha)
        except PertqError:
            if shape:
                return np.hstack([self._quantiles([move]) for move in moves])
            return np.full((2, 1), np.nan)
        return np.reshape([outcome.value, outcome.error], (2, -1))


def _slopes(
    chosen: list[tuple[Path, Parameter]], moves: _Moves, noise: float
) -> list[Slope | None]:
    """Run the searches side by side."""
    searches = [search(p.value, p.domain, moves.quantile, noise) for _, p in chosen]
    slopes: list[Slope | None] = [None] * len(chosen)
    wanted = dict(enumerate(map(next, searches)))
    while asked := list(wanted.items()):
        found = moves.changes([(*chosen[i], value) for i, values in asked for value in values])
        ends = np.cumsum([len(values) for _, values in asked])
        for (i, _), (changes, errors) in zip(asked, np.hsplit(found, ends[:-1]), strict=True):
            try:
                wanted[i] = searches[i].send((changes, errors))
            except StopIteration as done:
                slopes[i] = done.value
                del wanted[i]
    return slopes


def _row(parameter: Parameter, slope: Slope | None, quantile: float) -> Sensitivity:
    name, value = parameter.name, parameter.value
    if slope is None or not math.isfinite(slope.value + slope.error):
        return Sensitivity(name, value, None, None, None, f"{_DOUBTFUL}none could be found")
    # A slope that is lost in rounding reads better as 0.
    derivative = 0.0 if abs(slope.value) <= slope.noise / 10 else float(slope.value)
    error = float(slope.error + abs(slope.value - derivative))
    elasticity = derivative * value / quantile + 0.0 if quantile else None
    # An error matters from 1% of the derivative and 0.001 in the elasticity.
    rough = error > 0.01 * abs(derivative) and error * (abs(value) or 1) > 1e-3 * quantile
    doubt = f"{_DOUBTFUL}known only to within {error:.2g}" * rough
    note = "; ".join(filter(None, [doubt, parameter.note, slope.note]))
    return Sensitivity(name, value, derivative, error, elasticity, note)


def caution(found: Sensitivities) -> str:
    """The text of a warning, if one is due and no table or cell is waiting for it."""
    rows = [row for row in found.rows if row.note.startswith(_DOUBTFUL)]
    if not rows:
        return ""
    cause = rows[0].note.removeprefix(_DOUBTFUL)
    text = f"{len(rows)} of {len(found.rows)} derivatives, first {rows[0].parameter}: {cause}"
    return text
