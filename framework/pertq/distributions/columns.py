"""Parsing a long column of specs at once.

Most of a column differs only in its digits. One spec of each pattern goes through the parser, and
a regular expression made from it lifts the numbers out of the rest.
"""

import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pertq.arguments import tidy
from pertq.arrays import Array
from pertq.distributions import specs
from pertq.distributions.plugin import Kind
from pertq.distributions.templates import NO_DIGITS, pattern_for
from pertq.errors import InputError

_WORTH_A_PATTERN = 8


class Column(NamedTuple):
    """Row i is calls[group[i]] with the numbers values[group[i]][place[i]]; group -1 is bad."""

    calls: list[specs.Call]
    values: list[Array]
    group: Array
    place: Array
    problems: dict[int, str]


class _Collector:
    def __init__(self, texts: list[str], kind: Kind) -> None:
        self.texts, self.kind = texts, kind
        self.found: dict[object, tuple[specs.Call, list[int], list[Array]]] = {}
        self.problems: dict[int, str] = {}

    def add(self, call: specs.Call, rows: list[int], values: Array) -> None:
        _, all_rows, all_values = self.found.setdefault(call.structure(), (call, [], []))
        all_rows.extend(rows)
        all_values.append(values)

    def parse_one(self, row: int) -> specs.Call | None:
        try:
            call = specs.parse(self.texts[row], self.kind)
        except InputError as error:
            self.problems[row] = str(error)
            return None
        self.add(call, [row], [specs.values_of(call)])
        return call

    def parse_alike(self, rows: list[int]) -> None:
        call = None
        while rows and not call:
            first = rows.pop()
            call = self.parse_one(first)
        if call and len(rows) >= _WORTH_A_PATTERN:
            rows = self.lift_numbers(call, self.texts[first], rows)
        for row in rows:
            self.parse_one(row)

    def lift_numbers(self, call: specs.Call, model: str, rows: list[int]) -> list[int]:
        """Returns the rows that do not follow the pattern of `model`."""
        pattern, numbers = pattern_for(model, call), list(call.numbers())
        if not pattern:
            return rows
        lines = "\n".join([self.texts[row] for row in rows])
        lines = "\n".join(map(tidy, lines.split("\n"))) if not lines.isascii() else lines
        matches = re.findall(f"^(?:{pattern}$|.*)", lines, re.MULTILINE | re.ASCII)
        fields = matches if len(numbers) == 1 else list(chain.from_iterable(matches))
        strays = []
        if "" in fields:
            firsts = fields[:: len(numbers)]
            strays = [row for row, first in zip(rows, firsts, strict=True) if not first]
            rows = [row for row, first in zip(rows, firsts, strict=True) if first]
            fields = list(filter(None, fields))
        if any("," in number.text for number in numbers):
            fields = [field.replace(",", ".") for field in fields]
        self.add(call, rows, np.fromiter(map(float, fields), float).reshape(-1, len(numbers)))
        return strays


def parse_column(texts: Sequence[str], kind: Kind) -> Column:
    distinct = list(dict.fromkeys(texts))
    collector = _Collector(distinct, kind)
    patterns = "\n".join(distinct).translate(NO_DIGITS).split("\n")
    if len(patterns) != len(distinct):  # a spec with a line break goes to the parser on its own
        patterns = [text if "\n" in text else text.translate(NO_DIGITS) for text in distinct]
    alike: dict[str, list[int]] = {}
    for row, pattern in enumerate(patterns):
        alike.setdefault(pattern, []).append(row)
    for rows in alike.values():
        collector.parse_alike(rows)

    group, place = np.full(len(distinct), -1), np.zeros(len(distinct), int)
    for index, (_, rows, _) in enumerate(collector.found.values()):
        group[rows], place[rows] = index, np.arange(len(rows))
    problems = collector.problems
    if len(distinct) < len(texts):
        position = {text: i for i, text in enumerate(distinct)}
        source = np.fromiter(map(position.__getitem__, texts), int)
        group, place = group[source], place[source]
        problems = {row: problems[source[row]] for row in np.flatnonzero(group < 0).tolist()}
    calls = [call for call, _, _ in collector.found.values()]
    values = [np.concatenate(parts) for _, _, parts in collector.found.values()]
    return Column(calls, values, group, place, problems)
