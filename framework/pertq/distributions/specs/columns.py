"""Reading a long column of specs, one pattern at a time, into batches of one structure each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pertq.distributions.plugin import Kind
from pertq.distributions.specs import parser, templates
from pertq.errors import InputError
from pertq.numerics.arrays import Array, Floats, Indices
from pertq.support.arguments import tidy, to_float


class Column(NamedTuple):
    """Row i is calls[group[i]] with the numbers values[group[i]][place[i]]; group -1 is bad."""

    calls: list[parser.Call]
    values: list[Floats]
    group: Indices
    place: Indices
    problems: dict[int, str]


def parse_column(texts: Sequence[str], kind: Kind) -> Column:
    problems: dict[int, str] = {}
    alike = defaultdict(list)
    for call, rows, values in _read(texts, kind, problems):
        alike[call.structure()].append((call, rows, values))
    column = Column([], [], np.full(len(texts), -1), np.zeros(len(texts), int), problems)
    for index, parts in enumerate(alike.values()):
        calls, row_lists, tables = zip(*parts, strict=True)
        members = np.concatenate(row_lists)
        column.group[members], column.place[members] = index, np.arange(len(members))
        column.calls.append(calls[0])
        column.values.append(np.concatenate(tables))
    return column


def _read(
    texts: Sequence[str], kind: Kind, problems: dict[int, str]
) -> Iterator[tuple[parser.Call, list[int], Array]]:
    """Calls, each with its rows and a line of numbers for each. Bad rows go to `problems`."""
    tidied = [tidy(text) if len(text) <= templates.LONGEST else "" for text in texts]
    by_pattern, by_text = defaultdict(list), defaultdict(list)
    for row, pattern in enumerate(map(templates.pattern_of, tidied)):
        by_pattern[pattern].append(row)
    for pattern, rows in by_pattern.items():
        if template := templates.template_for(pattern, kind):
            own = [tidied[row] for row in rows]
            numbers = [_numbers([text[place] for text in own]) for place in template.places]
            yield template.call, rows, np.reshape(numbers, (len(numbers), len(rows))).T
        else:
            for row in rows:
                by_text[texts[row]].append(row)
    for text, rows in by_text.items():
        try:
            call = parser.parse(text, kind)
        except InputError as error:
            problems |= dict.fromkeys(rows, str(error))
        else:
            yield call, rows, [parser.values_of(call)] * len(rows)


def _numbers(texts: list[str]) -> list[float]:
    """For numbers of one pattern. Most need nothing but `float`, which is three times as quick."""
    try:
        return list(map(float, texts))
    except ValueError:
        return list(map(to_float, texts))
