"""Telling a blank cell from a zero.

Calc hands an add-in 0 for a reference to one blank cell, and does not say which formula is
calling. So the calls of that function in the document are looked up, and those that could have
given these arguments decide. No formula's value is read, since it may be in mid-calculation.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any

from .formulas import calls_in

_FORMULA_CELLS = 16  # com.sun.star.sheet.CellFlags.FORMULA
_CHEAP_WORK = 100_000  # formulas read in all if each call made its own survey; a call counts ten
_ADDRESS = re.compile(r"(?:\$?('(?:[^']|'')+'|\w+)\.)?(\$?[A-Z]{1,3}\$?\d+)")
_NAME = re.compile(r"[^\W\d][\w.]*")
_BRACKETED = re.compile(r"\(+([^()]+)\)+")
_TEXT = re.compile(r'"((?:[^"]|"")*)"')
# These hand on a cell as they find it, blank or not.
_PASSES_BLANKS = re.compile(
    r"[( ]*(?:[\w.]+\.)?"
    r"(?:IFS?|IFERROR|IFNA|CHOOSE|SWITCH|INDEX|OFFSET|INDIRECT|[VHX]?LOOKUP|LET)\("
    r"|'[^']*'#"  # a cell in another file
)


class Source(Enum):
    BLANK = "a blank cell"
    COMPUTED = "a value that is not blank"
    UNKNOWN = "anything"


class Doubt(Exception):
    """The argument at position `args[0]` may be a zero or a blank."""


class Survey:
    """Where the arguments of one function come from: a constant or a `Source` for each."""

    def __init__(self, document: Any, function: str) -> None:
        self._document = document
        self._formulas = 0
        calls = list(self._find_calls(function))
        self.is_costly = len(calls) * (self._formulas + 10 * len(calls)) > _CHEAP_WORK
        self._calls = set(calls)
        self._meanings_at: dict[int, set[bool]] = {}

    def restore_blanks(self, arguments: Sequence[Any]) -> list[Any]:
        return [
            None if value == 0 and self._is_blank(place, arguments) else value
            for place, value in enumerate(arguments)
        ]

    def _is_blank(self, place: int, arguments: Sequence[Any]) -> bool:
        if place not in self._meanings_at:
            self._meanings_at[place] = _meanings(self._calls, place)
        meanings = self._meanings_at[place]
        if len(meanings) > 1:
            meanings = _meanings({call for call in self._calls if _fits(call, arguments)}, place)
        if len(meanings) != 1:
            raise Doubt(place)
        return True in meanings

    def _find_calls(self, function: str) -> Iterator[tuple[Any, ...]]:
        for sheet in self._document.Sheets:
            for block in sheet.queryContentCells(_FORMULA_CELLS):
                for formula in (text for row in block.getFormulaArray() for text in row):
                    self._formulas += 1
                    if function in formula.upper():
                        for texts in calls_in(formula, function):
                            yield tuple(self._source(text, sheet) for text in texts)
        for names in [self._document.NamedRanges, *(s.NamedRanges for s in self._document.Sheets)]:
            for name in names:
                for texts in calls_in(name.Content, function):
                    yield tuple(self._source(text, None) for text in texts)

    def _source(self, text: str, sheet: Any) -> Any:
        """`sheet` is None in a named formula, whose references depend on where it is used."""
        if bracketed := _BRACKETED.fullmatch(text):
            text = bracketed[1].strip()
        if not text:
            return None
        if text[-1].isdigit():
            with suppress(ValueError):
                return float(text)
        if quoted := _TEXT.fullmatch(text):
            return quoted[1].replace('""', '"')
        if _ADDRESS.fullmatch(text) or _NAME.fullmatch(text):
            return Source.UNKNOWN if sheet is None else self._referred_to(text, sheet)
        return Source.UNKNOWN if _PASSES_BLANKS.match(text) else Source.COMPUTED

    def _referred_to(self, text: str, sheet: Any) -> Any:
        if address := _ADDRESS.fullmatch(text):
            if address[1]:
                name = address[1][1:-1].replace("''", "'") if "'" in address[1] else address[1]
                sheet = self._document.Sheets.getByName(name)
            return _held_by(sheet.getCellRangeByName(address[2]))
        for names in (sheet.NamedRanges, self._document.NamedRanges):
            if names.hasByName(text):
                content = names.getByName(text).Content
                address = _ADDRESS.fullmatch(content)
                fixed = address and content.startswith("$") and address[2].count("$") == 2
                return self._source(content, sheet if fixed else None)
        return Source.UNKNOWN


def _held_by(cell: Any) -> Any:
    kind = cell.Type.value
    if kind == "VALUE":
        return cell.Value
    if kind == "TEXT":
        return cell.String
    return Source.BLANK if kind == "EMPTY" else Source.COMPUTED


def _meanings(calls: set[tuple[Any, ...]], place: int) -> set[bool]:
    """What a 0 at this place can be in these calls: True for a blank, False for a zero."""
    sources = {call[place] for call in calls if place < len(call)}
    meanings = {True} if sources & {Source.BLANK, Source.UNKNOWN} else set()
    return meanings | ({False} if sources & {0, Source.COMPUTED, Source.UNKNOWN} else set())


def _fits(call: tuple[Any, ...], arguments: Sequence[Any]) -> bool:
    for place in range(max(len(call), len(arguments))):
        source = call[place] if place < len(call) else None
        value = arguments[place] if place < len(arguments) else None
        if source in (Source.COMPUTED, Source.UNKNOWN):
            if value is None:
                return False
        elif value != (0 if source is Source.BLANK else source):
            return False
    return True
