"""Tables for a notebook, in which users' text stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MOST_ROWS = 60
_LONGEST_TEXT = 400
# Jupyter typesets what stands between dollar signs as mathematics, unless it has these classes.
_PLAIN = 'class="tex2jax_ignore mathjax_ignore"'
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;"})


def level_text(alpha: float) -> str:
    return f"{100 * alpha:.12g}%"


def figure_text(value: float) -> str:
    """A number for a reader: amounts with their thousands marked, and seven digits otherwise."""
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], count: int | None = None) -> str:
    """The first of `count` rows. Columns that are empty throughout are left out."""
    shown, count = rows[:MOST_ROWS], len(rows) if count is None else count
    used = [i for i in range(len(header)) if any(_text(row[i]) for row in shown)]
    right = {i: any(isinstance(row[i], int | float) for row in shown) for i in used}
    head = "".join(_cell("th", header[i], right[i]) for i in used)
    body = ("".join(_cell("td", row[i], right[i]) for i in used) for row in shown)
    more = [f"{count - len(shown):,} more rows are not shown"] * (count > len(shown))
    return _table(body, f"<thead><tr>{head}</tr></thead>") + notes(more)


def facts(values: Mapping[str, Any]) -> str:
    """A name and a value in each row, without those that are None."""
    known = {name: value for name, value in values.items() if value is not None}
    return _table(_cell("th", name) + _cell("td", value) for name, value in known.items())


def notes(texts: Iterable[str]) -> str:
    return "".join(f"<p {_PLAIN}>{text.translate(_ESCAPES)}</p>" for text in texts)


def _table(rows: Iterable[str], head: str = "") -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table {_PLAIN}>{head}<tbody>{body}</tbody></table>"


def _cell(tag: str, value: Any, right: bool = False) -> str:
    return f'<{tag} style="text-align:{"right" if right else "left"}">{_text(value)}</{tag}>'


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return repr(float(value)) if 0.9999999 < value < 1 else figure_text(value)
    # The `repr` of a distribution is its spec, with long lists cut short.
    text = repr(value) if hasattr(value, "parameters") else str(value)
    return (text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "...").translate(
        _ESCAPES
    )
