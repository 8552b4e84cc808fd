"""The colours and formats of a report."""

from typing import Any

from pertq.tables.loads import ALLOCATION_COLUMN, PRICE_COLUMNS
from pertq.tables.models import CONTRIBUTION_LEVEL_COLUMN, COVER_COLUMNS, LEVEL_COLUMN

NAVY, ORANGE, GREY = "#1F3864", "#E08E3C", "#9AA5B1"
CHARTED = 15  # the most bars in a chart
AMOUNT = "[>=1000]#,##0;[<=-1000]-#,##0;General"
# A bare 0.26 beside an amount of millions would read as 26%.
ERROR = '[>=100]"± "#,##0" in money";[>=0.01]"± "0.00" in money";"± "0.0E+00" in money"'


class Styles:
    def __init__(self, book: Any) -> None:
        self.title = book.add_format({"bold": True, "font_size": 16, "font_color": NAVY})
        header = {"bold": True, "bg_color": NAVY, "font_color": "white"}
        self.header = book.add_format(header)
        self.number_header = book.add_format(header | {"align": "right"})
        self.note_header = book.add_format(header | {"indent": 1})
        self.bold = book.add_format({"bold": True})
        self.amount = book.add_format({"num_format": AMOUNT, "align": "right"})
        self.problem = book.add_format({"font_color": "#C00000"})
        shaded = {"bg_color": "#EAF0F7"}
        result = book.add_format(shaded | {"num_format": AMOUNT, "align": "right"})
        error = book.add_format(shaded | {"num_format": ERROR})
        self.results = {
            "quantile": result,
            "error": error,
            "shortfall": result,
            "method": book.add_format(shaded | {"indent": 1}),
            "problem": self.problem,
            "contribution": result,
            CONTRIBUTION_LEVEL_COLUMN: None,
            LEVEL_COLUMN: None,
            **dict.fromkeys(COVER_COLUMNS, result),
            **dict(zip(PRICE_COLUMNS, (result, result, error), strict=True)),
            ALLOCATION_COLUMN: result,
        }
