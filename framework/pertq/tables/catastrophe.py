"""An event loss table or a year loss table, from a file or a frame to its total."""

import re
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pertq.compound import Compound
from pertq.errors import InputError
from pertq.methods.catalogue import read_whole
from pertq.model import Model
from pertq.numerics.arrays import Array
from pertq.reading.amounts import check_decimal
from pertq.reading.sources import read_source
from pertq.support.arguments import number_text, shown
from pertq.tables import catastrophe_columns as names
from pertq.tables.catastrophe_rows import Rows
from pertq.years import Years

_WEIGHT_DIGITS = 5.1e-7  # Oasis prints a weight with six decimals
_AS_KEYWORDS = {
    r'--column "?(\w+)=((?<==)[^"]*(?=")|\w*)"?': r"columns={'\1': '\2'}",
    r'--where "([^"=]*)=([^"]*)"': r"where={'\1': '\2'}",
    r"--years ": "count=",
    r"--decimal ([.,])": r"decimal='\1'",
    r"--(sheet|encoding)": r"\1=",
}


def read_total(
    table: Any,
    count: int | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: bool = True,
) -> Model:
    """The total of a catastrophe model's table: a `Compound` of its events, or its `Years`.

    Columns go by the names of Oasis's open results format and of the usual vendors. Where they
    leave a doubt, an `InputError` says which argument settles it.

    Args:
        table: The name of a CSV, xlsx or Parquet file; an open file; a data frame; or records.
        count: The number of years of a year table, unless a column of weights gives it.
        where: Takes only the rows with these values, as in `{"SampleId": 1}`. The value "all"
            takes each sample as further years, or adds up the summaries event by event.
        columns: Names the column for "loss", "rate", "sd", "sdi", "sdc", "exposure", "year",
            "weight", "event" or "cell". An empty name says that there is none.
        sheet: The sheet of a workbook, if several hold such a table.
        encoding: For text that is neither Unicode nor Western.
        decimal: "." or ",", if the amounts leave it open.
        progress: Whether to say on standard error which columns were taken, and how far it is.

    Examples:
        >>> table = {"Year": [1, 1, 3], "Loss": [60, 30, 50]}
        >>> read_total(table, count=4, progress=False).mean()
        35.0
    """
    try:
        options = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        model, notes = total_in(table, count, where or {}, columns or {}, progress, **options)
    except InputError as error:
        raise InputError(_in_python(str(error))) from None
    for note in notes if progress and sys.stderr else ():
        print(f"pertq: note: {ascii(_in_python(note))[1:-1]}", file=sys.stderr)
    return model


def _in_python(message: str) -> str:
    for option, keyword in _AS_KEYWORDS.items():
        message = re.sub(option, keyword, message)
    return message


def total_in(
    source: Any,
    count: Any,
    where: Mapping[str, Any],
    columns: Mapping[str, str],
    progress: bool,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Model, list[str]]:
    """As `read_total`, with what the user should be told. Messages name the command's options."""
    check_decimal(decimal)
    for name, given in (("where", where), ("columns", columns)):
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict, not {shown(given)}")
    count = None if count is None else read_whole(count, "the number of years", least=1)
    find, wanted = partial(names.find_header, columns), "a loss, and a rate or a year"
    table = read_source(source, find, wanted, sheet=sheet, encoding=encoding).table
    rows = Rows(table, names.roles_of(table, columns), where, decimal, progress)
    model = _events(rows, count) if "rate" in rows.roles else _years(rows, count)
    taken = ", ".join(f"{role} from {table.columns[i]}" for role, i in rows.roles.items())
    kind = "an event" if "rate" in rows.roles else "a year"
    head = f"{table.path} is {kind} table of {len(rows.numbers):,} rows: {taken}"
    unused = [name for i, name in enumerate(table.columns) if name and i not in rows.used]
    return model, [head + f"; not used: {', '.join(unused)}" * bool(unused), *table.notes]


def _events(rows: Rows, count: int | None) -> Model:
    if count is not None:
        raise InputError(f"{rows.table.path} is an event table, which takes no number of years")
    rates, losses = rows.of("rate"), rows.losses()
    if (column := rows.roles.get("event")) is not None:
        codes = rows.labels(column)[1]
        if (again := codes[1:] <= np.maximum.accumulate(codes)[:-1]).any():
            row = int(again.argmax()) + 1
            raise InputError(
                f"{rows.place(row, column)}: event {shown(rows.cells[column][row])} is listed "
                'again, as in a mix of tables; choose one, as --where "NAME=VALUE", or give '
                "--column event= if the rows are different events"
            )
    parts = [rows.of(role) for role in ("sd", "sdi", "sdc") if role in rows.roles]
    exposure = rows.of("exposure") if "exposure" in rows.roles else None
    with rows.by_row():
        return Compound.from_events(rates, losses, sum(parts) if parts else None, exposure)


def _count_of(rows: Rows, given: int | None, last: float) -> int:
    """The last year with a loss says nothing of the years after it, so it is never the count."""
    ask = InputError(
        f"{rows.table.path} does not say how many years were simulated, and those without a loss "
        f"count too; its last is {number_text(last)}. Give their number, as --years N"
    )
    if "weight" not in rows.roles:
        if given is None:
            raise ask
        return given
    weights, column = rows.of("weight"), rows.roles["weight"]
    if (other := weights != weights[0]).any():
        raise InputError(
            f"{rows.place(int(other.argmax()), column)}: the years differ in weight, but must be "
            "equally likely; to take them so, give --column weight="
        )
    weight = float(weights[0])
    if given is not None:
        if weight < 1 and abs(weight - 1 / given) > _WEIGHT_DIGITS:
            raise InputError(
                f"{rows.place(0, column)}: a weight of {weight:g} does not fit {given:,} years; "
                "correct their number, or give --column weight="
            )
        return given
    count = round(1 / weight) if 1e-12 < weight < 1 else 0
    # A rounded weight fits many counts, and only losses up to the last years bear one out.
    if abs(count * weight - 1) > 1e-9 or (count > 1000 and last < 0.99 * count):
        raise ask
    rows.table.notes.append(f"there are {count:,} years, by the weight of {weight:g}")
    return count


def _grouped(keys: list[Array]) -> tuple[Array, Array]:
    """The rows in the order of these keys, and which of them differ from the one before."""
    ranks = np.lexsort(keys)
    return ranks, np.append(True, np.any([np.diff(key[ranks]) != 0 for key in keys], axis=0))


def _occurrences(rows: Rows, events: list[Array]) -> Array:
    """An event that a summary lists twice in a year happens twice. Each row's turn, from 0."""
    ranks, new = _grouped([*(rows.labels(column)[1] for column in rows.summed), *events])
    part, turns = new.cumsum() - 1, np.zeros(len(ranks), np.intp)
    if new.all():
        return turns
    turns[ranks] = np.arange(len(ranks)) - np.flatnonzero(new)[part]
    same = np.all([np.diff(key[ranks]) == 0 for key in events], axis=0)
    if (uneven := same & (np.diff(np.bincount(part)[part]) != 0)).any():
        raise InputError(
            f"{rows.place(ranks[uneven.argmax()])}: this event is repeated in its year, but not "
            "equally often in each part; which rows are one loss? Tell them apart by a column Day"
        )
    rows.table.notes.append(
        f"{(~new).sum():,} rows, such as row {rows.numbers[ranks[~new][0]]}, repeat an event of "
        "their year; they count as further losses, whose parts are matched in the file's order"
    )
    return turns


def _years(rows: Rows, given: int | None) -> Model:
    year, loss, notes = rows.of("year"), rows.losses(), rows.table.notes
    count = _count_of(rows, given, year.max())
    cell = rows.cells[rows.roles["cell"]] if "cell" in rows.roles else None
    with rows.by_row():
        table = Years(year, loss, count, cell)
    if rows.samples is not None:
        year, count = year + (rows.samples - 1) * count, count * rows.sample_count
        notes.append(f"samples 1 to {rows.sample_count} make {count:,} years")
    keys = [*rows.time_keys(), year]
    order = np.lexsort(keys)
    if "event" in rows.roles:
        events = [rows.labels(rows.roles["event"])[1], *keys]
        if rows.summed:
            events.append(_occurrences(rows, events))
        ranks, new = _grouped(events)
        if rows.summed and cell is not None:
            raise InputError("rows that are added up event by event have no cell; leave one out")
        if rows.summed:
            loss[ranks[new]] = np.add.reduceat(loss[ranks], np.flatnonzero(new))
            order = order[np.isin(order, ranks[new])]
        elif not new.all():
            notes.append(
                f"{(~new).sum():,} rows, such as row {rows.numbers[ranks[~new][0]]}, repeat an "
                "event of their year, and count as separate losses; if a column tells the parts "
                'of one loss apart, add them up, as --where "NAME=all"'
            )
    if rows.times or rows.summed or rows.samples is not None:
        table = Years(year[order], loss[order], count, None if cell is None else cell[order])
    return table
