"""An event loss table or a year loss table, from a file or a frame to its total."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from pertq.compound import Compound
from pertq.errors import InputError
from pertq.methods.catalogue import read_whole
from pertq.model import Model
from pertq.numerics.arrays import Array, Floats
from pertq.reading.amounts import amount_in, check_decimal, read_amounts
from pertq.reading.grid import Entry, blocks_of
from pertq.reading.reader import Table
from pertq.reading.sources import read_source
from pertq.reading.sums import (
    Suspect,
    ends_in_sum,
    false_sum,
    may_have_sum_labels,
    rows_of_sums,
    sum_label,
)
from pertq.support.arguments import number_text, shown
from pertq.support.doubts import warn, warnings_to
from pertq.support.progress import Progress
from pertq.tables import catastrophe_columns as names
from pertq.years import Years

_ALL = "all"
_WEIGHT_DIGITS = 5.1e-7  # Oasis prints a weight with six decimals
_ROUNDING = 1e-3  # the parts of a sum are often shown with fewer digits than they have
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_POSITION = re.compile(r" at position (\d+)")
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
    rows = _Rows(table, names.roles_of(table, columns), where, decimal, progress)
    model = _events(rows, count) if "rate" in rows.roles else _years(rows, count)
    taken = ", ".join(f"{role} from {table.columns[i]}" for role, i in rows.roles.items())
    kind = "an event" if "rate" in rows.roles else "a year"
    head = f"{table.path} is {kind} table of {len(rows.numbers):,} rows: {taken}"
    unused = [name for i, name in enumerate(table.columns) if name and i not in rows.used]
    return model, [head + f"; not used: {', '.join(unused)}" * bool(unused), *table.notes]


def _label(cell: Entry) -> str:
    """1, 1.0 and "1" are one value."""
    amount = amount_in(cell)
    return (
        str(cell).casefold() if amount is None or amount.point is None else f"{amount.point:.15g}"
    )


def _is_number(cell: Entry) -> bool:
    amount = amount_in(cell)
    return amount is not None and amount.point is not None and not np.isnan(amount.point)


class _Rows:
    """The columns that are needed, in the rows that were asked for."""

    def __init__(
        self,
        table: Table,
        roles: dict[str, int],
        where: Mapping[str, Any],
        decimal: str | None,
        progress: bool,
    ) -> None:
        self.table, self.roles, self._decimal = table, roles, decimal
        keys = list(map(names.key_of, table.columns))
        wanted = {names.column_named(table, name): _label(value) for name, value in where.items()}
        free = {i: key for i, key in enumerate(keys) if i not in roles.values()}
        apart = [
            i for i, key in free.items() if key in names.SAMPLES + names.SUMMARIES + names.VIEWS
        ]
        self.times = [i for time in names.TIMES for i, key in free.items() if key == time]
        self.times *= "year" in roles
        self._suspects: dict[int, Suspect] = {}
        self._texts = {roles[role] for role in ("event", "cell") if role in roles}
        self.used = {*roles.values(), *wanted, *apart, *self.times}
        self._read(self.used, progress)
        self._bases = [i for i in sorted(self._texts) if i in free and self._mixes_bases(i)]
        self.samples: Array = None  # each row's, if they are pooled
        self.sample_count = 1
        self.summed: list[int] = []

        def turn(column: int) -> int:
            """An analysis has all its samples, even where the chosen rows lack a loss in some."""
            pooled = keys[column] in names.SAMPLES and wanted.get(column) == _ALL
            return 0 if keys[column] in names.ANALYSES and column in wanted else 2 - pooled

        for column in sorted(dict.fromkeys([*wanted, *apart, *self._bases]), key=turn):
            self._choose(column, keys[column], wanted.get(column))

    def _mixes_bases(self, column: int) -> bool:
        held = {str(cell).casefold() for cell in set(self.cells[column].tolist())}
        return sum(bool(names.BASIS.match(text)) for text in held) > 1

    def _read(self, columns: set[int], progress: bool) -> None:
        numbers: list[int] = []
        cells: dict[int, list[Entry]] = {column: [] for column in columns}
        with closing(Progress("reading the table", progress)) as report:
            for block in blocks_of(self.table):
                own, lines, problems = zip(*block, strict=True)
                for row in block if any(problems) else ():
                    if row.problem:
                        raise InputError(f"{self.table.place(row.number)}: {row.problem}")
                for row in block if may_have_sum_labels(block) else ():
                    if label := sum_label(row.cells):
                        self._suspects[row.number] = Suspect(row.number, label)
                across = list(zip(*lines, strict=True))
                for column, first in enumerate(lines[0] if not numbers else ()):
                    if column not in self.roles.values() and not _is_number(first):
                        self._texts.add(column)
                        cells.setdefault(column, [])
                numbers += own
                for column, held in cells.items():
                    held += across[column]
                report(len(numbers) / len(self.table))
        if not numbers:
            raise InputError(f"{self.table.path} has no rows below its header")
        self.numbers = np.array(numbers)
        self.cells = {column: np.array(held, object) for column, held in cells.items()}

    def labels(self, column: int) -> tuple[list[str], Array]:
        """The values of a column in the order of their first rows, and each row's place in them."""
        held = self.cells[column].tolist()
        labels = {cell: _label(cell) for cell in dict.fromkeys(held)}
        places = {label: place for place, label in enumerate(dict.fromkeys(labels.values()))}
        codes = {cell: places[label] for cell, label in labels.items()}
        return list(places), np.fromiter(map(codes.__getitem__, held), np.intp, len(held))

    def _keep(self, kept: Array) -> None:
        self.numbers = self.numbers[kept]
        self.cells = {column: held[kept] for column, held in self.cells.items()}
        self.samples = None if self.samples is None else self.samples[kept]

    def _choose(self, column: int, key: str, value: str | None) -> None:
        (labels, codes), name = self.labels(column), self.table.columns[column]
        listed = ", ".join(labels[:8]) + ", ..." * (len(labels) > 8)
        is_sample = key in names.SAMPLES and "year" in self.roles
        can_add = key not in names.SAMPLES and "year" in self.roles and "event" in self.roles
        if value in labels:
            self._keep(codes == labels.index(value))
        elif value == _ALL and is_sample:
            self.samples = self.amounts(column)
            if not (self.samples > 0).any() or (self.samples % 1).any():
                raise InputError(f"{self.table.path}: {name} does not number samples from 1")
            self.sample_count = int(self.samples.max())
            self._keep(self.samples > 0)  # the others are the mean and such statistics
        elif value == _ALL and can_add and key not in names.VIEWS and column not in self._bases:
            self.summed.append(column)
        elif value is not None:
            raise InputError(f"{self.table.path}: no row has {name} {value}; it holds {listed}")
        elif len(labels) > 1 and "nan" in labels:
            blank = int((codes == labels.index("nan")).argmax())
            raise InputError(f"{self.place(blank, column)}: {name} is missing; fill it in")
        elif len(labels) > 1:
            first = next((label for label in labels if not label.startswith("-")), labels[0])
            cure = f', or take each as further years, as --where "{name}=all"' * is_sample
            cure += f', or add them up, as --where "{name}=all"' * (
                can_add and key in names.SUMMARIES
            )
            raise InputError(
                f"{self.place(int((codes > 0).argmax()), column)}: {name} holds {listed}, which "
                f'are not added up unasked; choose one, as --where "{name}={first}"{cure}'
            )

    def place(self, row: int, column: int | None = None) -> str:
        return self.table.place(int(self.numbers[row]), column)

    def amounts(self, column: int) -> Floats:
        cells, table = self.cells[column].tolist(), self.table
        place = partial(self.place, column=column)
        values = np.array(read_amounts(cells, place, self._decimal, table.separator, table.notes))
        if (blank := np.isnan(values)).any():
            rest = ", and so is every other" * bool(blank.all() and len(blank) > 1)
            raise InputError(
                f"{place(int(blank.argmax()))}: {table.columns[column]} is missing{rest}; fill it "
                "in, or delete the row if it is a total"
            )
        return values

    def of(self, role: str) -> Floats:
        """A column that cannot be negative."""
        values = self.amounts(column := self.roles[role])
        if (negative := values < 0).any():
            row, name = int(negative.argmax()), self.table.columns[column]
            cause = f"{name} is {number_text(values[row])}, and cannot be negative"
            raise InputError(f"{self.place(row, column)}: {cause}")
        return values

    def losses(self) -> Floats:
        """A row of totals would count every loss twice."""
        loss = self.of("loss")
        labelled = np.flatnonzero(np.isin(self.numbers, list(self._suspects))).tolist()
        suspects = {row: self._suspects[self.numbers[row]] for row in labelled}
        sums = [suspects[row].number for row in rows_of_sums(loss, suspects)]
        if odd := false_sum(suspects, []):
            sums.append(odd.number)
        if "rate" in self.roles and ends_in_sum(rate := self.of("rate")):
            yearly = rate[:-1] @ loss[:-1]
            if ends_in_sum(loss) or abs(loss[-1] - yearly) < _ROUNDING * yearly:
                sums.append(self.numbers[-1])
        if sums:
            raise InputError(f"{self.table.place(sums[0])} is a total of other rows; delete it")
        for column in sorted(self._texts):
            self._refuse_wholes(column, loss)
        if (event := self.roles.get("event")) is not None:
            blank = self._holding(event, lambda text: text.strip() in ("", "nan", "None"))
            if not blank.all() and (nameless := blank & (loss > 0)).any():
                raise InputError(
                    f"{self.place(int(nameless.argmax()), event)}: is this row without an event a "
                    "total? Delete it if so, or else give --column event="
                )
        return loss

    def _holding(self, column: int, fits: Callable[[str], Any]) -> Array:
        held = self.cells[column].tolist()
        if not (found := {cell for cell in set(held) if fits(str(cell))}):
            return np.zeros(len(held), bool)
        return np.fromiter(map(found.__contains__, held), bool, len(held))

    def _refuse_wholes(self, column: int, loss: Floats) -> None:
        """Rows such as "All Perils" that add up the others, in most of the years that have both."""
        if not (marked := self._holding(column, names.WHOLE.match)).any():
            return
        year: Array = self.of("year") if "year" in self.roles else np.zeros(len(loss))
        year = np.unique(year, return_inverse=True)[1]
        whole, parts = np.bincount(year, loss * marked), np.bincount(year, loss * ~marked)
        both = (whole > 0) & (parts > 0)
        if both.any() and np.isclose(whole, parts, _ROUNDING, 0)[both].mean() >= 0.5:
            row = int(marked.argmax())
            raise InputError(
                f"{self.place(row, column)} is a total of other rows; delete such rows, or take "
                f'them alone, as --where "{self.table.columns[column]}={self.cells[column][row]}"'
            )

    def time_keys(self) -> list[Array]:
        """What orders a year's rows, the finest first. Only year-month-day leaves no doubt."""
        found: list[Array] = []
        keys = list(map(names.key_of, self.table.columns))
        for column in reversed(self.times):
            if keys[column] not in names.DATES:
                found.append(self.amounts(column))
                continue
            dates, codes = np.unique(self.cells[column].astype(str), return_inverse=True)
            if all(map(_ISO_DATE.fullmatch, dates)):
                found.append(codes)
            else:
                self.used.discard(column)
        for column, key in enumerate(keys):
            if column not in self.used and names.ORDER.search(key):
                self.table.notes.append(
                    f"{self.table.columns[column]} does not order a year's rows, which annual "
                    "terms depend on; sort the file, or give a Date like 2030-12-31 or a DayOfYear"
                )
        return found

    @contextmanager
    def by_row(self) -> Iterator[None]:
        """A model names a position in its lists, and the user needs the row."""

        def row_of(found: re.Match[str]) -> str:
            return f" in row {self.numbers[int(found[1]) - 1]}"

        said: list[str] = []
        try:
            with warnings_to(said.append):
                yield
        except InputError as error:
            raise InputError(f"{self.table.path}: {_POSITION.sub(row_of, str(error))}") from None
        for message in said:
            warn(_POSITION.sub(row_of, message))


def _events(rows: _Rows, count: int | None) -> Model:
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


def _count_of(rows: _Rows, given: int | None, last: float) -> int:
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


def _occurrences(rows: _Rows, events: list[Array]) -> Array:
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


def _years(rows: _Rows, given: int | None) -> Model:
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
