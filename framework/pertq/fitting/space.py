"""A family's free parameters as unbounded coordinates, and where to start a search in them."""

import math
from collections.abc import Callable
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from pertq.distributions import build
from pertq.distributions.family import Domain
from pertq.distributions.plugin import Plugin
from pertq.distributions.registry import find_plugin
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.distributions.specs import parser
from pertq.errors import InputError
from pertq.numerics.arrays import Array, quietly
from pertq.support.arguments import shown, tidy

_MOST_STARTS = 1500
_LEAST_CHANCE = 1e-200  # so that the far tail of a truncated severity still fits in a float
_LEAST_CHANCE_FROM_CDF = 1e-6  # 1 - cdf has too few digits below this
_LEAST_DENSITY = 1e-307  # digits are lost below this
_MOST_OUTLIERS = 16
# Their likelihood is highest where they end at the largest loss, which denies any larger one.
_BOUNDED = ("constant", "uniform", "triangular", "pert", "beta", "mbbefd")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def why_unfittable(plugin: Plugin) -> str:
    """Nothing, if a search of the likelihood can fit this severity."""
    family, hooks = plugin.family, plugin.hooks
    if family.repeated or any(domain.nested for domain in family.parameters.values()):
        return "wraps other severities"
    if "severity_table" in hooks or any(domain.listed for domain in family.parameters.values()):
        return "is a list of values"
    if plugin.built_in and family.name in _BOUNDED:
        return "allows no loss above a fixed amount"
    return ""


class Space:
    """The members of a family that a search may reach. A point is a row of coordinates.

    `family` is a name, or a spec that holds some parameters fixed: `loggamma(scale=1)`.
    """

    def __init__(self, family: object, threshold: float) -> None:
        name, self.fixed = _name_and_fixed(family)
        self.plugin, self.threshold = find_plugin(name, "severity"), threshold
        self.name, declared = self.plugin.family.name, self.plugin.family
        if why := why_unfittable(self.plugin):
            raise InputError(
                f"{self.name} {why} and cannot be fitted; name a plain family "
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

    def starts(self, amounts: Array, merit: Callable[[Array], Array]) -> Array:
        """Every parameter as a pure number, an amount, its logarithm and its reciprocal.

        A family does not say which of these a parameter is, so each is tried in each role. The
        starts of the highest merit come first.
        """
        low, middle, high = np.quantile(amounts, [0, 0.5, 0.9])
        money = [0.7 * low, middle, high, (high - low) / 4, 1 / middle]
        sizes = [0.1, 0.4, 1.2, 4.0, *money]
        choices = [_start_coordinates(d, sizes, math.log(middle)) for d in self.free.values()]
        if math.prod(map(len, choices)) <= _MOST_STARTS:
            points = np.array(list(product(*choices)))
            return points[np.argsort(-merit(points), kind="stable")]
        # With too many to try, the best of a random few are improved one parameter at a time.
        random = np.random.default_rng(0)
        points = np.column_stack([random.choice(c, 50 * len(choices)) for c in choices])
        merits = merit(points)
        for _ in choices[1:]:
            varied = {
                (*point[:axis], value, *point[axis + 1 :])
                for point in points[np.argsort(-merits, kind="stable")[:3]]
                for axis, values in enumerate(choices)
                for value in values
            }
            if fresh := sorted(varied - set(map(tuple, points))):
                points, merits = np.r_[points, fresh], np.r_[merits, merit(np.array(fresh))]
        return points[np.argsort(-merits, kind="stable")]

    @quietly
    def evaluate(
        self, points: Array, function: Callable[["Trial", Array], Array], alike: bool = False
    ) -> Array:
        """function(members, their rows) at the valid points, and -inf at the others.

        A search strays outside a family's rules, which must cost one point and not the batch.
        Points that are all `alike` share one member.
        """
        values, good = self.parameters(points), np.ones(len(points), bool)
        for name, domain in self.free.items():
            good &= domain.holds(values[name])
        for rule in self.plugin.family.rules.values():
            good &= rule(SimpleNamespace(**values))
        rows, result = np.flatnonzero(good), np.full(len(points), -np.inf)
        if rows.size:
            members = rows[:1] if alike else rows
            values |= {name: values[name][members] for name in self.free}
            result[rows] = function(Trial(SeverityKernel(self.plugin, values, members.shape)), rows)
        return np.where(np.isfinite(result), result, -np.inf)


class Trial:
    """A batch of members whose hooks are called unchecked, so one that fails just gives NaN."""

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

    def log_pdf(self, x: Array) -> Array:
        """At a rising column of amounts, of which a few may be too large for a float's density.

        There the slope of the logarithm is integrated on from the last amount that is not.
        """
        density = self.pdf(x)
        logs = np.log(density)
        if not (density[-1] < _LEAST_DENSITY).any() or len(x) < 2:
            return logs
        top = slice(-_MOST_OUTLIERS - 1, None)
        lost, ends = density[top] < _LEAST_DENSITY, np.log(x[top])
        columns = np.flatnonzero(lost[-1] & ~lost[0] & (x[-1] < self._support[1]))
        if not columns.size or "severity_pdf_derivatives" not in self._hooks:
            return logs
        first = int(lost[:, columns].any(axis=1).argmax()) - 1
        half, middle = np.diff(ends[first:], axis=0) / 2, (ends[first + 1 :] + ends[first:-1]) / 2
        nodes = np.exp(middle + half * _NODES).reshape(-1, 1)
        slopes = self._sev.take(columns).hook("severity_pdf_derivatives", nodes, 1)
        if slopes is not NotImplemented:
            slope = np.broadcast_to(slopes[0], (len(nodes), len(columns)))
            rises = half * (_WEIGHTS @ slope.reshape(len(half), len(_NODES), -1))
            for row, rise in enumerate(rises, -len(rises)):
                carried = np.minimum(logs[row - 1, columns] + rise, math.log(_LEAST_DENSITY))
                logs[row, columns] = np.where(lost[row, columns], carried, logs[row, columns])
        return logs

    def between(self, starts: Array, end: float) -> Array:
        """P(start <= L < end) for a column of starts, from whichever tail has the digits."""
        x = np.append(starts, end)[:, None]
        above = self._chance("severity_sf", x, 1.0)
        chance = above[:-1] - above[-1]
        if (chance > 0.01).all():
            return chance
        below = self._chance("severity_cdf", x, 0.0) if (above[:-1] >= 0.5).any() else 1 - above
        chance = np.where(above[:-1] < 0.5, chance, below[-1] - below[:-1])
        least = _LEAST_CHANCE if "severity_sf" in self._hooks else _LEAST_CHANCE_FROM_CDF
        enough = np.maximum(least, 1e-6 * np.minimum(above[:-1], below[-1]))
        return np.where(chance > enough, chance, np.nan)

    def within(self, intervals: Array) -> Array:
        """The chance of each interval, given as a row with its two ends."""
        ends, places = np.unique(intervals, return_inverse=True)
        low, high = places.reshape(-1, 2).T
        above = self._chance("severity_sf", ends[:, None], 1.0)
        chance = above[low] - above[high]
        if (faint := (chance < 1e-4) & (above[low] > 0.5)).any():
            below = self._chance("severity_cdf", ends[:, None], 0.0)
            chance = np.where(faint, below[high] - below[low], chance)
        return chance

    def _chance(self, hook: str, x: Array, at_zero: float) -> Array:
        """Hooks are spared 0 and infinity, at which some of them are slow."""
        chance = np.where(x > 0, 1 - at_zero, at_zero) * np.ones(self._sev.shape)
        inside = np.flatnonzero((x > 0) & (x < np.inf))
        if inside.size:
            found = self._sev.probe_within(hook, x[inside], self._support, at_zero, 1 - at_zero)
            chance[inside] = np.where(x[inside] <= self._support[0], at_zero, found.clip(0, 1))
        return chance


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
    """The parameter at the coordinate t.

    An end that belongs to the domain is reached by a square, which turns back there, so that a
    maximum on that end is a smooth one in t.
    """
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
