"""Ranges of cells: reading them, and computing over them so that a bad cell spoils only itself."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from pertq import AccuracyWarning, InputError, PertqError
from pertq.formulas import Array
from pertq_excel.functions.cells import Value, all_plain_text, anything, content, failure, text

Result: TypeAlias = Value | list[Value] | list[list[Value]]

MAX_CELLS = 2**20  # one column of a sheet


@dataclass(frozen=True)
class Argument:
    """An argument of a cell function.

    read:     turns what a filled cell holds into the value to compute with.
    blank:    the value of an optional argument that is blank or left out.
    may_be_blank: it cannot be left out, since later ones are needed, but it may be blank.
    repeated: it comes last, any number of times.
    whole:    the range is one thing, such as a list of losses, and its blank cells are None.
    lists:    only on a first argument that names a family. From all that a call was given, it
              finds the arguments that fill the family's lists, and are so `whole` in this call.
    """

    name: str
    description: str
    read: Callable[[Any, str], Any]
    _: KW_ONLY
    optional: bool = False
    blank: Any = None
    may_be_blank: bool = False
    repeated: bool = False
    whole: bool = False
    lists: Callable[[Sequence[Any]], Collection[int]] | None = None

    def value_of(self, cell: Any) -> Any:
        """A cell that cannot be used gives its error as a value."""
        try:
            held = content(cell, self.name)
            if held is not None:
                return self.read(held, self.name)
        except InputError as error:
            return error
        if self.optional or self.whole or self.may_be_blank:
            return self.blank
        return InputError(f"{self.name} is blank; fill it in")

    def values_of(self, given: Any) -> Array:
        """The values of a cell, a list or a list of rows, as an array of that shape."""
        shape, cells = _flat(given, self.name)
        as_they_are = (self.read is text and all_plain_text(cells)) or (
            self.read is anything and set(map(type, cells)) <= {float}
        )
        read = cells if as_they_are else map(self.value_of, cells)
        values = np.fromiter(read, object, len(cells)).reshape(shape)
        if self.whole:
            for place, value in enumerate(values.flat, 1):
                if isinstance(value, InputError):
                    raise InputError(f"in cell {place} of {values.size}, {value}")
        return values


def _flat(given: Any, name: str) -> tuple[tuple[int, ...], Sequence[Any]]:
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return (), [given]
    shape: tuple[int, ...] = (len(given),)
    if given and isinstance(given[0], list | tuple):
        shape = (len(given), len(given[0]))
        if set(map(type, given)) - {list, tuple} or set(map(len, given)) != {shape[1]}:
            raise InputError(f"the rows of {name} differ in length")
    if not 0 < math.prod(shape) <= MAX_CELLS:
        raise InputError(f"{name} must have 1 to {MAX_CELLS} cells, not {math.prod(shape)}")
    return shape, given if len(shape) == 1 else list(chain.from_iterable(given))


def _unequal(ranges: Sequence[tuple[str, Array]]) -> InputError:
    sizes = ["{} is {} by {}".format(name, *np.atleast_2d(cells).shape) for name, cells in ranges]
    return InputError(f"the ranges differ in size: {', '.join(sizes)}; make them alike")


def _common_shape(ranges: Sequence[tuple[str, Array]]) -> tuple[int, ...]:
    """As in a spreadsheet, one cell serves all, and a row against a column makes a grid."""
    try:
        shape = np.broadcast_shapes(*(cells.shape for _, cells in ranges))
    except ValueError:
        raise _unequal([(name, cells) for name, cells in ranges if cells.size > 1]) from None
    if math.prod(shape) > MAX_CELLS:
        raise InputError(f"the result would have over {MAX_CELLS} cells; use smaller ranges")
    return shape


def spill(
    compute: Callable[..., Sequence[Value]], arguments: Sequence[Argument], given: Sequence[Any]
) -> Result:
    """Call `compute` once, with a list for each argument that holds the usable cells only."""
    if arguments[0].lists:
        whole = arguments[0].lists(given)
        arguments = [replace(a, whole=i in whole) for i, a in enumerate(arguments)]
    read = [(argument, argument.values_of(g)) for argument, g in zip(arguments, given, strict=True)]
    ranges = [(argument.name, cells) for argument, cells in read if not argument.whole]
    shape = _common_shape(ranges)
    results = np.empty(shape, object)
    usable = np.ones(shape, bool)
    for _, cells in reversed(ranges):  # so that the first bad argument's message is written last
        if any(issubclass(kind, InputError) for kind in set(map(type, cells.flat))):
            flags = [isinstance(value, InputError) for value in cells.flat]
            bad = np.broadcast_to(np.reshape(flags, cells.shape), shape)
            results[bad] = [failure(error) for error in np.broadcast_to(cells, shape)[bad]]
            usable &= ~bad
    if usable.any():
        columns = [
            cells if argument.whole else np.broadcast_to(cells, shape)[usable].tolist()
            for argument, cells in read
        ]
        results[usable] = np.array(compute(*columns), object)
    spilled: Result = results.tolist()
    return spilled


def once(
    compute: Callable[..., Result], arguments: Sequence[Argument], given: Sequence[Any]
) -> Result:
    """Call a function whose result is a range of its own, and which so cannot spill."""
    values = []
    for argument, raw in zip(arguments, given, strict=True):
        cells = argument.values_of(raw)
        if not argument.whole and cells.size > 1:
            raise InputError(f"{argument.name} must be one cell here, not {cells.size}")
        value = cells if argument.whole else cells.item()
        if isinstance(value, InputError):
            raise value
        values.append(value)
    return compute(*values)


def side_by_side(**whole: Array) -> list[tuple[Any, ...]]:
    """The cells of whole ranges, place by place. One cell serves every place."""
    ranges = [(name, cells) for name, cells in whole.items() if cells.size > 1]
    if len({cells.squeeze().shape for _, cells in ranges}) > 1:
        raise _unequal(ranges)
    return list(
        zip(*np.broadcast_arrays(*(cells.ravel() for cells in whole.values())), strict=True)
    )


def filled_pairs(**two: Array) -> dict[int, tuple[Any, Any]]:
    """The rows of two whole ranges by their places, counted from 1, without the empty rows."""
    pairs = {}
    for place, (left, right) in enumerate(side_by_side(**two), 1):
        if left is not None and right is not None:
            pairs[place] = (left, right)
        elif left is not None or right is not None:
            blank = list(two)[right is None]
            raise InputError(f"{blank} is blank in cell {place}; fill it in or clear the row")
    if not pairs:
        raise InputError(f"{' and '.join(two)} are blank; fill in at least one row")
    return pairs


def each(compute: Callable[..., Value], *columns: Sequence[Any]) -> list[Value]:
    """For work that has no batch form."""
    results = []
    for row in zip(*columns, strict=True):
        try:
            results.append(compute(*row))
        except (PertqError, AccuracyWarning) as error:
            results.append(failure(error))
    return results
