"""Telling a blank cell, a truth value or a date from the number that Calc passes for it.

Calc does not say which formula is calling. So the calls of that function in the document are
looked up, and those that could have given these arguments decide. No formula's value is read,
since it may be in mid-calculation.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import Flag, auto
from typing import Any, NamedTuple

from .formulas import calls_in

_FORMULA_CELLS = 16  # com.sun.star.sheet.CellFlags.FORMULA
_DATE_FORMAT, _TRUTH_FORMAT = 2, 1024  # com.sun.star.util.NumberFormat
_DATES = (25569, 73051)  # 1970 to 2100; looking behind every number would slow every call
# A survey is cheap if making it anew for every call reads at most this many formulas in all.
# Looking up one call's arguments costs as much as reading ten.
_CHEAP_WORK = 100_000

_ADDRESS = re.compile(r"(?:\$?('(?:[^']|'')+'|\w+)\.)?(\$?[A-Z]{1,3}\$?\d+)")
_NAME = re.compile(r"[^\W\d][\w.]*")
_BRACKETED = re.compile(r"\(+([^()]+)\)+")
_TEXT = re.compile(r'"((?:[^"]|"")*)"')
_DATE_CALL = re.compile(r"(?:DATE|TODAY|NOW)\([^()]*\)")
# Expressions that may give a blank cell as their result.
_PASSES_BLANKS = re.compile(
    r"[( ]*(?:[\w.]+\.)?"
    r"(?:IFS?|IFERROR|IFNA|CHOOSE|SWITCH|INDEX|OFFSET|INDIRECT|[VHX]?LOOKUP|LET)\("
    r"|'[^']*'#"  # a cell in another file
)


class Disguise(Flag):
    PLAIN = auto()
    BLANK = auto()
    TRUTH = auto()
    DATE = auto()


class Source(NamedTuple):
    """What an argument in a formula may be, and what Calc passes for it; `...` if computed."""

    kinds: Disguise
    value: Any = ...


_OMITTED, _ANYTHING = Source(Disguise.PLAIN, None), Source(Disguise.PLAIN | Disguise.BLANK)
_TRUTHS = {"TRUE()": Source(Disguise.TRUTH, 1), "FALSE()": Source(Disguise.TRUTH, 0)}


class Doubt(Exception):
    """The argument at position `args[0]` may be a zero or a blank."""


def may_be_disguised(value: Any) -> bool:
    return isinstance(value, float) and (value in (0, 1) or _DATES[0] <= value <= _DATES[1])


class Survey:
    """Where the arguments of one function come from, in all of a document."""

    def __init__(self, document: Any, function: str) -> None:
        self._document, self._formulas = document, 0
        self._formats: dict[int, Disguise] = {}
        calls = list(self._find_calls(function))
        self.is_costly = len(calls) * (self._formulas + 10 * len(calls)) > _CHEAP_WORK
        self._calls = set(calls)
        self._kinds = _index(self._calls)

    def unmask(self, arguments: Sequence[Any]) -> list[Any]:
        return [
            self._unmasked(place, arguments) if may_be_disguised(value) else value
            for place, value in enumerate(arguments)
        ]

    def _unmasked(self, place: int, arguments: Sequence[Any]) -> Any:
        value = arguments[place]

        def kinds_in(index: dict[tuple[int, Any], Disguise]) -> Disguise:
            kinds = index[place, value] | index[place, ...]
            return kinds if value == 0 else kinds & ~Disguise.BLANK

        kinds = kinds_in(self._kinds)
        if kinds not in Disguise.__members__.values():  # none or several: use the other arguments
            kinds = kinds_in(_index(call for call in self._calls if _fits(call, arguments)))
        if kinds is Disguise.BLANK:
            return None
        if value == 0 and (kinds & Disguise.BLANK or not kinds):
            raise Doubt(place)
        if kinds is Disguise.TRUTH:
            return bool(value)
        return {"date": value} if kinds is Disguise.DATE else value

    def _find_calls(self, function: str) -> Iterator[tuple[Source, ...]]:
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

    def _source(self, text: str, sheet: Any) -> Source:
        """`sheet` is None in a named formula, whose references depend on where it is used."""
        if bracketed := _BRACKETED.fullmatch(text):
            text = bracketed[1].strip()
        if not text:
            return _OMITTED
        if text[-1].isdigit():
            with suppress(ValueError):
                return Source(Disguise.PLAIN, float(text))
        if quoted := _TEXT.fullmatch(text):
            return Source(Disguise.PLAIN, quoted[1].replace('""', '"'))
        if _ADDRESS.fullmatch(text) or _NAME.fullmatch(text):
            return _ANYTHING if sheet is None else self._referred_to(text, sheet)
        if _PASSES_BLANKS.match(text):
            return _ANYTHING
        return _TRUTHS.get(
            text, Source(Disguise.DATE if _DATE_CALL.fullmatch(text) else Disguise.PLAIN)
        )

    def _referred_to(self, text: str, sheet: Any) -> Source:
        if address := _ADDRESS.fullmatch(text):
            if address[1]:
                name = address[1][1:-1].replace("''", "'") if "'" in address[1] else address[1]
                if not self._document.Sheets.hasByName(name):
                    return _ANYTHING
                sheet = self._document.Sheets.getByName(name)
            return self._held_by(sheet.getCellRangeByName(address[2]))
        for names in (sheet.NamedRanges, self._document.NamedRanges):
            if names.hasByName(text):
                content = names.getByName(text).Content
                address = _ADDRESS.fullmatch(content)
                fixed = address and content.startswith("$") and address[2].count("$") == 2
                return self._source(content, sheet if fixed else None)
        return _ANYTHING

    def _held_by(self, cell: Any) -> Source:
        content = cell.getType().value
        if content == "EMPTY":
            return Source(Disguise.BLANK, 0)
        if content == "TEXT":
            return Source(Disguise.PLAIN, cell.getString())
        key = cell.NumberFormat
        if key not in self._formats:
            flags = self._document.NumberFormats.getByKey(key).Type
            dated = Disguise.DATE if flags & _DATE_FORMAT else Disguise.PLAIN
            self._formats[key] = Disguise.TRUTH if flags & _TRUTH_FORMAT else dated
        return Source(self._formats[key], cell.getValue() if content == "VALUE" else ...)


def _index(calls: Iterable[tuple[Source, ...]]) -> dict[tuple[int, Any], Disguise]:
    """The kinds that stand behind each value at each place."""
    index: dict[tuple[int, Any], Disguise] = defaultdict(lambda: Disguise(0))
    for call in calls:
        for place, source in enumerate(call):
            index[place, source.value] |= source.kinds
    return index


def _fits(call: tuple[Source, ...], arguments: Sequence[Any]) -> bool:
    for place in range(max(len(call), len(arguments))):
        passed = call[place].value if place < len(call) else None
        value = arguments[place] if place < len(arguments) else None
        agrees = value is not None if passed is ... else value == passed
        if not agrees:
            return False
    return True
