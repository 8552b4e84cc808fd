"""Checks for levels, orders and numbers, from Python values or from text that people typed."""

import math
import re
import unicodedata
from decimal import Decimal
from hashlib import blake2b
from numbers import Real
from typing import Any

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array, every

MAX_ORDER = 20
MAX_LIST = 2**20  # a million values, and a whole column of a sheet

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
GROUPED_BY_COMMAS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
# The start of `column(file, ...)`. A plugin that is called column has no file name there.
FILE_COLUMN = re.compile(
    r"""\bcolumn\s*\(\s*(?=['"‘“]|[^,;()]{1,999}\.(?:[ct]sv|txt|dat|xls[xm]?)\s*[,;)])""",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(%|k|m|bn)\Z", re.IGNORECASE | re.ASCII)
_POWERS_OF_TEN = {"": 0, "%": -2, "k": 3, "m": 6, "bn": 9}


def tidy(text: str) -> str:
    """Undo what word processors and spreadsheets do to spaces, signs and digits."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = text.translate({0x2212: "-", 0x2013: "-", 0x200B: None, 0xFEFF: None})
    return text.strip()


def shown(value: object, limit: int = 60) -> str:
    """A value as a message quotes it: one short line."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    text = " ".join(text.split())
    return text if len(text) <= limit else text[: limit - 3] + "..."


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(float(value)).removesuffix(".0")


def amount_text(value: float) -> str:
    """A result for people: eight digits, and no exponent for any amount of money."""
    return f"{value:.0f}" if 1e7 <= abs(value) < 1e15 else f"{value:.8g}"


def roughly(amount: float) -> str:
    """An amount to three digits, for a warning or a legend."""
    return f"{float(f'{amount:.3g}'):,.0f}" if 100 <= amount < 1e12 else f"{amount:.3g}"


def to_float(text: str) -> float:
    """Read a plain decimal with either mark. %, k, m and bn move the point, so 99.9% == 0.999."""
    text = text.replace(",", ".")
    number = text.rstrip("%kmbnKMBN")
    if number == text:
        return float(text)
    digits, _, exponent = number.rstrip().lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) + _POWERS_OF_TEN[text[len(number) :].lower()]}")


def read_number(value: object, name: str) -> float:
    """One number, or text for one: `1500`, `0,999`, `99.9 %`, `1.5m`."""
    if isinstance(value, str):
        text = tidy(value)
        digits = _UNIT.sub("", text).rstrip()
        if not text.endswith("%") and GROUPED_BY_COMMAS.fullmatch(digits):
            whole = text.replace(",", "")
            other = f" or {text.replace(',', '.')}" if _DECIMAL.fullmatch(digits) else ""
            raise InputError(f"{name} {shown(value)} is ambiguous: write {whole}{other}")
        if len(text) < 400 and _DECIMAL.fullmatch(digits):
            return to_float(text)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = float(as_floats(value, name))
        if not math.isnan(number):
            return number
    raise InputError(f"{name} must be a number, not {shown(value)}")


def as_floats(values: Any, name: str) -> Array:
    """Numbers of any shape as float64. Text, booleans and dates are refused, not converted."""
    if type(values) is float:
        return np.float64(values)
    try:
        array = np.asarray(values)
        usable = array.dtype.kind in "iuf" or (
            array.dtype.kind == "O"
            and all(hasattr(v, "as_integer_ratio") and not isinstance(v, bool) for v in array.flat)
        )
        if usable and not np.ma.is_masked(values) if array.ndim else usable:
            return array.astype(float, copy=False)[()]
    except OverflowError:
        raise InputError(f"{name} is too large for a float") from None
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number or an array of numbers, not {shown(values)}")


def as_complex(values: Any, name: str) -> Array:
    """As `as_floats`, but complex numbers are let through."""
    try:
        if np.iscomplexobj(values):
            return np.asarray(values, complex)[()]
    except ValueError:
        pass
    return as_floats(values, name)


def first_bad(values: Array, good: Array) -> float:
    return float(np.broadcast_to(values, np.shape(good))[~np.asarray(good)].flat[0])


def index_text(good: Array) -> str:
    """Where an array first fails a check, for the end of a message; nothing for one number."""
    if not np.ndim(good):
        return ""
    index = [int(i) for i in np.argwhere(~good)[0]]
    return f" at index {index[0] if len(index) == 1 else tuple(index)}"


def as_list(values: Any, name: str) -> Array:
    """A row or a column of numbers as a one-dimensional array. A missing value becomes NaN."""
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values
        array = np.asarray(array, object if isinstance(values, list | tuple) else None)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if not array.ndim:
        raise InputError(f"{name} must be a list such as [1, 2.5, 4], not {shown(values)}")
    if array.size and array.size != max(array.shape):
        raise InputError(f"{name} must be one row or column, not of shape {array.shape}")
    if not 0 < array.size <= MAX_LIST:
        count = f"has {array.size} values" if array.size else "is an empty list"
        raise InputError(f"{name} {count}; give 1 to {MAX_LIST} numbers")
    array = array.reshape(-1)
    if array.dtype.kind == "O" and set(map(type, array)) <= {float, int, np.float64}:
        return as_floats(array.tolist(), name)
    if array.dtype.kind not in "iuf":
        for position, value in enumerate(array, 1):
            if not isinstance(value, Real | Decimal) or isinstance(value, bool):
                found = "missing" if value is None else f"{shown(value)}, not a number"
                raise InputError(f"{name} at position {position} is {found}")
    return array.astype(float)


def digest(values: Array) -> bytes:
    """Equal for equal numbers, so that it can stand for a long list of them in a key."""
    return blake2b((values + 0.0).tobytes(), digest_size=16).digest()  # adding 0 turns -0 into 0


def check_levels(alpha: Any) -> Array:
    """Levels of any shape, each strictly between 0 and 1."""
    levels = as_floats(read_number(alpha, "alpha") if isinstance(alpha, str) else alpha, "alpha")
    good = (levels > 0) & (levels < 1)
    if not every(good):
        bad = first_bad(levels, good)
        cure = f"for {bad:.12g}% write {bad / 100:.12g}" if 1 < bad < 100 else "for example 0.999"
        raise InputError(f"alpha must lie strictly between 0 and 1, not {bad:.12g}; {cure}")
    return levels


def read_level(value: object) -> float:
    """One level: `0.999`, `"0,999"` or `"99.9%"`."""
    return float(check_levels(read_number(value, "alpha")))


def check_losses(x: Any) -> Array:
    """Amounts of any shape; infinity is one, NaN is not."""
    losses = as_floats(x, "x")
    if not every(losses == losses):
        raise InputError("x must be a number, not NaN")
    return losses


def read_order(value: object) -> int:
    """An order of the series."""
    order = value if type(value) is int else read_number(value, "order")
    if not 0 <= order <= MAX_ORDER or order != int(order):
        raise InputError(f"order must be a whole number from 0 to {MAX_ORDER}, not {shown(value)}")
    return int(order)


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape that named arguments broadcast to."""
    if not any(shapes.values()):
        return ()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"shapes do not broadcast: {listed}") from None
