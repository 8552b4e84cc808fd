"""Computing a wrapper's constants once for a distribution, not once for each call of a hook."""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

from pertq_distributions._shared import Parameters

_Result = TypeVar("_Result")


def once(derive: Callable[[Parameters], _Result]) -> Callable[[Parameters], _Result]:
    """Weak keys, unlike `functools.cache`, let a large batch be freed with its distribution."""
    known: WeakKeyDictionary[Parameters, _Result] = WeakKeyDictionary()

    def remembered(p: Parameters) -> _Result:
        if p not in known:
            known[p] = derive(p)
        return known[p]

    return remembered
