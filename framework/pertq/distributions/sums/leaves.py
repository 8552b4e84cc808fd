"""Two groups of parts added up, as one plain severity that is worked out member by member."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, cast
from weakref import WeakValueDictionary

import numpy as np

from pertq.distributions.distribution import ByValue
from pertq.distributions.family import Family, list_names, real
from pertq.distributions.pieces.parts import Atom, Part, Range
from pertq.distributions.plugin import Plugin
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics.arrays import Array, flatten, pick, rows_by_key, shape_of, some

_FAMILY = Family("sum", {"member": real()})


class Member(Protocol):
    """The sum of two groups of parts, each of which is one model with the mass 1."""

    low: float
    high: float
    kinks: Array

    def __init__(self, first: Sequence[Any], second: Sequence[Range]) -> None: ...
    def mean(self) -> Array: ...
    @staticmethod
    def hooks(members: Sequence[Any]) -> dict[str, Callable[..., Any]]: ...


class _Sum(SeverityKernel):
    __slots__ = ()

    def __str__(self) -> str:
        return "a sum of losses"


# The methods cut a batch anew at each step, so members are remembered by value: while a batch holds
# them, and the latest a little longer.
_known: WeakValueDictionary[Hashable, Member] = WeakValueDictionary()
_latest: deque[Member] = deque(maxlen=256)


def shape_of_parts(parts: Sequence[Part]) -> tuple[int, ...]:
    return np.broadcast_shapes(*{shape_of(number) for part in parts for number in _numbers(part)})


def _numbers(part: Part) -> list[Array]:
    """All that can differ between the members of a batch."""
    if isinstance(part, Atom):
        return list(part)
    leaf = cast(SeverityKernel, part.leaf)
    own = [v for k, v in vars(leaf.p).items() if k not in list_names(leaf.plugin.family)]
    if not all(isinstance(value, float | np.ndarray) for value in own):  # it holds a distribution
        own = [np.arange(np.prod(leaf.shape)).reshape(leaf.shape)]
    return [*part[1:], *own]


def joined(kind: type[Member], first: Sequence[Part], second: Sequence[Range]) -> list[Range]:
    """The part of a sum in which one term is in `first`, and the other in `second`."""
    mass = sum(part.mass for part in first) * sum(part.mass for part in second)
    if not some(mass > 0):
        return []
    shape, both = shape_of_parts([*first, *second]), [*first, *second]
    numbers = [flatten(n, shape) for part in both for n in _numbers(part) if shape_of(n)]
    # A member without this part borrows another's, which its weight of 0 makes harmless.
    live = np.broadcast_to(mass > 0, shape).ravel()
    rows = np.where(live, np.arange(len(live)), live.argmax())
    lines = np.column_stack([np.zeros(len(live)), *numbers])[rows]
    _, leaders, places = np.unique(lines, axis=0, return_index=True, return_inverse=True)
    flat = [[_flat(part, shape) for part in group] for group in (first, second)]
    members = [_member(kind, *(_row_of(group, row) for group in flat)) for row in rows[leaders]]
    leaf = _Sum(_plugin(kind, members), {"member": 1.0 * places.reshape(shape)}, shape)
    return [Range.whole(leaf).moved(mass, 1.0, 0.0)]


def _flat(part: Part, shape: tuple[int, ...]) -> Part:
    if isinstance(part, Atom):
        return Atom(*(flatten(number, shape) for number in part))
    return Range(part.leaf.flat(shape), *(flatten(number, shape) for number in part[1:]))


def _row_of(group: Sequence[Part], row: int) -> list[Part]:
    parts = [
        Atom(*(pick(number, row) for number in part))
        if isinstance(part, Atom)
        else Range(part.leaf.take(row), *(pick(number, row) for number in part[1:]))
        for part in group
    ]
    mass = sum(part.mass for part in parts)
    return [part.moved(1 / mass, 1.0, 0.0) for part in parts if part.mass > 0]


def _member(kind: type[Member], first: list[Part], second: list[Part]) -> Member:
    key = kind, tuple(map(_key, first)), tuple(map(_key, second))
    if (member := _known.get(key)) is None:
        member = _known[key] = kind(first, cast(list[Range], second))
        _latest.append(member)
    return member


def _key(part: Part) -> Hashable:
    if isinstance(part, Atom):
        return tuple(map(float, part))
    leaf = cast(SeverityKernel, part.leaf)
    inner = leaf.hook("member")
    return ByValue(leaf) if inner is NotImplemented else inner, *map(float, part[1:])


def _plugin(kind: type[Member], members: list[Member]) -> Plugin:
    """An unlisted family whose one parameter is a place among these members."""
    ends = np.array([(member.low, member.high) for member in members]).T
    count = max(len(member.kinks) for member in members)
    kinks = np.array([np.resize(member.kinks, count) for member in members]).T

    def mean(p: Any) -> Array:
        return by_member(lambda i, zero: [members[i].mean() + zero], 0.0, p.member)[0]

    hooks = kind.hooks(members) | {
        "member": lambda p: members[int(p.member)],
        "severity_mean": mean,
        "severity_support": lambda p: list(ends[:, np.intp(p.member)]),
        "severity_breakpoints": lambda p: list(kinks[:, np.intp(p.member)]),
    }
    return Plugin(_FAMILY, "severity", hooks, lambda: "pertq", (_plugin, ()), "sum", True)


def by_member(compute: Callable[[int, Array], Array], x: Array, member: Array) -> list[Array]:
    """compute(a member's place, its own x) gives a list of results, and so does this."""
    x, member = np.broadcast_arrays(x, np.intp(member))
    points, places = x.ravel(), member.ravel()
    groups = rows_by_key(places, np.arange(len(places)))
    if not groups:
        return [np.reshape(line, x.shape) for line in compute(0, points)]
    found = np.concatenate([compute(places[rows[0]], points[rows]) for rows in groups], axis=-1)
    results = np.empty_like(found)
    results[:, np.concatenate(groups)] = found
    return list(results.reshape(len(results), *x.shape))
