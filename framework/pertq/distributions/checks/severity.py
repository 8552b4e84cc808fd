"""A severity's cdf against its pdf, and each optional hook against its fallback."""

from collections.abc import Callable
from functools import cached_property
from math import factorial

import numpy as np

from pertq.distributions.checks.agreement import Mismatch, agree, on_points, require, with_only
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.formulas import Piece
from pertq.numerics.arrays import HUGE, TINY, Array
from pertq.numerics.quadrature import integrate
from pertq.numerics.roots import first_crossing

_LEVELS = np.array([0.02, 0.11, 0.33, 0.52, 0.77, 0.93, 0.9913, 0.99912, 0.999991])
_TAILS = np.array([0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12])
_POWERS = np.arange(1, 4)[:, None]
_NUDGE = 1e-13
_SOURCE = "the cdf and pdf give"


class SeverityChecks:
    def __init__(self, member: SeverityKernel) -> None:
        self.sev = member
        self.bare = with_only(self.sev, self.foundations())

    def foundations(self) -> dict[str, Callable[[], None]]:
        """The hooks on which the fallbacks rest, each checked with those before it."""
        return {
            "severity_pieces": self.pieces,
            "severity_terms": self.terms,
            "severity_support": self.support,
            "severity_cdf": self.cdf,
            "severity_table": self.table,
            "severity_atoms": self.atoms,
            "severity_breakpoints": self.breakpoints,
            "severity_pdf": self.pdf,
        }

    def extras(self) -> dict[str, Callable[[], None]]:
        return {
            "severity_sf": self.sf,
            "severity_isf": self.isf,
            "severity_pdf_derivatives": self.pdf_derivatives,
            "severity_censored_moments": self.censored_moments,
            "severity_mean": self.mean,
        }

    @cached_property
    def points(self) -> Array:
        """Losses across the distribution, clear of its ends."""
        low, high = self.bare.support()
        start = np.float64(min(max(2 * low, 1.0), high))
        x = first_crossing(lambda x: _LEVELS - self.bare.cdf(x), start, tolerance=1e-9)
        x = np.unique(x[(x > max(low, 1e-200) * (1 + 1e-6)) & (x < min(high, HUGE) * (1 - 1e-6))])
        return x if x.size else np.array([(low + min(high, 2 * low + 1)) / 2])

    def pieces(self) -> None:
        pieces = self.sev.hook("severity_pieces")
        if not (isinstance(pieces, list | tuple) and pieces):
            raise Mismatch("must return a list of pertq.formulas.Piece")
        for number, piece in enumerate(pieces, 1):
            if not (isinstance(piece, Piece) and isinstance(piece.sev, Severity)):
                raise Mismatch(f"gives a piece {number} that is not a Piece of a Severity")
            if not (piece.factor >= 0 and (piece.chance is None or piece.chance >= 0)):
                raise Mismatch(f"gives piece {number} a negative factor or chance")
        parts = self.sev.composition()
        if abs((total := sum(part.mass for part in parts.parts)) - 1) > 1e-9:
            raise Mismatch(f"gives chances that add up to {total:.9g}, not to 1")
        if any(r.shift + r.factor * r.start < -1e-12 * abs(r.shift) for r in parts.ranges):
            raise Mismatch("gives a piece that reaches below 0")
        # The methods use both the pieces and any hook that the wrapper has of its own.
        require(parts.cdf(self.points), self.sev.cdf(self.points), "the cdf is", self.points, 1e-12)

    def terms(self) -> None:
        terms = self.sev.hook("severity_terms")
        listed = isinstance(terms, list | tuple) and terms
        if not (listed and all(isinstance(term, Severity) for term in terms)):
            raise Mismatch("must return a list of Severity")
        due = self.sev.composition().cdf(self.points)
        require(due, self.sev.cdf(self.points), "the cdf is", self.points, 1e-12)

    def support(self) -> None:
        low, high = self.sev.support()
        if low > high:
            raise Mismatch(f"starts at {low:.6g}, above its end at {high:.6g}")
        first = self.sev.probe("severity_cdf", np.float64(max(low, TINY)))
        if first < -1e-9:
            raise Mismatch(f"starts at {low:.6g}, where the cdf is {first:.6g}")
        declared = {"severity_atoms", "severity_table"} & self.sev.plugin.hooks.keys()
        if low > 0 and first > 1e-9 and not declared:
            raise Mismatch(
                f"starts at {low:.6g}, where the cdf is already {first:.6g}; if that is an atom, "
                "declare it in severity_atoms"
            )
        last = self.sev.probe("severity_cdf", np.float64(high)) if high < np.inf else 1.0
        if abs(last - 1) > 1e-6:
            raise Mismatch(f"ends at {high:.6g}, where the cdf is {last:.6g}")

    def cdf(self) -> None:
        low, high = self.bare.support()
        x = np.geomspace(max(low * (1 + 1e-9), 1e-20), min(high, 1e20), 200)
        x = np.union1d(x[(x > low) & (x < high)], self.points)
        values = self.sev.probe("severity_cdf", x)
        if (outside := abs(values - 0.5) > 0.5 + 1e-9).any():
            raise Mismatch(f"gives {values[outside][0]:.6g} at {x[outside][0]:.6g}, outside [0, 1]")
        if (falls := np.diff(values) < -1e-9).any():
            raise Mismatch(f"falls after {x[:-1][falls][0]:.6g}; is it the survival function?")
        if (last := self.sev.probe("severity_cdf", np.float64(HUGE))) < 0.99 and high == np.inf:
            raise Mismatch(f"rises only to {last:.6g}, not to 1")
        on_points(self.bare, SeverityKernel.cdf, self.points)

    def table(self) -> None:
        if not (table := self.bare.table()):
            return
        values, chances = table
        if values.ndim != 1 or values.shape != chances.shape or (np.diff(values) <= 0).any():
            raise Mismatch("must give rising, distinct values, and as many chances")
        require(np.cumsum(chances), self.bare.cdf(values), "(summed) the cdf gives", values)
        require(chances.sum(), 1.0, "the chances must add up to")

    def atoms(self) -> None:
        for x, mass in self.bare.atoms():
            if mass:
                step = self.bare.cdf(x) - self.bare.cdf(x * (1 - _NUDGE) if x else -1.0)
                require(mass, step, "the cdf steps by", x, 1e-9)

    def breakpoints(self) -> None:
        self.bare.breakpoints()

    def pdf(self) -> None:
        bare = self.bare
        if (on_points(bare, SeverityKernel.pdf_inside, self.points) < 0).any():
            raise Mismatch("is negative")
        x = np.union1d(self.points, self.points[0] * 0.99) * (1 + 1e-6)
        x = np.maximum(x, bare.support()[0] * (1 + 1e-7))
        cuts = [np.clip(edge, x[:-1], x[1:]) for edge in bare.edges()]
        edges = np.log(np.sort([x[:-1], x[1:], *cuts], axis=0))
        area = integrate(lambda y, _: np.exp(y) * bare.pdf(np.exp(y)), edges)
        for atom, mass in bare.atoms():
            area = area + mass * ((x[:-1] < atom) & (atom <= x[1:]))
        rise = np.diff(bare.cdf(x))
        if (bad := ~agree(area, rise, 1e-11)).any():
            i = np.argmax(bad)
            span = f"from {x[i]:.6g} to {x[i + 1]:.6g}"
            if "severity_sf" not in self.sev.plugin.hooks:
                verdict = "; one of the two is wrong"
            elif agree(area, -np.diff(self.sev.sf(x)), 1e-11).all():
                message = f"rises by {rise[i]:.9g} {span}, where the pdf and sf give {area[i]:.9g}"
                raise Mismatch(message, "severity_cdf")
            else:
                verdict = ""
            raise Mismatch(
                f"integrates to {area[i]:.9g} {span}, where severity_cdf rises by "
                f"{rise[i]:.9g}{verdict}"
            )

    def _tail_slack(self, x: Array) -> Array:
        """Next to the end of a bounded support, S has no more digits than x."""
        return 1e-13 * x * self.bare.pdf(x) + (1e-14 if self.bare.support()[1] < np.inf else 0)

    def sf(self) -> None:
        x = np.union1d(self.points, np.clip(self.bare.isf(_TAILS), self.points[0], 1e100))
        mistakes = {"1 - cdf has no digits left in the tail": 1 - self.bare.cdf(x)}
        found = on_points(self.sev, SeverityKernel.sf, x)
        require(found, self.bare.sf(x), _SOURCE, x, self._tail_slack(x), mistakes)

    def isf(self) -> None:
        tails = _TAILS[self.bare.sf(1e100) < _TAILS]
        x, due = on_points(self.sev, SeverityKernel.isf, tails), self.bare.isf(tails)
        # Where S is nearly flat, a large error in x is none in probability.
        x = np.where(agree(self.bare.sf(x), tails), due, x)
        mistakes = {"that is the quantile at q, and S(x) = q is due": self.bare.isf(1 - tails)}
        require(x, due, _SOURCE, tails, 1e-12 * self.points[0], mistakes)

    def pdf_derivatives(self) -> None:
        x = self.points
        for edge in [self.bare.support()[0], *self.bare.edges()]:
            x = x[abs(edge / x - 1) > 0.05]
        if not x.size:
            return
        found = on_points(self.sev, lambda sev, x: sev.pdf_derivatives(x, len(_POWERS)), x)
        due = np.array(self.bare.pdf_derivatives(x, len(_POWERS)))
        density, units = self.bare.pdf(x), x**_POWERS
        mistakes = {
            "these are plain derivatives: multiply by x^k / f(x)": due * density / units,
            "multiply by x^k": due / units,
            "divide by f(x)": due * density,
            "do not divide by k!": due / [[factorial(k)] for k in _POWERS.flat],
        }
        size = 1 + np.maximum.accumulate(abs(due))
        require(found, due, "the pdf gives", x, 1e-8 * 30.0**_POWERS * size, mistakes)

    def censored_moments(self) -> None:
        x = self.points
        found = on_points(self.sev, lambda sev, x: sev.censored_moments(x, len(_POWERS)), x)
        due = np.array(self.bare.censored_moments(x, len(_POWERS)))
        below, wanted = self.bare.cdf(x), "E[(L/x)^k | L <= x] is due"
        limited, partial, units = due * below + self.bare.sf(x), due * below, x**_POWERS
        mistakes = {
            f"divide by x^k: {wanted}": due * units,
            f"these are limited moments E[min(L/x, 1)^k], and {wanted}": limited,
            f"these are limited moments E[min(L, x)^k], and {wanted}": limited * units,
            f"divide by F(x): {wanted}": partial,
            f"divide by x^k F(x): {wanted}": partial * units,
        }
        require(found, due, _SOURCE, x, 0.0, mistakes)

    def mean(self) -> None:
        found = on_points(self.sev, lambda sev, zero: sev.mean() + zero, np.zeros(1))
        require(found, self.bare.mean(), _SOURCE)
