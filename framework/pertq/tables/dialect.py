"""The separator and the decimal mark of a text table."""

import re
from itertools import islice
from typing import NamedTuple

from pertq.reading.amounts import amount_in
from pertq.reading.reader import Table

_ROWS_EXAMINED = 1000
_SPEC_WITH_DECIMAL_COMMAS = re.compile(r"\((?=.*;).*\d,\d")


class Dialect(NamedTuple):
    separator: str = ","
    decimal: str = "."


PLAIN = Dialect()


def dialect_of(table: Table) -> tuple[Dialect, list[str]]:
    """How a table was written, and a note where it does not show."""
    if table.separator in (None, " "):
        return PLAIN, [f"{table.path.name} has no separator to copy; the output is as usual"]
    texts = {str(cell) for row in islice(table, _ROWS_EXAMINED) for cell in row.cells}
    amounts = [amount for text in texts if (amount := amount_in(text.rstrip("% ")))]
    commas = sum(amount.point is None for amount in amounts)
    points = sum(amount.comma is None for amount in amounts)
    if commas != points:
        return Dialect(table.separator, "," if commas > points else "."), []
    if table.separator == ",":
        return PLAIN, []
    # A point in a spec proves nothing: a spec is text, which a spreadsheet saves as it was typed.
    if any(map(_SPEC_WITH_DECIMAL_COMMAS.search, texts)):
        return Dialect(table.separator, ","), []
    decimal = "," if table.separator == ";" else "."
    note = f"no number in {table.path.name} shows its decimal mark; the output has {decimal!r}"
    return Dialect(table.separator, decimal), [note]
