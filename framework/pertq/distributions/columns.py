"""Parsing a long column of specs at once.

Most of a column differs only in its digits. One spec of each pattern goes through the parser, and
a regular expression made from it lifts the numbers out of the rest.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import chain, count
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
        self.texts, self.kind = np.fromiter(texts, object, len(texts)), kind
        self.found: dict[object, tuple[specs.Call, list[Array], list[Array]]] = {}
        self.problems: dict[int, str] = {}

    def add(self, call: specs.Call, rows: Array, values: Array) -> None:
        _, all_rows, all_values = self.found.setdefault(call.structure(), (call, [], []))
        all_rows.append(rows)
        all_values.append(values)

    def parse_one(self, row: int) -> specs.Call | None:
        try:
            call = specs.parse(self.texts[row], self.kind)
        except InputError as error:
            self.problems[int(row)] = str(error)
            return None
        self.add(call, [row], [specs.values_of(call)])
        return call

    def parse_alike(self, rows: Array) -> None:
        call = None
        while len(rows) and not call:
            first, rows = rows[0], rows[1:]
            call = self.parse_one(first)
        if call and len(rows) >= _WORTH_A_PATTERN:
            rows = self.lift_numbers(call, self.texts[first], rows)
        for row in rows:
            self.parse_one(row)

    def lift_numbers(self, call: specs.Call, model: str, rows: Array) -> Array:
        """Returns the rows that do not follow the pattern of `model`."""
        pattern, numbers = pattern_for(model, call), list(call.numbers())
        if not pattern:
            return rows
        lines = "\n".join(self.texts[rows].tolist())
        lines = lines if lines.isascii() else "\n".join(map(tidy, lines.split("\n")))
        # Each line gives one match, with empty groups if it is a stray.
        matches = re.findall(f"(?:{pattern}|.*)\n", lines + "\n", re.ASCII)
        fields = matches if len(numbers) == 1 else list(chain.from_iterable(matches))
        follows = np.ones(len(rows), bool)
        if not all(fields):
            follows = np.array(list(map(bool, fields[:: len(numbers)])))
            fields = list(filter(None, fields))
        if any("," in number.text for number in numbers):
            fields = [field.replace(",", ".") for field in fields]
        values = np.fromiter(map(float, fields), float, len(fields))
        self.add(call, rows[follows], values.reshape(-1, len(numbers)))
        return rows[~follows]


def _positions(items: Sequence[str], distinct: Iterable[str]) -> Array:
    position = dict(zip(distinct, count()))
    return np.fromiter(map(position.__getitem__, items), int, len(items))


def rows_by_key(keys: Array, rows: Array) -> list[Array]:
    """`rows`, split into those that share a key."""
    ranked = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(ranked, np.flatnonzero(np.diff(keys[ranked])) + 1) if len(rows) else []


def parse_column(texts: Sequence[str], kind: Kind) -> Column:
    distinct = list(dict.fromkeys(texts))
    collector = _Collector(distinct, kind)
    patterns = "\n".join(distinct).translate(NO_DIGITS).split("\n")
    if len(patterns) != len(distinct):  # a spec with a line break goes to the parser on its own
        patterns = [text if "\n" in text else text.translate(NO_DIGITS) for text in distinct]
    keys = _positions(patterns, dict.fromkeys(patterns))
    for rows in rows_by_key(keys, np.arange(len(keys))):
        collector.parse_alike(rows)

    group, place = np.full(len(distinct), -1), np.zeros(len(distinct), int)
    for index, (_, parts, _) in enumerate(collector.found.values()):
        rows = np.concatenate(parts)
        group[rows], place[rows] = index, np.arange(len(rows))
    problems = collector.problems
    if len(distinct) < len(texts):
        source = _positions(texts, distinct)
        group, place = group[source], place[source]
        problems = {row: problems[source[row]] for row in np.flatnonzero(group < 0).tolist()}
    calls = [call for call, _, _ in collector.found.values()]
    values = [np.concatenate(parts) for _, _, parts in collector.found.values()]
    return Column(calls, values, group, place, problems)
