"""`column('losses.csv', 'amount')` in a spec: a list that is read from a file.

The column is read once, here, and a reference to its values takes its place in the spec.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pertq.distributions.specs.names import QUOTED, unquoted
from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support import stored_lists
from pertq.support.arguments import FILE_COLUMN, shown
from pertq.tables.data_column import read_column
from pertq.tables.file_arguments import reworded

_ARGUMENT = re.compile(
    r"""\s*(?:(?P<keyword>[a-z]+)\s*=\s*)?"""
    rf"""(?P<text>{QUOTED}|[^\s,;()'"=][^,;()'"=]*+)"""
    r"""\s*(?P<end>[,;)])""",
    re.IGNORECASE,
)
_COLUMN_OR_NAMES = re.compile(
    rf"(?P<names>\bnames\s*=\s*\[(?:{QUOTED}|[\s\d,;-])*+)|{FILE_COLUMN.pattern}", re.IGNORECASE
)


class _Column(NamedTuple):
    file: str
    name: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class DataFiles:
    """The files that some specs name. With a `folder`, they are in or below it."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._references: dict[_Column, str | InputError] = {}
        self._lists: dict[str, Floats] = {}
        self._paths: set[Path] = set()
        self.output: Path | None = None
        self.notes: list[str] = []

    def resolved(self, spec: str) -> str:
        """The spec with a reference for each column, which holds as long as this object lives."""
        parts, at = [], 0
        while found := _COLUMN_OR_NAMES.search(spec, at):
            if found["names"]:  # which are users' text, whatever they look like
                parts.append(spec[at : (at := found.end())])
                continue
            column, end = _parsed(spec, found.end())
            parts += [spec[at : found.start()], self._reference(column)]
            at = end
        return "".join([*parts, spec[at:]])

    def lists_in(self, specs: list[str]) -> tuple[Floats, ...]:
        """What another process must remember to read these resolved specs."""
        text = "\n".join(specs) if self._lists else ""
        used = {found[0] for found in stored_lists.REFERENCE.finditer(text)}
        return tuple(self._lists[reference] for reference in used & self._lists.keys())

    def check_output(self) -> None:
        """Refuse to go on if the `output` would replace a file that was read."""
        if not (self.output and self.output.exists()):
            return
        if any(os.path.exists(path) and path.samefile(self.output) for path in self._paths):
            raise InputError(
                f"{self.output} holds data that the table names, and would be overwritten; "
                "choose another name"
            )

    def _reference(self, column: _Column) -> str:
        if column not in self._references:
            try:
                path = self._path(column.file)
                self._paths.add(path)
                values, notes = read_column(path, *column[1:])
            except InputError as error:
                self._references[column] = InputError(reworded(str(error)))
            else:
                reference, kept = stored_lists.remember(values)
                self._references[column], self._lists[reference] = reference, kept
                self.notes += [f"{column.file}: {reworded(note)}" for note in notes]
        found = self._references[column]
        if isinstance(found, InputError):
            raise InputError(str(found))
        return found

    def _path(self, name: str) -> Path:
        if "\0" in name or not name.strip():
            raise InputError(f"{shown(name)} is not the name of a file")
        if self._folder is None:
            return Path(name)
        path = self._folder / name.replace("\\", "/")
        # By its text first: merely following a Windows path can reach out to another computer.
        for settled in (os.path.abspath, os.path.realpath):
            if not Path(settled(path)).is_relative_to(settled(self._folder)):
                raise InputError(
                    f"{shown(name)} is outside the table's folder; a table may name only files "
                    "in or below its own folder"
                )
        return path


def _parsed(spec: str, at: int) -> tuple[_Column, int]:
    """The arguments that start at this position, and where they end."""
    given: dict[str, str] = {}
    while len(given) < len(_Column._fields) and (found := _ARGUMENT.match(spec, at)):
        key = (found["keyword"] or _Column._fields[len(given)]).lower()
        if key in given or key not in _Column._fields:
            break
        given[key], at = unquoted(found["text"]), found.end()
        if found["end"] == ")":
            return _Column(**given), at
    raise InputError(
        f"cannot read {shown(spec[at : at + 30])} in column(...); write column('losses.csv', "
        "'amount'), and then any of sheet=, decimal= and encoding=, each in quotes"
    )
