"""What the checks of severities and of frequencies share."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pertq.distributions.distribution import Kernel
from pertq.errors import PluginError
from pertq.numerics.arrays import Array

_Member = TypeVar("_Member", bound=Kernel)
TOLERANCE = 1e-7


class Mismatch(Exception):
    """A hook is wrong: the one being checked, unless another is named."""

    def __init__(self, message: str, hook: str = "") -> None:
        super().__init__(message)
        self.hook = hook


def with_only(member: _Member, hooks: Collection[str]) -> _Member:
    """The same distribution, with numerical fallbacks in the place of all other hooks."""
    kept = {name: hook for name, hook in member.plugin.hooks.items() if name in hooks}
    return type(member)(replace(member.plugin, hooks=kept), vars(member.p), member.shape)


def agree(found: Array, due: Array, slack: Array = 0.0) -> Array:
    return (found == due) | (np.isfinite(due) & (abs(found - due) <= TOLERANCE * abs(due) + slack))


def require(
    found: Array,
    due: Array,
    source: str,
    at: Array = None,
    slack: Array = 0.0,
    mistakes: Mapping[str, Array] | None = None,
) -> None:
    """`mistakes` maps the description of a common slip to the values that it would produce."""
    found, due, points = np.broadcast_arrays(found, due, np.nan if at is None else at)
    bad = ~agree(found, due, slack)
    if not bad.any():
        return
    where = "" if at is None else f" at {points[bad][0]:.6g}"
    message = f"gives {found[bad][0]:.9g}{where}, where {source} {due[bad][0]:.9g}"
    for mistake, values in (mistakes or {}).items():
        if np.allclose(found, values, rtol=1e-4, atol=0):
            raise Mismatch(f"{message}; {mistake}")
    raise Mismatch(message)


def on_points(member: _Member, call: Callable[[_Member, Any], Array], points: Array) -> Array:
    """`call` at each point in turn. Arrays of points and of parameters must give the same."""
    alone = np.stack([np.asarray(call(member, point)) for point in points], axis=-1)
    try:
        batch = call(member.stack([member] * 2), points[:, None])
    except PluginError as error:
        raise PluginError(f"{error} (with arrays, which hooks must accept)") from error
    parts = batch if isinstance(batch, list) else [batch]
    together = np.array([np.broadcast_to(part, (len(points), 2))[:, 1] for part in parts])
    if not np.allclose(together, alone, rtol=1e-4, atol=1e-6):
        raise Mismatch("gives other values for arrays than for single numbers")
    return alone
