"""Conventions for numerical code.

The batch of models is the last axis of every array. One model has no such axis, so the same
code runs on NumPy scalars, which cost a twentieth of a one-element array.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

# For what is always an array, whether or not there is a batch.
Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Indices: TypeAlias = NDArray[np.intp]
# An array or a scalar, real or complex. NumPy's stubs cannot follow arithmetic on that union.
Array: TypeAlias = Any

EPS = float(np.finfo(float).eps)
TINY = 1e-300
HUGE = 1e300

_ARRAY, _SCALAR = np.ndarray, np.float64

_Function = TypeVar("_Function", bound=Callable[..., Any])


def quietly(function: _Function) -> _Function:
    """Silence floating-point warnings: limits such as log(0) are meant, and results are checked."""
    return np.errstate(all="ignore")(function)


def plain(values: Array) -> Array:
    """Scalars in, a Python float out."""
    return values if isinstance(values, np.ndarray) and values.ndim else float(values)


def every(condition: Array) -> bool:
    """`np.all`, without its microseconds of overhead."""
    if type(condition) is _ARRAY:
        return bool(np.count_nonzero(condition) == condition.size)
    return bool(condition)


def some(condition: Array) -> bool:
    """`np.any`, without its microseconds of overhead."""
    return bool(np.count_nonzero(condition) if type(condition) is _ARRAY else condition)


def larger(a: Array, b: Array) -> Array:
    """`np.maximum`, quick on scalars."""
    if type(a) is _ARRAY or type(b) is _ARRAY:
        return np.maximum(a, b)
    chosen = a if a >= b or a != a else b
    return chosen if type(chosen) is _SCALAR else _SCALAR(chosen)


def smaller(a: Array, b: Array) -> Array:
    """`np.minimum`, quick on scalars."""
    if type(a) is _ARRAY or type(b) is _ARRAY:
        return np.minimum(a, b)
    chosen = a if a <= b or a != a else b
    return chosen if type(chosen) is _SCALAR else _SCALAR(chosen)


def choose(condition: Array, a: Array, b: Array) -> Array:
    """`np.where`, quick on scalars."""
    if type(condition) is _ARRAY or type(a) is _ARRAY or type(b) is _ARRAY:
        return np.where(condition, a, b)
    chosen = a if condition else b
    return _SCALAR(chosen) if type(chosen) is float else chosen


def shape_of(values: Array) -> tuple[int, ...]:
    return getattr(values, "shape", ())


def pick(values: Array, rows: Array) -> Array:
    """Some rows of a flat batch; a scalar stands for every row."""
    return values[rows] if shape_of(values) else values


def flatten(values: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast to `shape` and lay out as a flat batch; a scalar stays one."""
    return np.broadcast_to(values, shape).reshape(-1) if shape_of(values) else values


def rows_by_key(keys: Indices, rows: Indices) -> list[Indices]:
    """`rows`, split into those that share a key."""
    ranked = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(ranked, np.flatnonzero(np.diff(keys[ranked])) + 1) if len(rows) else []


def in_order(look_up: Callable[[Array], Array], keys: Array) -> Array:
    """`look_up(keys)`. A search through a table is several times as quick for rising keys."""
    order = np.argsort(keys)
    found = look_up(keys[order])
    result = np.empty_like(found)
    result[order] = found
    return result
