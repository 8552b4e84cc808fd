"""Parsing a long column of specs at once.

Most of a column differs only in its digits. One spec of each outline goes through the parser, and
says where the numbers of the rest are.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.arguments import tidy, to_float
from pertq.arrays import Array
from pertq.distributions import specs, templates
from pertq.distributions.digits import LONGEST_RUN, DigitRuns
from pertq.distributions.plugin import Kind
from pertq.errors import InputError

_WORTH_ARRAYS = 16
_PLAIN_DECIMAL = re.compile(r"[+-]?\d+([.,]\d+)?")


class Column(NamedTuple):
    """Row i is calls[group[i]] with the numbers values[group[i]][place[i]]; group -1 is bad."""

    calls: list[specs.Call]
    values: list[Array]
    group: Array
    place: Array
    problems: dict[int, str]


class _Collector:
    def __init__(self, texts: Sequence[str], kind: Kind) -> None:
        self.texts, self.kind, self.runs = texts, kind, DigitRuns(texts)
        self.found: dict[object, tuple[specs.Call, list[Array], list[Array]]] = {}
        self.problems: dict[int, str] = {}
        self.short = np.fromiter(map(len, texts), int, len(texts)) <= specs.MAX_LENGTH

    def add(self, call: specs.Call, rows: Array, values: Array) -> None:
        _, all_rows, all_values = self.found.setdefault(call.structure(), (call, [], []))
        all_rows.append(rows)
        all_values.append(values)

    def parse_each(self, rows: Array) -> None:
        by_text: dict[str, list[int]] = {}
        for row in rows.tolist():
            by_text.setdefault(self.texts[row], []).append(row)
        for text, same in by_text.items():
            try:
                call, values = templates.read(text, self.kind)
            except InputError as error:
                self.problems |= dict.fromkeys(same, str(error))
            else:
                self.add(call, same, [values] * len(same))

    def parse_alike(self, rows: Array) -> None:
        """For rows of one outline."""
        if len(rows) >= _WORTH_ARRAYS and (model := self.first_good(rows)):
            text, call = model
            follows = self.short[rows] & _parse_as(text, call, self.runs, self.runs.first[rows])
            if follows.any():
                first = self.runs.first[rows[follows]]
                numbers = [_read(text, number, self.runs, first) for number in call.numbers()]
                self.add(call, rows[follows], np.reshape(numbers, (len(numbers), len(first))).T)
            rows = rows[~follows]
        self.parse_each(rows)

    def first_good(self, rows: Array) -> tuple[str, specs.Call] | None:
        for row in rows[:_WORTH_ARRAYS]:
            try:
                return tidy(self.texts[row]), specs.parse(self.texts[row], self.kind)
            except InputError:
                continue
        return None


def _parse_as(text: str, call: specs.Call, runs: DigitRuns, first: Array) -> Array:
    """Which of the lines with these first runs surely parse as `text` did."""
    doubtful_mark = "." if ";" in text else ","
    follows = np.ones(len(first), bool)
    for k, run in enumerate(re.finditer(r"\d+", text)):
        lengths, before = runs.lengths(first + k), text[: run.start()]
        follows &= lengths <= (4 if before.lower().endswith(("e", "e-", "e+")) else LONGEST_RUN)
        if before.endswith(doubtful_mark):  # only the parser can judge a group of thousands
            follows &= lengths != 3
        if not any(number.start <= run.start() < number.end for number in call.numbers()):
            follows &= (lengths == len(run[0])) & (lengths < 16)  # the digits of a name
            follows[follows] = runs.integers(first[follows] + k) == int(run[0][:16])
    return follows


def _read(text: str, number: specs.Number, runs: DigitRuns, first: Array) -> Array:
    """What each line has in the place of this number of `text`."""
    own = list(re.finditer(r"\d+", number.text))
    if not own:
        return np.full(len(first), to_float(number.text))
    head = first + len(re.findall(r"\d+", text[: number.start]))
    tail = head + (len(own) - 1)
    if not _PLAIN_DECIMAL.fullmatch(number.text):
        after = len(number.text) - own[-1].end()
        return runs.spelt_out(runs.start[head] - own[0].start(), runs.end[tail] + after)
    values = runs.decimals(head, tail)
    return -values if number.text[0] == "-" else values


def rows_by_key(keys: Array, rows: Array) -> list[Array]:
    """`rows`, split into those that share a key."""
    ranked = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(ranked, np.flatnonzero(np.diff(keys[ranked])) + 1) if len(rows) else []


def parse_column(texts: Sequence[str], kind: Kind) -> Column:
    collector = _Collector(texts, kind)
    for rows in rows_by_key(collector.runs.outlines(), np.arange(len(texts))):
        collector.parse_alike(rows)

    group, place = np.full(len(texts), -1), np.zeros(len(texts), int)
    for index, (_, parts, _) in enumerate(collector.found.values()):
        rows = np.concatenate(parts)
        group[rows], place[rows] = index, np.arange(len(rows))
    calls = [call for call, _, _ in collector.found.values()]
    values = [np.concatenate(parts) for _, _, parts in collector.found.values()]
    return Column(calls, values, group, place, collector.problems)
