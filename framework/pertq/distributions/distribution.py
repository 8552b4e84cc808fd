"""What severities and frequencies share: a plugin, checked parameters, and guarded hook calls."""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from pertq.arguments import number_text
from pertq.arrays import Array, flatten, pick, shape_of
from pertq.distributions.family import numbered
from pertq.distributions.plugin import Plugin
from pertq.errors import PertqError


class _Parameters(SimpleNamespace):
    """The `p` of the hooks. It hashes by identity, so that a plugin can cache what it derives."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__  # type: ignore[assignment]


class Distribution:
    """An immutable member of a family; with array parameters, a batch of members."""

    __slots__ = ("_known", "_p", "_plugin", "_shape")

    def __init__(self, plugin: Plugin, values: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self._plugin = plugin
        self._p = _Parameters(**values)
        self._shape = shape
        self._known: dict[str, Any] = {}

    @property
    def name(self) -> str:
        """The name of the family."""
        return self._plugin.family.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, defaults included."""
        family, values = self._plugin.family, vars(self._p)
        if family.repeated:
            groups = list(zip(*values.values(), strict=True))
            flat = [value for group in groups for value in group]
            values = dict(zip(numbered(family.parameters, len(groups)), flat, strict=True))
        return {k: float(v) if isinstance(v, np.floating) else v for k, v in values.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return self._shape

    def __str__(self) -> str:
        arguments = []
        positional = True  # leading severities, and all of a repeated family, read best unnamed
        for name, value in self.parameters.items():
            positional &= self._plugin.family.repeated or isinstance(value, Distribution)
            arguments.append(_text(value) if positional else f"{name}={_text(value)}")
        return f"{self.name}({', '.join(arguments)})"

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution) or self.name != other.name:
            return False
        mine, theirs = self.parameters, other.parameters
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[name], theirs[name]) for name in mine
        )

    def __hash__(self) -> int:
        return hash((self.name, self._shape))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plugin, vars(self._p), self._shape)

    def _hook(self, name: str, *arguments: Any) -> Any:
        """Call a hook; `NotImplemented` if the plugin lacks it or declines."""
        function = self._plugin.hooks.get(name)
        if function is None:
            return NotImplemented
        try:
            return function(*arguments, self._p)
        except PertqError:
            raise
        except Exception as error:
            raise self._plugin.fault(name, f"raised {type(error).__name__}: {error}") from error

    def _numbers(self, hook: str, result: Any, at: Array = None, strict: bool = True) -> Array:
        """A hook's result as numbers that broadcast to the expected shape.

        A strict result has a value for each point of `at`.
        """
        if (
            type(result) is type(at) is np.ndarray
            and result.dtype == at.dtype
            and result.shape == at.shape
        ):
            return result
        if isinstance(result, float):
            result = np.float64(result)
        elif type(result) is not np.ndarray or result.dtype.kind not in "fc":
            result = self._converted(hook, result)
        found, points = result.shape, shape_of(at)
        if found != points and (found or strict):
            wanted = np.broadcast_shapes(points, self._shape)
            fits = len(found) <= len(wanted) and all(
                n in (1, m) for n, m in zip(found[::-1], wanted[::-1], strict=False)
            )
            if not fits or (strict and np.broadcast_shapes(found, points) != found):
                raise self._plugin.fault(hook, f"returned shape {found} where {wanted} was due")
        if result.dtype.kind == "c" and not np.iscomplexobj(at):
            return result.real
        return result

    def _converted(self, hook: str, result: Any) -> Array:
        try:
            array = np.asarray(result)
            if array.dtype.kind in "biufc":
                return (array * 1.0)[()]
        except ValueError:
            pass
        raise self._plugin.fault(hook, f"returned {type(result).__name__}, not numbers")

    def _checked(self, hook: str, result: Any, at: Array = None, strict: bool = True) -> Array:
        """As `_numbers`, and free of NaN."""
        if type(result) is np.float64 and result == result and type(at) is not np.ndarray:
            return result
        values = self._numbers(hook, result, at, strict)
        least = np.minimum.reduce(values, None, initial=0) if values.shape else values
        if least != least:  # the minimum carries a NaN along, and needs no temporary
            point = np.broadcast_arrays(at, values)[0][np.isnan(values)].flat[0]
            where = "" if at is None else f" at {point:.6g}"
            raise self._plugin.fault(hook, f"returned NaN{where} for {self}")
        return values

    def _several(self, hook: str, result: Any, count: int | None, at: Array = None) -> list[Array]:
        """A hook's list of results, each checked."""
        try:
            items = list(result)
        except TypeError:
            raise self._plugin.fault(hook, "must return a sequence") from None
        if count is not None and len(items) != count:
            raise self._plugin.fault(hook, f"returned {len(items)} values where {count} were due")
        return [
            np.float64(item)
            if isinstance(item, float) and item == item
            else self._checked(hook, item, at, strict=False)
            for item in items
        ]

    def _mapped(self, change: Callable[[Array], Array], shape: tuple[int, ...]) -> Self:
        def mapped(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(mapped(item) for item in value)
            if isinstance(value, Distribution):
                return value._mapped(change, shape) if value._shape else value
            return change(value)

        part = type(self)(self._plugin, {k: mapped(v) for k, v in vars(self._p).items()}, shape)
        if "support" in self._known:  # which may have taken a search to find
            part._known["support"] = mapped(self._known["support"])
        return part

    def _flat(self, shape: tuple[int, ...]) -> Self:
        """Broadcast to `shape` and laid out as a flat batch."""
        if not self._shape:
            return self
        return self._mapped(lambda value: flatten(value, shape), (int(np.prod(shape)),))

    def _take(self, rows: Array) -> Self:
        """Some rows of a flat batch."""
        if not self._shape:
            return self
        shape = np.broadcast_to(False, self._shape)[rows].shape
        return self._mapped(lambda value: pick(value, rows), shape)

    def _structure(self) -> tuple[Any, ...]:
        """Distributions with equal structures can be stacked into one batch."""
        inner = [v._structure() for v in self.parameters.values() if isinstance(v, Distribution)]
        return (self._plugin, len(self.parameters), *inner)

    @classmethod
    def _stack(cls, members: Sequence[Self]) -> Self:
        def stacked(values: Sequence[Any]) -> Any:
            if isinstance(values[0], tuple):
                return tuple(stacked(column) for column in zip(*values, strict=True))
            if isinstance(values[0], Distribution):
                return values[0]._stack(values)
            return np.array(values)

        first = members[0]
        columns = {k: stacked([getattr(m._p, k) for m in members]) for k in vars(first._p)}
        return cls(first._plugin, columns, (len(members),))


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.size} values>"
    return str(value) if isinstance(value, Distribution) else number_text(value)
