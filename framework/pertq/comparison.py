"""Every method side by side, each held against the verified quantile."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import PertqError
from pertq.methods.catalogue import METHODS, label, quantile_by
from pertq.methods.total import Total
from pertq.numerics.arrays import Array
from pertq.support import html
from pertq.support.arguments import amount_text

_SHOWN_ORDERS = {"perturbative": (0, 1, 2, 3, 5), "shifted-argument": (1, 2, 3)}


class ComparisonRow(NamedTuple):
    """One method's answer. Without a value, the note says why."""

    method: str  # such as "single-loss" or "perturbative order 3"
    value: float | None
    relative_error: float | None  # value / verified - 1
    note: str


class Comparison(tuple[ComparisonRow, ...]):
    """Rows of (method, value, relative_error, note), the verified one first. Prints as a table."""

    __slots__ = ()

    def __repr__(self) -> str:
        lines = [("method", "quantile", "error", "note")]
        for method, value, error, note in self:
            amount = "-" if value is None else amount_text(value)
            lines.append((method, amount, "-" if error is None else _error_text(error), note))
        first, second, third = (max(len(line[i]) for line in lines) for i in range(3))
        return "\n".join(
            f"{a:{first}}  {b:>{second}}  {c:>{third}}  {d}".rstrip() for a, b, c, d in lines
        )

    def _repr_html_(self) -> str:
        rows = [(m, v, None if e is None else _error_text(e), note) for m, v, e, note in self]
        return html.table(("method", "quantile", "error", "note"), rows)


def _error_text(error: float) -> str:
    if 1e-5 <= abs(error) < 100:
        return f"{error:+.3%}"
    return f"{error:+.1e}" if error else "0"


def side_by_side(total: Total, alpha: Array, options: Mapping[str, Any]) -> Comparison:
    rows: list[ComparisonRow] = []
    for name, method in METHODS.items():
        if name == "inversion":  # nearly always the verified row over again
            continue
        own = {key: value for key, value in options.items() if key in method.options}
        for order in _SHOWN_ORDERS.get(name, method.orders or [None]):
            value, note = _attempt(total, alpha, name, order, own)
            truth, error = rows[0].value if rows else value, None
            if value is not None and truth is not None and (truth or not value):
                error = value / truth - 1 if truth else 0.0
            title = "verified" if name == "auto" else label(name, order or 0)
            rows.append(ComparisonRow(title, value, error, note.removeprefix(f"{name}: ")))
    return Comparison(rows)


def _attempt(
    total: Total, alpha: Array, name: str, order: int | None, options: dict[str, Any]
) -> tuple[float | None, str]:
    try:
        value, error, used, problems = quantile_by(
            name, order, total, (), alpha, False, True, options
        )
    except PertqError as why:
        return None, str(why)
    if np.isnan(value):
        return None, problems[0]
    if METHODS[name].simulate:
        return float(value), f"95% interval {value - error:.7g} to {value + error:.7g}"
    return float(value), f"{used}, within {error:.1g}" if name == "auto" else ""
