"""Writing fits as a table that `pertq run` reads."""

import hashlib
import re
from pathlib import Path

from pertq.errors import PertqError
from pertq.fitting.result import Fit
from pertq.reading.grid import Entry
from pertq.tables.writing import write_table

_LONGEST_SPEC = 4000  # characters; a cell holds more, but nobody could read it
_LIST = re.compile(r"\[([^\]]*)\]")


def write_models(path: Path, results: dict[str, Fit | PertqError], source: Path) -> list[Path]:
    """Write the table, and beside it the empirical bodies too long for it, which are returned.

    A group without a fit keeps its row, blank, so that no total can pass it over.
    """
    rows: list[list[Entry]] = [["name", "severity", "frequency", "alpha", "warnings"]]
    bodies: list[Path] = []
    for name, fit in results.items():
        if isinstance(fit, PertqError):
            rows.append([name, "", "", "", f"no fit: {fit}"])
            continue
        spec, warnings = str(fit.severity), " | ".join(fit.warnings)
        if len(spec) > _LONGEST_SPEC:
            spec, body = _with_lists_beside(spec, path)
            bodies.append(body)
        rows.append([name or source.stem, spec, str(fit.frequency), fit.alpha, warnings])
    write_table(path, rows)
    return bodies


def _with_lists_beside(spec: str, table: Path) -> tuple[str, Path]:
    """The file is named by its contents, so it replaces none that the user or a table needs."""
    lists = [text.split(", ") for text in _LIST.findall(spec)]
    digest = hashlib.sha256(repr(lists).encode()).hexdigest()[:8]
    body = table.with_name(f"{table.stem}-body-{digest}.csv")
    names = ["loss", "weight"][: len(lists)]
    write_table(body, [names, *zip(*lists, strict=True)])
    quoted = body.name.replace("'", "''")
    columns = (f"column('{quoted}', '{name}', decimal='.')" for name in names)
    return _LIST.sub(lambda _: next(columns), spec), body
