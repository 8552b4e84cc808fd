"""The figures of each sheet. One that cannot be given stays empty, and its row says why."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import PertqError
from pertq.inspection.sensitivities import sensitivities as sensitivities_of
from pertq.methods.catalogue import quantile_by
from pertq.methods.outcome import Outcome
from pertq.model import Model, total_of
from pertq.reading.grid import Entry
from pertq.support.arguments import shown
from pertq.support.html import level_text
from pertq.tables.validation.study import RiskCell, Study

LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999, 0.9997)
RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 250, 500, 1000, 2000, 5000, 10_000)
CURVES = 5  # cells whose curves are drawn beside the total's
VARIED, VARIED_IF_SIMULATED = 15, 5  # cells whose sensitivities are found

Report = Callable[[float], None]  # is told the share of a sheet that is done


class Sheet(NamedTuple):
    name: str
    title: str
    remarks: list[str]
    columns: list[tuple[str, str]]  # each heading, with the kind of what stands below it
    rows: list[list[Entry]]


class _Line:
    """The cells of one row, and the notes on them."""

    def __init__(self, *cells: Entry) -> None:
        self.cells, self._notes = list(cells), dict[str, None]()

    def add(self, count: int, compute: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Append the values of compute(*arguments), and return them, with NaN for any that fail."""
        try:
            found = compute(*arguments)
        except PertqError as error:
            found = Outcome(np.full(count, np.nan), np.nan, "", {0: str(error)})
        return self.extend(found)

    def extend(self, found: Any) -> list[Any]:
        """Append a number, an array or an `Outcome` with its problems, and return the values."""
        if isinstance(found, Outcome):
            self._notes |= dict.fromkeys(found.problems.values())
            found = found.value
        values: list[Any] = np.ravel(found).tolist()
        self.cells += values
        return values

    def done(self) -> list[Entry]:
        """The cells, empty for NaN, and last the notes."""
        return [*("" if cell != cell else cell for cell in self.cells), "; ".join(self._notes)]


def _quantiles(model: Model, alpha: Any, method: str = "auto", order: int | None = None) -> Outcome:
    levels = np.asarray(alpha, float)[()]
    return quantile_by(method, order, total_of(model), levels.shape, levels)


def _each(study: Study, report: Report) -> Iterator[RiskCell]:
    for done, cell in enumerate(study.cells):
        report(done / len(study.cells))
        yield cell


def _basis(study: Study) -> list[str]:
    remarks = ["Figures are net of the covers."] * study.has_covers
    if study.book and study.book.dependence:
        how = "is simulated" if study.simulated else "is verified"
        remarks.append(f"The total, under {shown(study.book.dependence)}, {how}.")
        remarks.append("A cell's own figures leave the dependence out.")
    return remarks


def _place_of_total(study: Study) -> tuple[bool, list[str]]:
    """Whether the total follows the cells, and the remarks that go with it.

    It does in the one kind of report that was released without it, so that no figure moves.
    """
    last = study.simulated and not study.in_full
    return last, [*_basis(study), *["The total follows the cells."] * last]


def _unread(cell: RiskCell, width: int) -> list[Entry]:
    return [cell.name, *[""] * (width - 2), "has a problem: see the sheet Results"]


def levels(study: Study, report: Report) -> Sheet:
    own = {cell.level for cell in study.cells if cell.model}
    if study.book:
        own.add(study.level)
    alphas = sorted({*LEVELS, *(own if len(own) <= len(LEVELS) else ())})
    columns = [("Risk cell", "name"), ("Expected loss", "amount")]
    columns += [(f"Quantile at {level_text(alpha)}", "amount") for alpha in alphas]
    columns.append(("Note", "note"))
    rows: list[list[Entry]] = []
    totals: list[list[Entry]] = []
    last, remarks = _place_of_total(study)
    if book := study.book:
        quantiles, shortfalls = _Line("Total"), _Line("Total: expected shortfall", "")
        found = _quantiles(book, alphas)
        quantiles.add(1, book.mean)
        quantiles.extend(found)
        shortfalls.add(len(alphas), book.shortfall, alphas)
        totals += [quantiles.done(), shortfalls.done()]
        if study.simulated:
            totals.insert(
                1, _Line("Total: half its 95% interval", "", *found.error.tolist()).done()
            )
    for cell in _each(study, report):
        line = _Line(cell.name)
        if cell.model:
            line.add(1, cell.model.mean)
            line.add(len(alphas), _quantiles, cell.model, alphas)
        rows.append(line.done() if cell.model else _unread(cell, len(columns)))
    if totals:
        rows = [*rows, [], *totals] if last else [*totals, [], *rows]
    title = "Expected loss, and quantiles at several levels"
    return Sheet("Levels", title, remarks, columns, rows)


def exceedance(study: Study, report: Report) -> Sheet:
    last, basis = _place_of_total(study)
    largest = [study.cells[i] for i in study.largest(CURVES)]
    curves: list[tuple[str, Any]] = [(f"{n}. {c.name}", c.model) for n, c in enumerate(largest, 1)]
    if study.book:
        curves.insert(len(curves) if last else 0, ("Total", study.book))
    chances = 1 / np.array(RETURN_PERIODS)
    remarks = ["The total loss of a period that is exceeded with each chance.", *basis]
    if len(study.cells) > CURVES:
        remarks.append(f"The {CURVES} largest cells are shown.")
    lines = []
    for name, model in curves:
        line = _Line()
        line.add(len(chances), _quantiles, model, 1 - chances)
        *losses, note = line.done()
        lines.append(losses)
        remarks += [f"{name}: {note}"] * bool(note)
    columns = [("Return period", "amount"), ("Chance of exceeding", "share")]
    columns += [(name, "amount") for name, _ in curves]
    rows = list(map(list, zip(RETURN_PERIODS, chances.tolist(), *lines, strict=True)))
    return Sheet("Exceedance", "Loss exceedance curve", remarks, columns, rows)


def shortfall(study: Study, report: Report) -> Sheet | None:
    if not study.book:
        return None
    columns = [("Risk cell", "name"), ("Contribution", "amount"), ("Share of the total", "share")]
    columns += [("Own shortfall", "amount"), ("Note", "note")]
    title = f"Contributions to the expected shortfall at {level_text(study.level)}"
    remarks = ["A cell's mean loss in the periods beyond the total's quantile, largest first."]
    remarks += _basis(study)
    try:
        parts = list(study.book.contributions(study.level, "shortfall").values())
    except PertqError as error:
        return Sheet("Shortfall", title, [f"There are none: {error}"], [], [])
    whole, rows = math.fsum(parts), []
    for cell, part in zip(_each(study, report), parts, strict=True):
        line = _Line(cell.name, part, part / whole if 0 < whole < math.inf else "")
        if cell.model:
            line.add(1, cell.model.shortfall, study.level)
        rows.append((part, line.done()))
    ranked = [row for _, row in sorted(rows, key=lambda pair: -pair[0])]
    return Sheet("Shortfall", title, remarks, columns, [*ranked, [], ["Total", whole]])


def methods(study: Study, report: Report) -> Sheet:
    columns = [("Risk cell", "name"), ("Level", "label"), ("Verified", "amount")]
    columns += [("Its error, in money", "error"), ("Order 3", "amount"), ("Off by", "change")]
    columns += [("Single-loss", "amount"), ("Off by", "change"), ("Note", "note")]
    remarks = ["Order 3 of the perturbative series and the single-loss formula are approximations."]
    if study.has_covers:
        remarks.append("They know no covers, so every figure on this sheet is gross of them.")
    rows = []
    for cell in _each(study, report):
        if not cell.gross:
            rows.append(_unread(cell, len(columns)))
            continue
        line, found = _Line(cell.name, level_text(cell.level)), _quantiles(cell.gross, cell.level)
        (truth,) = line.extend(found)
        line.cells.append("" if math.isnan(truth) else float(found.error))
        for method, order in (("perturbative", 3), ("single-loss", None)):
            (value,) = line.add(1, _quantiles, cell.gross, cell.level, method, order)
            line.cells.append(value / truth - 1 if truth else "")
        rows.append(line.done())
    return Sheet(
        "Methods", "Each cell's verified quantile beside two formulas", remarks, columns, rows
    )


def sensitivities(study: Study, report: Report) -> Sheet:
    chosen = study.largest(VARIED_IF_SIMULATED if study.simulated else VARIED)
    whose = f"the total at {level_text(study.level)}" if study.book else "each cell's own quantile"
    remarks = [
        f"The change in {whose} when one parameter moves by 1%, from its derivative.",
        "For a lognormal's mu, 1% depends on the unit of money; its derivative does not mislead.",
        *_basis(study),
    ]
    if len(chosen) < len(study.cells):
        remarks.append(f"The parameters are those of the {len(chosen)} largest cells.")
    keys = list(study.book.cells) if study.book else []
    ranked: list[tuple[float, list[Entry]]] = []
    for done, index in enumerate(chosen):
        report(done / len(chosen))
        cell, key = study.cells[index], keys[index] if keys else None
        model: Any = study.book or cell.model
        try:
            found = sensitivities_of(
                model, np.float64(study.level if keys else cell.level), key, False
            )
        except PertqError as error:
            remarks.append(f"{cell.name} has none: {error}")
            continue
        remarks += [text if keys else f"{cell.name}: {text}" for text in found.notes]
        for name, value, slope, error_of_slope, elasticity, note in found.rows:
            label = f"{cell.name}: {name.removeprefix(f'{key}.')}"
            change = None if slope is None else slope * value / 100 + 0.0
            numbers = [value, change, change and -change, elasticity, slope, error_of_slope]
            ranked.append(
                (abs(change or 0), [label, *("" if n is None else n for n in numbers), note])
            )
    columns = [("Parameter", "long name"), ("Value", "amount"), ("Change for +1%", "amount")]
    columns += [("Change for −1%", "amount"), ("Elasticity", "ratio"), ("Derivative", "amount")]
    columns += [("Its error", "small"), ("Note", "note")]
    rows = [row for _, row in sorted(ranked, key=lambda pair: -pair[0])]
    return Sheet("Sensitivities", "Sensitivities, largest first", remarks, columns, rows)
