"""Keeping Excel from showing `=PERTQ(...)` as `=@PERTQ(...)`."""

import re
from typing import Any

from xlsxwriter.worksheet import Worksheet

_CALLS_PERTQ = re.compile(r"\bPERT[A-Z]+\(")


def is_merged(sheet: Worksheet, row: int, column: int) -> bool:
    """An array formula may not stand in merged cells."""
    return any(area[:2] == [row, column] for area in sheet.merge)


class SpillingSheet(Worksheet):  # type: ignore[misc]
    """Excel marks a function that might return a range with @, unless the formula may spill."""

    def write_formula(self, row: int, column: int, formula: str, *rest: Any) -> Any:
        if is_merged(self, row, column) or not _CALLS_PERTQ.search(formula):
            return super().write_formula(row, column, formula, *rest)
        return self.write_dynamic_array_formula(row, column, row, column, formula, *rest)
