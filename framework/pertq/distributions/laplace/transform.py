"""The transform and the moments of a distribution with atoms and a continuous part.

With c a central point, let H be the continuous part's F below c, and minus its S above. Then

    E[exp(-u X)] = the atoms' sum + (the continuous mass) exp(-u c) + u ∫ H(x) exp(-u x) dx.

H is small in both tails, so both keep their digits; and no spike of a density can hide in it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from pertq.distributions.laplace.atoms import Atoms
from pertq.distributions.laplace.panels import Panels, Sampler, fit
from pertq.errors import AccuracyError
from pertq.numerics.arrays import HUGE, TINY, Array, Floats

_NEGLIGIBLE = 1e-30  # a chance; in the upper tail, a chance times the cube of its loss
_FAINTEST = 1e-280  # a chance that is about to underflow
GROWTH = 30.0  # how far exp(-u x) may grow, in logarithms, before what was neglected counts


class Transform:
    """`sample` gives H, `centre` is c, and `edges` holds the support's ends and any known kinks."""

    def __init__(
        self, places: Floats, masses: Floats, sample: Sampler, centre: float, edges: Sequence[float]
    ) -> None:
        self._sample, self._centre = sample, centre
        low, high = min(edges), min(max(edges), HUGE)
        scale = centre or 1.0
        doubling = np.ldexp(scale, np.arange(-2, np.log2(HUGE) - np.log2(scale)).astype(int))
        grid = np.unique(np.clip([*edges, centre, *doubling], low, high))

        def negligible(x: Array) -> Array:
            return np.maximum(_NEGLIGIBLE * np.minimum(scale / x, 1.0) ** 3, _FAINTEST)

        # H falls away from the centre, so the grid can stop once it is negligible.
        gone = (grid > centre) & (sample(grid)[1] < negligible(2 * grid))
        gone = np.logical_and.accumulate(gone[::-1])[::-1]
        left, right, coefficients = fit(sample, grid[: len(grid) - gone.sum() + 1], negligible)
        self._unbounded = max(edges) == np.inf and len(left) > 0
        around = sample(np.array([np.nextafter(centre, -1), centre]))[0]
        self._mass = around[0] - around[1] if len(left) else 0.0
        # Measured from where the mass starts, a large u does not make the transform underflow.
        self._start = min([*places[:1], *left[:1], *([centre] if len(left) else [])], default=low)
        self._atoms = Atoms(places - self._start, masses)
        self._panels = Panels(left - self._start, right - self._start, coefficients)

    def log(self, u: Array) -> Array:
        """log E[exp(-u X)]. Left of the imaginary axis, NaN where a far tail could matter."""
        flat = np.ravel(u).astype(complex)
        known = np.isfinite(flat)
        if self._panels.right.size:
            beyond = -flat.real * self._panels.right[-1] > GROWTH
            flat.real[beyond & (-flat.real < 1e-15)] = 0  # rounding put it there
            known &= -flat.real * self._panels.right[-1] <= GROWTH
        flat[~known] = 0
        whole, less_one = self._atoms.transform(flat)
        if self._panels.right.size:
            rest, exponent = self._panels.transform(flat), -flat * (self._centre - self._start)
            whole += self._mass * np.exp(exponent) + rest
            less_one += self._mass * special.expm1(exponent) + rest
        if not np.iscomplexobj(u):
            flat, whole, less_one = flat.real, np.maximum(whole.real, 0.0), less_one.real
        far = np.log(np.where(whole == 0, TINY, whole))
        logs = np.where(abs(less_one) < 0.5, special.log1p(less_one), far) - flat * self._start
        return np.where(known, logs, np.nan).reshape(np.shape(u))[()]

    def cumulants(self) -> list[Array]:
        """The mean, the variance and the third central moment."""
        mean = self._moment(1, 0.0)
        variance = self._moment(2, mean) if mean < np.inf else np.inf
        third = self._moment(3, mean) if variance < np.inf else np.inf
        return [self._start + mean, variance, third]

    def _moment(self, k: int, about: float) -> Array:
        """E[(X - start - about)^k]."""
        panels, atoms, rest = self._panels, self._atoms, 0.0
        if self._unbounded:
            rest = _far_tail(self._survival, self._start + panels.right[-1], k)
        if rest == np.inf:
            return rest
        terms = -k * panels.weights
        for _ in range(k - 1):  # one factor at a time, since a power alone may overflow
            terms = terms * (panels.points - about)
        at_centre = self._mass * np.float64(self._centre - self._start - about) ** k
        total = terms.sum() + rest + at_centre + atoms.masses @ (atoms.places - about) ** k
        if not np.isfinite(total):
            raise AccuracyError(f"moment {k} is finite but too large for a float")
        return total

    def _survival(self, x: Array) -> Array:
        return -self._sample(x)[0]


def _far_tail(survival: Callable[[Array], Array], end: float, k: int) -> Array:
    """The part of the k-th moment beyond the last panel, where the tail is nearly a power law."""
    if end < HUGE / 4 and not 0 < survival(np.array([end]))[0] < 1e3 * _FAINTEST:
        return 0.0  # the panels stopped because the rest is negligible
    x = end * np.array([1e-21, 1e-20, 0.1, 1.0])
    logs = np.log(survival(x))
    nearer, index = (logs[::2] - logs[1::2]) / np.log(10)
    drift = abs(index - nearer)
    # A factor that is a power of log x moves the index in proportion to 1 / log x.
    limit = index + (index - nearer) * np.log(x[1]) / np.log(1e20)
    if index < k + 1e-9 if drift < 1e-9 else limit < k + 1e-3:
        return np.inf
    rest = k * np.exp(k * np.log(end) + logs[-1]) / (index - k)
    # In units of the moment's density much nearer in, the rest must be small or well known.
    share = np.exp(k * np.log(end / x[0]) + logs[-1] - logs[0]) ** 3
    if not (index > k and share * drift / (index - k) < 1e-6):
        raise AccuracyError(f"moment {k} is too nearly infinite to integrate")
    return rest
