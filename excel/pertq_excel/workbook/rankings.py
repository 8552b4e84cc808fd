"""The largest entries of a column, by formulas that every host has."""

from pertq_excel.workbook.page import Term, cells_of, flat
from pertq_excel.workbook.workings import Workings


class Ranking:
    """Of equal entries the upper one comes first, and what is no number comes last."""

    def __init__(self, work: Workings, column: Term) -> None:
        keys = [[value or -1] for value in flat(column)]
        sizes = work.spill("size", Term(f"IF(ISNUMBER({column.text}),{column.text},-1)", keys))
        self._order = sorted(range(len(keys)), key=lambda place: -keys[place][0])
        top, ranks = cells_of(sizes)[0].text, []
        for place, size in enumerate(cells_of(sizes)):
            equal = f"SUMPRODUCT(--({top}:{size.text.partition('!')[2]}={size.text}))"
            larger = f"SUMPRODUCT(--({sizes.text}>{size.text}))"
            ranks.append(Term(f"{larger}+{equal}", self._order.index(place) + 1))
        self.ranks = work.column("rank", ranks).text

    def first(self, count: int, column: Term, form: str = "{}") -> list[Term]:
        """The entries of any column at the first ranks, each put into `form`."""
        return [
            Term(
                form.format(f"INDEX({column.text},MATCH({rank},{self.ranks},0))"),
                flat(column)[place],
            )
            for rank, place in enumerate(self._order[:count], 1)
        ]
