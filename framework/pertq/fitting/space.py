"""A family's free parameters as unbounded coordinates, and where to start a search in them."""

import math
from collections.abc import Callable
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from pertq.distributions import build
from pertq.distributions.family import Domain, Family
from pertq.distributions.registry import find_plugin
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.distributions.specs import parser
from pertq.errors import InputError
from pertq.numerics.arrays import Array, quietly
from pertq.support.arguments import shown, tidy

_MOST_STARTS = 7000
_LEAST_CHANCE = 1e-200  # so that the far tail of a truncated severity still fits in a float
_LEAST_CHANCE_FROM_CDF = 1e-6  # 1 - cdf has too few digits below this


def can_be_fitted(family: Family) -> bool:
    return not family.repeated and not any(d.nested for d in family.parameters.values())


class Space:
    """The members of a family that a search may reach. A point is a row of coordinates.

    `family` is a name, or a spec that holds some parameters fixed: `loggamma(scale=1)`.
    """

    def __init__(self, family: object, threshold: float) -> None:
        name, self.fixed = _name_and_fixed(family)
        self.plugin, self.threshold = find_plugin(name, "severity"), threshold
        self.name, declared = self.plugin.family.name, self.plugin.family
        if not can_be_fitted(declared):
            raise InputError(
                f"{self.name} wraps other severities and cannot be fitted; name a plain family "
                "such as lognormal, with a threshold to truncate it"
            )
        for key in list(self.fixed):
            spelt = next((n for n in declared.parameters if n.lower() == key.lower()), None)
            if spelt is None:
                raise InputError(f"{self.name} has no parameter {key!r}; see {declared.signature}")
            self.fixed[spelt] = declared.parameters[spelt].check(self.fixed.pop(key), spelt)
        end = declared.lower_end
        if end and end not in self.fixed and declared.parameters[end].holds(threshold):
            self.fixed[end] = np.float64(threshold)
        self.free = {n: d for n, d in declared.parameters.items() if n not in self.fixed}
        if whole := [name for name, domain in self.free.items() if domain.whole]:
            raise InputError(
                f"{self.name}: {whole[0]} is a whole number and cannot be fitted; "
                f"give it, as in {self.name}({whole[0]}=2)"
            )

    @property
    def largest_units(self) -> Array:
        """A step of 1 in a logarithm is already a long one."""
        return np.array([3.0 if _is_logarithmic(d) else np.inf for d in self.free.values()])

    def units_at(self, points: Array) -> Array:
        """A first guess at each coordinate's natural length."""
        return np.where(np.isinf(self.largest_units) & (points != 0), abs(points) / 4, 0.5)

    @quietly
    def parameters(self, points: Array) -> dict[str, Array]:
        free = zip(self.free.items(), np.moveaxis(points, -1, 0), strict=True)
        values = self.fixed | {name: _value(domain, t) for (name, domain), t in free}
        return {name: values[name] for name in self.plugin.family.parameters}

    def severity(self, points: Array) -> Severity:
        return build.severity(self.name, **self.parameters(points))

    def from_threshold(self, severity: Severity) -> Severity:
        """The losses from the threshold up."""
        if np.all(severity.support()[0] >= self.threshold):
            return severity
        return build.severity("truncated", severity, lower=self.threshold)

    def starts(self, amounts: Array) -> Array:
        """Every parameter as a pure number, an amount, its logarithm and its reciprocal.

        A family does not say which of these a parameter is, so each is tried in each role.
        """
        low, middle, high = np.quantile(amounts, [0, 0.5, 0.9])
        money = [0.7 * low, middle, high, (high - low) / 4, 1 / middle]
        sizes = [0.1, 0.4, 1.2, 4.0, *money]
        choices = [_start_coordinates(d, sizes, math.log(middle)) for d in self.free.values()]
        if math.prod(map(len, choices)) <= _MOST_STARTS:
            return np.array(list(product(*choices)))
        random = np.random.default_rng(0)
        return np.column_stack([random.choice(values, _MOST_STARTS) for values in choices])

    @quietly
    def evaluate(self, points: Array, function: Callable[["Trial", Array], Array]) -> Array:
        """function(members, their rows) at the valid points, and -inf at the others.

        A search strays outside a family's rules, which must cost one point and not the batch.
        """
        values, good = self.parameters(points), np.ones(len(points), bool)
        for name, domain in self.free.items():
            good &= domain.holds(values[name])
        for rule in self.plugin.family.rules.values():
            good &= rule(SimpleNamespace(**values))
        rows, result = np.flatnonzero(good), np.full(len(points), -np.inf)
        if rows.size:
            values |= {name: values[name][rows] for name in self.free}
            result[rows] = function(Trial(SeverityKernel(self.plugin, values, rows.shape)), rows)
        return np.where(np.isfinite(result), result, -np.inf)


class Trial:
    """A batch of members seen through their raw hooks, where NaN means "not this one"."""

    def __init__(self, sev: SeverityKernel) -> None:
        self._sev, self._hooks = sev, sev.plugin.hooks
        support = sev.hook("severity_support")
        self._declared = support is not NotImplemented
        self._support = support if self._declared else (0.0, np.inf)

    def pdf(self, x: Array) -> Array:
        density = self._sev.probe_within("severity_pdf", x, self._support, 0.0, 0.0)
        if not self._declared:  # outside its support a formula leaves [0, 1]
            return np.where(abs(self._sev.probe("severity_cdf", x) - 0.5) <= 0.5, density, 0.0)
        return density * (self._support[0] >= 0) if np.any(self._support[0] < 0) else density

    def between(self, start: Array, end: Array) -> Array:
        """P(start <= L < end), from whichever tail has the digits."""
        (below, above), (up_to, beyond) = self._tails(start), self._tails(end)
        chance = np.where(above < 0.5, above - beyond, up_to - below)
        least = _LEAST_CHANCE if "severity_sf" in self._hooks else _LEAST_CHANCE_FROM_CDF
        return np.where(chance > np.maximum(least, 1e-6 * np.minimum(above, up_to)), chance, np.nan)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        x = np.where(x <= self._support[0], -np.inf, x)[()]
        cdf = np.clip(self._sev.probe_within("severity_cdf", x, self._support, 0.0, 1.0), 0, 1)
        return cdf, np.clip(self._sev.probe_within("severity_sf", x, self._support, 1.0, 0.0), 0, 1)


def _name_and_fixed(family: object) -> tuple[str, dict[str, Array]]:
    if not isinstance(family, str) or not tidy(family):
        raise InputError(f"severity must be a family's name such as lognormal, not {shown(family)}")
    if "(" not in family:
        return tidy(family), {}
    call = parser.parse(family, "severity")
    if not all(key and isinstance(value, parser.Number) for key, value in call.arguments):
        raise InputError(
            f"severity {shown(family)}: give just the family's name, {call.name}, or name the "
            "parameters to hold fixed, as in loggamma(scale=1)"
        )
    keys = [str(key) for key, _ in call.arguments]
    return call.name, dict(zip(keys, parser.values_of(call), strict=True))


def _closed(domain: Domain) -> tuple[bool, bool]:
    low, high = math.isfinite(domain.low), math.isfinite(domain.high)
    return low and domain.ends[0] == "[", high and domain.ends[1] == "]"


def _is_logarithmic(domain: Domain) -> bool:
    low, high = math.isfinite(domain.low), math.isfinite(domain.high)
    return (low and high) or ((low or high) and not any(_closed(domain)))


def _value(domain: Domain, t: Array) -> Array:
    """An end that belongs to the domain is a fold, so a maximum on it is an ordinary one."""
    low, high, closed = domain.low, domain.high, any(_closed(domain))
    if math.isfinite(low) and math.isfinite(high):
        return low + (high - low) * (np.sin(t) ** 2 if closed else expit(t))
    if not (math.isfinite(low) or math.isfinite(high)):
        return t
    distance = t * t if closed else np.exp(t)
    return low + distance if math.isfinite(low) else high - distance


def _start_coordinates(domain: Domain, sizes: list[float], log_amount: float) -> Array:
    closed = any(_closed(domain))
    if math.isfinite(domain.low) and math.isfinite(domain.high):
        return np.array([0.2, 0.6, 1.0, 1.4] if closed else [-4.0, -1.0, 0.0, 1.0, 4.0])
    if math.isfinite(domain.low) or math.isfinite(domain.high):
        return np.sqrt(sizes) if closed else np.log(sizes)
    return np.array([0.0, -0.4, log_amount, -log_amount, *sizes])
