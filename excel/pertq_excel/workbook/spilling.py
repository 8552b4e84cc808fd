"""Keeping Excel from showing `=PERTQ(...)` as `=@PERTQ(...)`."""

import re
from typing import Any

from xlsxwriter.worksheet import Worksheet

_CALLS_PERTQ = re.compile(r"\bPERT[A-Z]+\(")


class SpillingSheet(Worksheet):  # type: ignore[misc]
    """Excel marks a function that might return a range with @, unless the formula may spill."""

    def write_formula(self, row: int, column: int, formula: str, *rest: Any) -> Any:
        # An array formula may not stand in merged cells.
        merged = any(area[:2] == [row, column] for area in self.merge)
        if merged or not _CALLS_PERTQ.search(formula):
            return super().write_formula(row, column, formula, *rest)
        return self.write_dynamic_array_formula(row, column, row, column, formula, *rest)
