"""Running results again: the command that a report gives, and what a plain run would leave out."""

import re
from contextlib import suppress

from pertq.errors import InputError
from pertq.reading.grid import Entry
from pertq.reading.reader import read_table
from pertq.reading.sources import Source
from pertq.tables.matrix_file import from_own_sheet

DEPENDENCE, TO_REPRODUCE, CORRELATIONS = "Dependence", "To reproduce", "Correlations"
WITH_MATRIX = f", with the matrix on the sheet {CORRELATIONS}"


def command(report: str, options: dict[str, str]) -> str:
    """Double quotes suit the shells of every system."""
    words = ["pertq", "run", report, *(word for pair in options.items() for word in pair if word)]
    return " ".join(word if re.fullmatch(r"[\w.-]+", word) else f'"{word}"' for word in words)


def dropped_dependence(source: Source, has_dependent_totals: bool) -> list[str]:
    """A note, if the source holds results under a dependence. For a run that was given none."""
    name, now = source.table.path, "but this total takes its rows as independent"
    facts = _about(source)
    if text := facts.get(DEPENDENCE):
        written = re.search(r'--dependence "(.*)"', facts.get(TO_REPRODUCE, ""))
        spec = text.removesuffix(WITH_MATRIX)
        if spec != text:  # an older report gives no command
            spec = from_own_sheet(spec, CORRELATIONS)
        return [
            f"{name.name} was computed under a dependence, {now}; to keep it, give "
            f'--dependence "{written[1] if written else spec}"'
        ]
    if has_dependent_totals:
        return [f"the totals in {name.name} were under a dependence, {now}; give --dependence"]
    return []


def _about(source: Source) -> dict[Entry, str]:
    """The facts on a report's sheet About; none for any other source."""
    if source.file and source.table.sheet:
        with suppress(InputError):
            about = read_table(source.file, lambda _: 0, "a title", sheet="About")
            return {row.cells[0]: str(row.cells[-1]) for row in about}
    return {}
