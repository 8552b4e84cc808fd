"""Quantiles for arrays of specs, where a bad one raises an error that names its index."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pertq.columns.rows import ModelRows
from pertq.distributions.distribution import Distribution
from pertq.errors import AccuracyError, PertqError
from pertq.numerics.arrays import Array
from pertq.support.arguments import check_levels, common_shape, read_order


def quantiles(
    one: Callable[[Any, Any, Any], Array],
    alpha: Any,
    severity: Any,
    frequency: Any,
    order: int | None,
    check: bool,
    batched: bool,
) -> tuple[Array, str]:
    """The quantiles, and any warning. `one` computes a single model, for what has no batch form."""
    given = {
        "alpha": check_levels(alpha),
        "severity": _array(severity),
        "frequency": _array(frequency),
    }
    shape = common_shape({name: array.shape for name, array in given.items()})
    levels, sevs, freqs = (np.broadcast_to(array, shape).ravel() for array in given.values())

    def at(row: int) -> str:
        return f"at [{', '.join(map(str, np.unravel_index(row, shape)))}]"

    def alone(row: int) -> Array:
        try:
            return one(levels[row], sevs[row], freqs[row])
        except PertqError as error:
            raise type(error)(f"{at(row)}: {error}") from None

    if not (batched and len(sevs) and all(isinstance(spec, str) for spec in (*sevs, *freqs))):
        values = np.array([alone(row) for row in range(len(sevs))])
        return values.reshape(shape + values.shape[1:]), ""
    orders = None if order is None else read_order(order)
    found = ModelRows(sevs.tolist(), freqs.tolist()).quantile(levels, orders, check)
    for row in np.flatnonzero(np.isnan(found.value)).tolist():
        alone(row)  # raises the right kind of error
        raise AccuracyError(f"{at(row)}: {found.problems[row]}")
    caution = ""
    if problems := found.problems:
        first = min(problems)
        caution = f"{len(problems)} of {len(sevs)} results, first {at(first)}: {problems[first]}"
    return found.value.reshape(shape)[()], caution


def is_column(given: Any) -> bool:
    """Whether it holds specs or distributions, as opposed to being one, or a list of losses."""
    is_list = isinstance(given, list | tuple)
    if isinstance(given, str) or not (is_list or hasattr(given, "__array__")):
        return False
    items = np.asarray(given, object if is_list else None)
    return items.dtype.kind in "OUT" and any(
        isinstance(item, Distribution) or (isinstance(item, str) and "(" in item)
        for item in items.flat
    )


def _array(given: Any) -> Array:
    return np.asarray(given, object) if is_column(given) else np.fromiter([given], object)[0, ...]
