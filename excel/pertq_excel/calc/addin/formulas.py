"""Finding a function's calls in the text of a formula, as Calc's API writes it."""

from __future__ import annotations

import re
from collections.abc import Iterator

_TOKEN = re.compile(r""""(?:[^"]|"")*"|'(?:[^']|'')*'|[\w.]+\(|[(){};]""")


def calls_in(formula: str, function: str) -> Iterator[list[str]]:
    """The texts of the arguments of each call of `function`, nested ones too."""
    brackets: list[tuple[bool, list[int]]] = []
    for token in _TOKEN.finditer(formula):
        text = token[0]
        if text[-1] in "({":
            name = text[:-1].rpartition(".")[2].upper()
            brackets.append((name == function, [token.end()]))
        elif text == ";" and brackets:
            brackets[-1][1].append(token.end())
        elif text in ")}" and brackets:
            wanted, starts = brackets.pop()
            if wanted:
                ends = [*starts[1:], token.end()]
                yield [formula[start : ends[i] - 1].strip() for i, start in enumerate(starts)]
