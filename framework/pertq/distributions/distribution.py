"""What severities, frequencies and distortions share.

Each has two sides. The `Distribution` is what users and plugins see: it checks its arguments. Its
`Kernel` is the interface for the rest of the core: it trusts its arguments, expects floating-point
warnings to be off, and can be cut into batches.
"""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from pertq.distributions.family import list_names, numbered
from pertq.distributions.list_text import short_list, whole_list
from pertq.distributions.plugin import Plugin
from pertq.errors import PertqError
from pertq.numerics.arrays import Array, flatten, pick, shape_of, some
from pertq.support.arguments import common_shape, digest, number_text


class _Parameters(SimpleNamespace):
    """The `p` of the hooks. It hashes by identity, so that a plugin can cache what it derives."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__  # type: ignore[assignment]


class Kernel:
    """A plugin with checked parameters, and guarded calls of its hooks."""

    __slots__ = ("_known", "p", "plugin", "shape")

    def __init__(self, plugin: Plugin, values: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self.plugin, self.p, self.shape = plugin, _Parameters(**values), shape
        self._known: dict[str, Any] = {}

    @property
    def parameters(self) -> dict[str, Any]:
        family, values = self.plugin.family, vars(self.p)
        if family.repeated:
            groups = list(zip(*values.values(), strict=True))
            flat = [value for group in groups for value in group]
            values = dict(zip(numbered(family.parameters, len(groups)), flat, strict=True))
        return {k: float(v) if isinstance(v, np.floating) else v for k, v in values.items()}

    def __str__(self) -> str:
        return self.spec(short_list)

    def spec(self, list_text: Callable[[Array], str]) -> str:
        """The distribution as text, with its lists written by this function."""
        family, arguments = self.plugin.family, []
        positional = True  # leading distributions and lists, and a repeated family, need no names
        for name, value in self.parameters.items():
            is_list = name in list_names(family)
            positional &= family.repeated or is_list or isinstance(value, Distribution)
            text = list_text(value) if is_list else _text(value, list_text)
            arguments.append(text if positional else f"{name}={text}")
        spec = f"{family.name}({', '.join(arguments)})"
        return spec if self.plugin.unnamed is None else f"<a Python object: {spec}>"

    def hook(self, name: str, *arguments: Any) -> Any:
        """Call a hook; `NotImplemented` if the plugin lacks it or declines."""
        function = self.plugin.hooks.get(name)
        if function is None:
            return NotImplemented
        try:
            return function(*arguments, self.p)
        except PertqError:
            raise
        except Exception as error:
            raise self.plugin.fault(name, f"raised {type(error).__name__}: {error}") from error

    def numbers(self, hook: str, result: Any, at: Array = None, strict: bool = True) -> Array:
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
            wanted = np.broadcast_shapes(points, self.shape)
            fits = len(found) <= len(wanted) and all(
                n in (1, m) for n, m in zip(found[::-1], wanted[::-1], strict=False)
            )
            if not fits or (strict and np.broadcast_shapes(found, points) != found):
                raise self.plugin.fault(hook, f"returned shape {found} where {wanted} was due")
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
        raise self.plugin.fault(hook, f"returned {type(result).__name__}, not numbers")

    def checked(self, hook: str, result: Any, at: Array = None, strict: bool = True) -> Array:
        """As `_numbers`, and free of NaN."""
        if type(result) is np.float64 and result == result and type(at) is not np.ndarray:
            return result
        values = self.numbers(hook, result, at, strict)
        least = np.minimum.reduce(values, None, initial=0) if values.shape else values
        if least != least:  # the minimum carries a NaN along, and needs no temporary
            point = np.broadcast_arrays(at, values)[0][np.isnan(values)].flat[0]
            where = "" if at is None else f" at {point:.6g}"
            raise self.plugin.fault(hook, f"returned NaN{where} for {self}")
        return values

    def several(self, hook: str, result: Any, count: int | None, at: Array = None) -> list[Array]:
        """A hook's list of results, each checked."""
        try:
            items = list(result)
        except TypeError:
            raise self.plugin.fault(hook, "must return a sequence") from None
        if count is not None and len(items) != count:
            raise self.plugin.fault(hook, f"returned {len(items)} values where {count} were due")
        return [
            np.float64(item)
            if isinstance(item, float) and item == item
            else self.checked(hook, item, at, strict=False)
            for item in items
        ]

    def _rebatched(self, value_of: Callable[[str], Any], shape: tuple[int, ...]) -> Self:
        """The same family and lists, with new values of the other parameters."""
        lists = list_names(self.plugin.family)
        values = {k: v if k in lists else value_of(k) for k, v in vars(self.p).items()}
        made = type(self)(self.plugin, values, shape)
        if len(lists) == len(values):
            made.p = self.p  # and with it what the plugin has derived from the lists
        return made

    def _mapped(self, change: Callable[[Array], Array], shape: tuple[int, ...]) -> Self:
        def mapped(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(mapped(item) for item in value)
            if isinstance(value, Distribution):
                return value._around(value._kernel._mapped(change, shape)) if value.shape else value
            return change(value)

        part = self._rebatched(lambda name: mapped(getattr(self.p, name)), shape)
        if "support" in self._known:  # which may have taken a search to find
            part._known["support"] = mapped(self._known["support"])
        return part

    def flat(self, shape: tuple[int, ...]) -> Self:
        """Broadcast to `shape` and laid out as a flat batch."""
        if not self.shape:
            return self
        return self._mapped(lambda value: flatten(value, shape), (int(np.prod(shape)),))

    def take(self, rows: Array) -> Self:
        """Some rows of a flat batch."""
        if not self.shape:
            return self
        shape = np.broadcast_to(False, self.shape)[rows].shape
        return self._mapped(lambda value: pick(value, rows), shape)

    def structure(self) -> tuple[Any, ...]:
        """Distributions with equal structures can be stacked into one batch."""
        inner = [
            v._kernel.structure() for v in self.parameters.values() if isinstance(v, Distribution)
        ]
        return (self.plugin, len(self.parameters), *inner, *self.list_keys())

    def identity(self) -> tuple[Any, ...]:
        """Equal, and hashable, for the same family with the same parameters."""
        if "identity" not in self._known:
            family = self.plugin.family
            values = [v for name, v in self.parameters.items() if name not in list_names(family)]
            keys = [*map(_identity, values), *self.list_keys()]
            self._known["identity"] = (family.name, self.plugin.unnamed, *keys)
        identity: tuple[Any, ...] = self._known["identity"]
        return identity

    def caution(self) -> tuple[str, Array] | None:
        """What its family or a nested one has against these parameters, and for which members."""
        for message, applies in self.plugin.family.cautions.items():
            if some(doubtful := applies(self.p)):
                return f"{self.plugin.family.name}: {message}", doubtful
        for value in vars(self.p).values():
            if type(value) is not np.float64:
                for part in value if type(value) is tuple else (value,):
                    if isinstance(part, Distribution) and (found := part._kernel.caution()):
                        return cast(tuple[str, Array], found)
        return None

    def list_keys(self) -> list[bytes]:
        """A short key for each parameter that is a list."""
        if "lists" not in self._known:
            names = sorted(list_names(self.plugin.family))
            self._known["lists"] = [digest(getattr(self.p, name)) for name in names]
        keys: list[bytes] = self._known["lists"]
        return keys

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        def stacked(values: Sequence[Any]) -> Any:
            if isinstance(values[0], tuple):
                return tuple(stacked(column) for column in zip(*values, strict=True))
            if isinstance(values[0], Distribution):
                return values[0]._around(values[0]._kernel.stack([v._kernel for v in values]))
            return np.array(values)

        return members[0]._rebatched(
            lambda name: stacked([getattr(member.p, name) for member in members]), (len(members),)
        )


_Kernel = TypeVar("_Kernel", bound=Kernel)


class ByValue(Generic[_Kernel]):
    """A kernel as the key of a cache: equal to those of the same plugins and parameters."""

    def __init__(self, kernel: _Kernel) -> None:
        self.kernel, self._key = kernel, (kernel.structure(), kernel.identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


class Distribution(Generic[_Kernel]):
    """An immutable member of a family; with array parameters, a batch of members."""

    __slots__ = ("_kernel",)
    _kernel_type: type[_Kernel]

    def __init__(self, plugin: Plugin, values: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        for value in values.values():
            if type(value) is not np.float64:
                for part in value if type(value) is tuple else (value,):
                    if type(part) is np.ndarray:
                        part.flags.writeable = False
        self._kernel = self._kernel_type(plugin, values, shape)

    @classmethod
    def _around(cls, kernel: _Kernel) -> Self:
        made = cls.__new__(cls)
        made._kernel = kernel
        return made

    @property
    def name(self) -> str:
        """The name of the family."""
        return self._kernel.plugin.family.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, defaults included."""
        return self._kernel.parameters

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return self._kernel.shape

    def __repr__(self) -> str:
        return str(self._kernel)

    def __str__(self) -> str:
        return self._kernel.spec(whole_list)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(self._kernel.identity())

    def _fitting(self, points: Array, name: str) -> Array:
        """The argument of a method, unless its shape and that of the parameters disagree."""
        if self._kernel.shape and shape_of(points):
            common_shape({name: points.shape, "the batch of parameters": self._kernel.shape})
        return points

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._kernel.plugin, vars(self._kernel.p), self.shape)


def kernel_of(distribution: Distribution[_Kernel]) -> _Kernel:
    return distribution._kernel


def _identity(value: Any) -> Any:
    if isinstance(value, Distribution):
        return value._kernel.identity()
    return (value.shape, digest(value)) if isinstance(value, np.ndarray) else value


def _text(value: Any, list_text: Callable[[Array], str]) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.size} values>"
    return value._kernel.spec(list_text) if isinstance(value, Distribution) else number_text(value)
