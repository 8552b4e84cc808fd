"""The parameters of a distribution, nested ones included, and how each of them is moved."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

from pertq.distributions.build import from_parameters
from pertq.distributions.distribution import Distribution, kernel_of
from pertq.distributions.family import Domain, positive
from pertq.errors import InputError

_Build = Callable[[Any], Distribution[Any]]


class Parameter(NamedTuple):
    name: str  # such as "severity.body.mu"
    value: float
    domain: Domain
    moved: _Build  # the outermost distribution with another value here; raises `InputError`
    note: str = ""


def parameters_of(
    distribution: Distribution[Any], name: str, outer: _Build = lambda inner: inner
) -> Iterator[Parameter]:
    """Those that can move. An infinite one, such as a limit that was left out, cannot."""
    plugin, values = kernel_of(distribution).plugin, distribution.parameters
    slots = dict(zip(values, cycle(plugin.family.parameters.items()), strict=False))

    def changed(key: str, value: Any) -> Distribution[Any]:
        return outer(from_parameters(plugin, values | {key: value}))

    def scaled(key: str, factor: float) -> Distribution[Any]:
        return changed(key, values[key] * factor)

    def reweighted(key: str, others: list[str], weight: float) -> Distribution[Any]:
        rest = sum(values[other] for other in others)
        left = max(rest + values[key] - weight, 0.0)
        shares = {k: left * (values[k] / rest if rest else 1 / len(others)) for k in others}
        return outer(from_parameters(plugin, values | shares | {key: weight}))

    for key, (declared, domain) in slots.items():
        value, label = values[key], f"{name}.{key}"
        others = [k for k, (same, _) in slots.items() if same == declared and k != key]
        if domain.nested:
            yield from parameters_of(value, label, partial(changed, key))
        elif domain.listed:
            if _has_a_scale(distribution, key):
                note = "a factor on all the values"
                yield Parameter(label, 1.0, positive(), partial(scaled, key), note)
        elif others and domain.high == 1 and abs(value + sum(values[k] for k in others) - 1) < 1e-2:
            note = "the other weights give way in proportion"
            yield Parameter(label, value, domain, partial(reweighted, key, others), note)
        elif math.isfinite(value):
            yield Parameter(label, value, domain, partial(changed, key))


def _has_a_scale(distribution: Distribution[Any], key: str) -> bool:
    """Amounts do. A factor on weights changes nothing, and one on probabilities is refused."""
    values = distribution.parameters
    try:
        scaled: Any = from_parameters(
            kernel_of(distribution).plugin, values | {key: values[key] * 1.01}
        )
    except InputError:
        return False
    original: Any = distribution
    if original.mean() == math.inf:
        return True
    return not math.isclose(scaled.mean(), original.mean(), rel_tol=1e-9)
