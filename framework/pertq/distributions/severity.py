"""The distribution of one loss: each method is a plugin's hook, or the fallback for it."""

from typing import Any

import numpy as np

from pertq.arguments import as_floats, check_losses, read_order
from pertq.arrays import HUGE, TINY, Array, choose, every, plain, quietly, shape_of, some
from pertq.distributions import severity_fallbacks as fallbacks
from pertq.distributions import support_fallbacks
from pertq.distributions.distribution import Distribution
from pertq.errors import InputError


class Severity(Distribution):
    """The distribution of one loss L. Make one with `pertq.severity`.

    The methods mirror the hooks in `pertq.hookspecs` and take arrays. Each private twin skips the
    checks, and expects points inside the support and floating-point warnings turned off.
    """

    __slots__ = ()

    @quietly
    def cdf(self, x: Any) -> Array:
        """P(L <= x)."""
        return plain(self._anywhere("severity_cdf", check_losses(x), 0.0, 1.0))

    @quietly
    def pdf(self, x: Any) -> Array:
        """The density, atoms left out."""
        return plain(self._anywhere("severity_pdf", check_losses(x), 0.0, 0.0))

    @quietly
    def sf(self, x: Any) -> Array:
        """P(L > x), accurate far into the tail."""
        x, low = check_losses(x), self._support()[0]
        inside = self._sf(np.clip(x, np.maximum(low, TINY), HUGE))
        return plain(np.where(x < low, 1.0, np.where(x == np.inf, 0.0, inside)))

    @quietly
    def isf(self, q: Any) -> Array:
        """The smallest x with P(L > x) <= q."""
        q, (low, high) = as_floats(q, "q"), self._support()
        if not every((q >= 0) & (q <= 1)):
            raise InputError("q must lie between 0 and 1")
        inside = self._isf(choose((q > 0) & (q < 1), q, 0.5))
        return plain(np.where(q == 0, high, np.where(q == 1, low, inside)))

    @quietly
    def mean(self) -> Array:
        """E[L], which may be infinite."""
        if "mean" not in self._known:
            result = self._hook("severity_mean")
            if result is NotImplemented:
                result = fallbacks.mean(self)
            mean = self._checked("severity_mean", result, strict=False)
            self._known["mean"] = plain(np.broadcast_to(mean, self._shape))
        return self._known["mean"]

    @quietly
    def support(self) -> tuple[Array, Array]:
        """The smallest and the largest possible loss."""
        low, high = self._support()
        return plain(low), plain(high)

    @quietly
    def atoms(self) -> list[tuple[Array, Array]]:
        """Pairs (x, P(L = x)) for the values that have a probability of their own."""
        if "atoms" not in self._known:
            hook = "severity_atoms"
            pairs = self._hook(hook)
            if pairs is NotImplemented:
                pairs = support_fallbacks.atoms(self)
            if not isinstance(pairs, list | tuple):
                raise self._plugin.fault(hook, "must return a list of pairs")
            self._known["atoms"] = [tuple(map(plain, self._several(hook, p, 2))) for p in pairs]
        return list(self._known["atoms"])

    @quietly
    def breakpoints(self) -> list[Array]:
        """The points, as far as they are declared, where the density jumps or has a kink."""
        points = self._hook("severity_breakpoints")
        if points is NotImplemented:
            return []
        return [plain(point) for point in self._several("severity_breakpoints", points, None)]

    @quietly
    def censored_moments(self, x: Any, order: int) -> list[Array]:
        """E[(L/x)^k | L <= x] for k = 1 ... order; zero where no loss is that small."""
        x, (low, high), order = check_losses(x), self._support(), read_order(order)
        possible = (x > 0) & (self.cdf(x) > 0)
        at = np.minimum(x if every(possible) else np.where(possible, x, self.isf(0.5)), high)
        shrink = choose(possible, at / x, 0.0)
        moments = self._censored_moments(np.maximum(at, np.maximum(low, TINY)), order)
        return [plain(moment * shrink**k) for k, moment in enumerate(moments, 1)]

    @quietly
    def pdf_derivatives(self, x: Any, order: int) -> list[Array]:
        """x^k f^(k)(x) / f(x) for k = 1 ... order; zero where the density is."""
        x, order = check_losses(x), read_order(order)
        possible = (x > 0) & (self.pdf(x) > 0)
        if not some(possible):
            return [plain(np.zeros(np.shape(possible))) for _ in range(order)]
        at = x if every(possible) else np.where(possible, x, np.maximum(self.isf(0.5), TINY))
        return [plain(np.where(possible, d, 0.0)) for d in self._pdf_derivatives(at, order)]

    def _anywhere(self, hook: str, x: Array, below: float, above: float) -> Array:
        low, high = self._support()
        at = np.clip(x, np.maximum(low, TINY), np.minimum(high, HUGE))
        values = self._numbers(hook, self._hook(hook, at), at)
        # Formulas often give 0 * inf at the very ends of the support.
        outside = (x < low) | ((x <= low) & np.isnan(values))
        values = np.where(outside, below, np.where(x >= high, above, values))
        return np.clip(self._checked(hook, values, at), 0.0, 1.0 if above else np.inf)

    def _support(self) -> tuple[Array, Array]:
        support: tuple[Array, Array] | None = self._known.get("support")
        if support is None:
            result = self._hook("severity_support")
            if result is NotImplemented:
                result = support_fallbacks.support(self)
            low, high = self._several("severity_support", result, 2)
            if some(low < 0):
                raise self._negative()
            if shape_of(low) or shape_of(high):
                low, high = (np.broadcast_to(end, self._shape) for end in (low, high))
            support = self._known["support"] = (low, high)
        return support

    def _negative(self) -> InputError:
        return InputError(
            f"severity: {self} from {self._plugin.origin} has negative support, and a loss "
            "cannot be negative; shift it or truncate it at 0 in its own definition (for an "
            "atom at 0, let severity_support start there)"
        )

    def _refuse_negative_support(self) -> None:
        if "severity_support" in self._plugin.hooks:
            self._support()
        elif some(self._probe("severity_cdf", np.float64(-TINY)) > TINY**0.1) and some(
            self._probe("severity_cdf", np.float64(TINY)) > 0
        ):
            raise self._negative()

    def _probe(self, hook: str, x: Array) -> Array:
        """A required hook at points that may lie outside the support, so NaN is let through."""
        return self._numbers(hook, self._hook(hook, x), x)

    def _sf(self, x: Array) -> Array:
        high = self._support()[1]
        bounded = some(high < np.inf)
        at = np.minimum(x, high) if bounded else x
        result = self._hook("severity_sf", at)
        if result is NotImplemented:
            result = fallbacks.sf(self, at)
        if bounded:
            result = choose(x >= high, 0.0, self._numbers("severity_sf", result, at))
        return self._checked("severity_sf", result, at)

    def _pdf(self, x: Array) -> Array:
        return self._checked("severity_pdf", self._hook("severity_pdf", x), x)

    def _isf(self, q: Array) -> Array:
        result = self._hook("severity_isf", q)
        if result is NotImplemented:
            return fallbacks.isf(self, q)
        return self._checked("severity_isf", result, q)

    def _censored_moments(self, x: Array, order: int) -> list[Array]:
        result = self._hook("severity_censored_moments", x, order) if order else []
        if result is NotImplemented:
            return fallbacks.censored_moments(self, x, order)
        return self._several("severity_censored_moments", result, order, x)

    def _pdf_derivatives(self, x: Array, order: int) -> list[Array]:
        result = self._hook("severity_pdf_derivatives", x, order) if order else []
        if result is NotImplemented:
            return fallbacks.pdf_derivatives(self, x, order)
        return self._several("severity_pdf_derivatives", result, order, x)

    def _has_infinite_mean(self) -> Array:
        """A plugin may let a finite mean overflow, as SciPy does. Then the tail is thinning."""
        infinite = np.asarray(self.mean()) == np.inf
        if not some(infinite):
            return infinite
        median = self._isf(np.float64(0.5))
        median = np.where(median > 0, np.minimum(median, 1e100), 1.0)
        # Three points, since an S integrated from the density may underflow at the last.
        near, middle, far = (
            np.log(np.divide(self.sf(median * k), self.sf(median * k * 1e10)))
            for k in (1e60, 1e100, 1e190)
        )
        return infinite & ~((middle > 1.1 * near) & (far > 1.2 * middle)) & (far != 0)

    def _is_smooth(self) -> bool:
        """Whether the plugin gives its support, and declares no kink or atom above its start."""
        if "smooth" not in self._known:
            low, smooth = self._support()[0], "severity_support" in self._plugin.hooks
            for edge in self._edges():
                smooth = smooth and not some((edge > low) & (edge < np.inf))
            self._known["smooth"] = smooth
        return bool(self._known["smooth"])

    def _edges(self) -> list[Array]:
        """Every declared point at which the survival function is not smooth."""
        edges = self.breakpoints() if "severity_breakpoints" in self._plugin.hooks else []
        if "severity_atoms" in self._plugin.hooks:
            edges += [x for x, _ in self.atoms()]
        return [*edges, self._support()[1]]
