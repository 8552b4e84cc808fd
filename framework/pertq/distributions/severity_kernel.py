"""A severity as the core uses it: each method is a plugin's hook, or the fallback for it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pertq.distributions.distribution import Kernel
from pertq.distributions.fallbacks import moments
from pertq.distributions.fallbacks import severity as fallbacks
from pertq.distributions.fallbacks import support as support_fallbacks
from pertq.distributions.fallbacks.loss import by_chunks
from pertq.distributions.pieces.composition import Composition
from pertq.distributions.pieces.parts import Range
from pertq.errors import AccuracyError, InputError
from pertq.formulas import Partly
from pertq.numerics.arrays import (
    HUGE,
    TINY,
    Array,
    choose,
    every,
    larger,
    plain,
    shape_of,
    smaller,
    some,
)

_Result = TypeVar("_Result")


class SeverityKernel(Kernel):
    """A method named `..._inside` is the quicker twin for points inside the support."""

    __slots__ = ()

    def cdf(self, x: Array) -> Array:
        if self.is_wrapper() and self.declares_atoms():  # its lowest may be a rounding above x
            return np.where(x >= self.support()[1], 1.0, smaller(self.composition().cdf(x), 1.0))[
                ()
            ]
        return self._anywhere("severity_cdf", x, 1.0)

    def pdf(self, x: Array) -> Array:
        return self._anywhere("severity_pdf", x, 0.0)

    def sf(self, x: Array) -> Array:
        low = self.support()[0]
        if every((x > low) & (x > TINY) & (x < HUGE)):
            return self.sf_inside(x)
        if self.is_wrapper() and self.declares_atoms():
            return np.where(x < low * (1 - 1e-12), 1.0, self.composition().sf(x))[()]
        inside = self.sf_inside(np.clip(x, np.maximum(low, TINY), HUGE))
        return np.where(x < low, 1.0, np.where(x == np.inf, 0.0, inside))[()]

    def isf(self, q: Array) -> Array:
        low, high = self.support()
        if every((q > 0) & (q < 1)):
            return self.isf_inside(q)
        inside = self.isf_inside(choose((q > 0) & (q < 1), q, 0.5))
        return np.where(q == 0, high, np.where(q == 1, low, inside))[()]

    def mean(self) -> Array:
        if "mean" not in self._known:
            result = self.hook("severity_mean")
            if result is NotImplemented:
                result = self._mean_by_quadrature()
            elif isinstance(result, Partly):
                (result,) = self._filled(result, lambda sev, zero: [moments.mean(sev) + zero], 0.0)
            mean = self.checked("severity_mean", result, strict=False)
            self._known["mean"] = plain(np.broadcast_to(mean, self.shape))
        return self._known["mean"]

    def _mean_by_quadrature(self) -> Array:
        try:
            return moments.mean(self)
        except AccuracyError:
            if not self.shape or "severity_mean" not in self.plugin.hooks:
                raise
        # The hook declined the batch, perhaps for the sake of members that the quadrature can do.
        flat = self.flat(self.shape)
        return np.reshape([flat.take(row).mean() for row in range(flat.shape[0])], self.shape)

    def _filled(self, result: Partly, fallback: Callable[..., Array], x: Array) -> list[Array]:
        known = result.values if isinstance(result.values, list) else [result.values]
        return by_chunks(fallback, self, x, known=known, good=result.good)

    def composition(self) -> Composition:
        """The severity as parts. One that is no wrapper is its own only part."""
        known: Composition | None = self._known.get("composition")
        if known is None:
            if not self.is_wrapper():  # remembering it would make a cycle of references
                return Composition([Range.whole(self)])
            known = self._known["composition"] = self.hook("composition")
        return known

    def remembered(self, key: str, derive: Callable[[], _Result]) -> _Result:
        """What a method derives from the severity, worked out once."""
        if key not in self._known:
            self._known[key] = derive()
        result: _Result = self._known[key]
        return result

    def listed(self) -> tuple[Array, Array]:
        """For one model: every atom, rising, and its probability."""
        return self.remembered("listed", lambda: self.composition().listed())

    def is_wrapper(self) -> bool:
        return "composition" in self.plugin.hooks

    def declares_atoms(self) -> bool:
        if self.is_wrapper():
            return self.composition().has_atoms
        return "severity_atoms" in self.plugin.hooks or "severity_table" in self.plugin.hooks

    def lacks_atoms(self) -> bool:
        """A stranger's plugin may have atoms without declaring them."""
        return self.plugin.built_in and not self.declares_atoms()

    def has_tables(self) -> bool:
        if self.is_wrapper():
            return bool(self.composition().tables)
        return "severity_table" in self.plugin.hooks

    def isf_at_least(self, q: Array) -> Array:
        return self.composition().isf_at_least(q)

    def partial_moments(self, x: Array, order: int) -> list[Array]:
        """E[(L/x)^k; L <= x] for k = 1 ... order."""
        low, high = self.support()
        if every((x > low) & (x < high)):
            tail, values = self.sf_inside(x), self.censored_moments_inside(x, order)
            below = self.cdf(x) if some(tail > 0.999) else 1 - tail
        else:
            below, values = self.cdf(x), self.censored_moments(x, order)
        return [below * value for value in values]

    def atoms(self) -> list[tuple[Array, Array]]:
        if "atoms" not in self._known:
            hook = "severity_atoms"
            if table := self.table():
                return list(zip(table[0].tolist(), table[1].tolist(), strict=True))
            pairs = self.hook(hook)
            if pairs is NotImplemented:
                pairs = support_fallbacks.atoms(self)
            if not isinstance(pairs, list | tuple):
                raise self.plugin.fault(hook, "must return a list of pairs")
            self._known["atoms"] = [tuple(map(plain, self.several(hook, p, 2))) for p in pairs]
        return list(self._known["atoms"])

    def table(self) -> tuple[Array, Array] | None:
        """The values and their chances, if the severity is a list of them."""
        if "table" not in self._known:
            result = self.hook("severity_table")
            declined = result is NotImplemented
            self._known["table"] = None if declined else tuple(map(np.asarray, result))
        known: tuple[Array, Array] | None = self._known["table"]
        return known

    def breakpoints(self) -> list[Array]:
        points = self.hook("severity_breakpoints")
        if points is NotImplemented:
            return []
        return [plain(point) for point in self.several("severity_breakpoints", points, None)]

    def censored_moments(self, x: Array, order: int) -> list[Array]:
        low, high = self.support()
        possible = (x > 0) & (self.cdf(x) > 0)
        at = np.minimum(x if every(possible) else np.where(possible, x, self.isf(0.5)), high)
        shrink = choose(possible, at / x, 0.0)
        values = self.censored_moments_inside(np.maximum(at, np.maximum(low, TINY)), order)
        return [plain(value * shrink**k) for k, value in enumerate(values, 1)]

    def pdf_derivatives(self, x: Array, order: int) -> list[Array]:
        possible = (x > 0) & (self.pdf(x) > 0)
        if not some(possible):
            return [plain(np.zeros(np.shape(possible))) for _ in range(order)]
        at = x if every(possible) else np.where(possible, x, np.maximum(self.isf(0.5), TINY))
        return [plain(np.where(possible, d, 0.0)) for d in self.pdf_derivatives_inside(at, order)]

    def probe_within(
        self, hook: str, x: Array, support: tuple[Array, Array], below: float, above: float
    ) -> Array:
        """A hook inside this support and constants outside it. NaN is let through."""
        low, high = support
        bottom, top = larger(low, TINY), smaller(high, HUGE)
        if every((x > bottom) & (x < top)):
            return self.probe(hook, x)
        values = self.probe(hook, np.clip(x, bottom, top))
        # Formulas often give 0 * inf at the very ends of the support.
        outside = (x < low) | ((x <= low) & np.isnan(values))
        return np.where(outside, below, np.where(x >= high, above, values))

    def _anywhere(self, hook: str, x: Array, above: float) -> Array:
        values = self.checked(hook, self.probe_within(hook, x, self.support(), 0.0, above), x)
        return smaller(larger(values, 0.0), 1.0 if above else np.inf)

    def support(self) -> tuple[Array, Array]:
        support: tuple[Array, Array] | None = self._known.get("support")
        if support is None:
            result = self.hook("severity_support")
            if result is NotImplemented:
                result = support_fallbacks.support(self)
            low, high = self.several("severity_support", result, 2)
            if some(low < 0):
                raise self._negative()
            if shape_of(low) or shape_of(high):
                low, high = (np.broadcast_to(end, self.shape) for end in (low, high))
            support = self._known["support"] = (low, high)
        return support

    def _negative(self) -> InputError:
        return InputError(
            f"severity: {self} from {self.plugin.origin} has negative support, and a loss "
            "cannot be negative; shift it or truncate it at 0 in its own definition (for an "
            "atom at 0, let severity_support start there)"
        )

    def refuse_negative_support(self) -> None:
        if "severity_support" in self.plugin.hooks:
            self.support()
        elif some(self.probe("severity_cdf", np.float64(-TINY)) > TINY**0.1) and some(
            self.probe("severity_cdf", np.float64(TINY)) > 0
        ):
            raise self._negative()

    def probe(self, hook: str, x: Array) -> Array:
        """A hook at points that may lie outside the support, so NaN is let through."""
        result = self.hook(hook, x)
        if result is NotImplemented and hook == "severity_sf":
            return 1 - self.probe("severity_cdf", x)
        return self.numbers(hook, result, x)

    def sf_inside(self, x: Array) -> Array:
        high = self.support()[1]
        bounded = some(high < np.inf)
        at = np.minimum(x, high) if bounded else x
        result = self.hook("severity_sf", at)
        if result is NotImplemented:
            result = fallbacks.sf(self, at)
        if bounded:
            result = choose(x >= high, 0.0, self.numbers("severity_sf", result, at))
        return self.checked("severity_sf", result, at)

    def pdf_inside(self, x: Array) -> Array:
        return self.checked("severity_pdf", self.hook("severity_pdf", x), x)

    def isf_inside(self, q: Array) -> Array:
        result = self.hook("severity_isf", q)
        if result is NotImplemented:
            return fallbacks.isf(self, q)
        if type(result) is Partly:
            return self._filled(result, lambda sev, q: [fallbacks.isf(sev, q)], q)[0]
        return self.checked("severity_isf", result, q)

    def censored_moments_inside(self, x: Array, order: int) -> list[Array]:
        result = self.hook("severity_censored_moments", x, order) if order else []
        if result is NotImplemented:
            return moments.censored(self, x, order)
        if type(result) is Partly:
            return self._filled(result, lambda sev, x: moments.censored(sev, x, order), x)
        return self.several("severity_censored_moments", result, order, x)

    def pdf_derivatives_inside(self, x: Array, order: int) -> list[Array]:
        result = self.hook("severity_pdf_derivatives", x, order) if order else []
        if result is NotImplemented:
            return fallbacks.pdf_derivatives(self, x, order)
        if type(result) is Partly:
            return self._filled(result, lambda sev, x: fallbacks.pdf_derivatives(sev, x, order), x)
        return self.several("severity_pdf_derivatives", result, order, x)

    def has_infinite_mean(self) -> Array:
        """A plugin may let a finite mean overflow, as SciPy does. Then the tail is thinning."""
        infinite = np.asarray(self.mean()) == np.inf
        if not some(infinite):
            return infinite
        if self.is_wrapper():
            endless = [part for part in self.composition().ranges if some(part.high == np.inf)]
            heavy = [p.leaf.has_infinite_mean() & (p.high == np.inf) for p in endless]
            return infinite & np.any(np.broadcast_arrays(False, *heavy), axis=0)
        if self.plugin.built_in:  # which raise for an overflow themselves
            return infinite
        median = self.isf_inside(np.float64(0.5))
        median = np.where(median > 0, np.minimum(median, 1e100), 1.0)
        # Three points, since an S integrated from the density may underflow at the last.
        near, middle, far = (
            np.log(np.divide(self.sf(median * k), self.sf(median * k * 1e10)))
            for k in (1e60, 1e100, 1e190)
        )
        return infinite & ~((middle > 1.1 * near) & (far > 1.2 * middle)) & (far != 0)

    def is_smooth(self) -> bool:
        """Whether the plugin gives its support, and declares no kink or atom above its start."""
        if "smooth" not in self._known:
            low, smooth = self.support()[0], "severity_support" in self.plugin.hooks
            for edge in self.edges():
                smooth = smooth and not some((edge > low) & (edge < np.inf))
            self._known["smooth"] = smooth and not self.table()
        return bool(self._known["smooth"])

    def edges(self) -> list[Array]:
        """Every declared point at which the survival function is not smooth; the top is last.

        The values of a table are left out: they are too many for a quadrature to follow.
        """
        if self.is_wrapper():
            return [*self.composition().edges(), self.support()[1]]
        edges = self.breakpoints() if "severity_breakpoints" in self.plugin.hooks else []
        if "severity_atoms" in self.plugin.hooks and not self.table():
            edges += [x for x, _ in self.atoms()]
        return [*edges, self.support()[1]]
