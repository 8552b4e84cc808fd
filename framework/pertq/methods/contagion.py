"""Counts whose means are all multiplied by one gamma variable G of mean 1 and variance c.

Given G, a Poisson or negative binomial cell has the generating function (1 + k m u G)^(-1/k),
where m is its mean count and k its own dispersion. The joint one is the mean of their product over
G. For Poisson cells (k = 0) that has a closed form; otherwise it is integrated numerically.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from pertq.formulas import log1p
from pertq.numerics.arrays import Array, Floats

_CHUNK = 1000  # rows times cells
_POISSON = 1e-50  # a cell with a k below this counts as Poisson
_NOTHING = -40.0  # a term below exp(this) times the largest is left out
_GAUSS_NODES, _LAST_TERMS = 16, 1e-9
_TURN = 0.9  # the largest angle of the path of integration; beyond it the integrand oscillates
_PROBE = 5  # a first look at every fifth node finds where the integrand matters


def mixed(mean: Array, own: Array, u: Array, c: float, slopes: bool) -> tuple[Array, Array]:
    """The log of the joint generating function and, on request, its slopes in each -u.

    The cells lie along the last axis; `own` is each one's k.
    """
    rates = mean * u
    if not np.any(own > _POISSON):
        total = c * rates.sum(axis=-1)
        return -special.log1p(total) / c, mean / (1 + total[..., None])
    flat = [a.reshape(-1, a.shape[-1]) for a in np.broadcast_arrays(mean, own, rates)]
    size = max(1, _CHUNK // rates.shape[-1])
    values, gradients = np.empty(len(flat[0]), rates.dtype), np.empty(flat[0].shape, rates.dtype)
    hopeful = True
    for start in range(0, len(values), size):
        rows = np.arange(start, min(start + size, len(values)))
        if hopeful:
            values[rows], gradients[rows], rough = _by_gauss(
                *(a[rows] for a in flat), c=c, slopes=slopes
            )
            rows, hopeful = rows[rough], not rough.all()
        if len(rows):
            values[rows], gradients[rows] = _along_ray(*(a[rows] for a in flat), c=c, slopes=slopes)
    return values.reshape(rates.shape[:-1])[()], gradients.reshape(rates.shape)


def _nodes(c: float, decay: Array, steepest: float) -> tuple[Array, Array]:
    """Columns of nodes t, and of the logarithms of their spacings.

    The integrand ends as exp(-decay e^t / c). Left of where `steepest` e^t is small it is just
    exp(t / c), which may fall slowly, so there the nodes spread out exponentially.
    """
    bend, reach = np.log(0.03 / steepest), 10 * c**0.5 + 40 * c
    slowest = np.fmin.reduce(abs(decay), initial=1.0).clip(1e-30)
    last = np.log1p(40 * c) + min(12 * c**0.5, 3) - np.log(slowest)
    room = np.pi / 2 - min(np.fmax.reduce(abs(np.angle(decay)), initial=0.0), _TURN)
    step = min(0.55 * c**0.5, 0.18 * min(room, 1.1))
    even = np.arange(max(-reach, bend - np.log1p(reach)), last, step)[:, None]
    return even - np.exp(bend - even), np.log1p(np.exp(bend - even))


def _saddle(own: Array, rates: Array, c: float) -> Array:
    """Roughly, the G at which the integrand is stationary."""
    saddle = np.ones(len(rates), rates.dtype)
    for _ in range(30):
        pull = (rates / (1 + own * rates * saddle[:, None])).sum(axis=-1)
        before, saddle = saddle, 1 / (1 + c * pull)
        if not np.any(abs(saddle / before - 1) > 0.02 * min(c, 1) ** 0.5):
            break
    return saddle


@lru_cache(maxsize=32)
def _gauss(c: float) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights for G, and from values there to the last two of their orthogonal series."""
    n = np.arange(_GAUSS_NODES)
    beside = np.diag(np.sqrt(c * n[1:] * (1 + c * n[:-1])), -1)
    nodes, vectors = np.linalg.eigh(np.diag(1 + 2 * c * n) + beside)
    return nodes, vectors[0] ** 2, vectors[0] * vectors[-2:]


def _by_gauss(
    mean: Array, own: Array, rates: Array, *, c: float, slopes: bool
) -> tuple[Array, Array, Array]:
    """With the factor exp(-p G) taken out in closed form, a few nodes often serve for the rest.

    It also gives the rows for which they do not.
    """
    negbin, (nodes, weights, to_last) = own.max(axis=0) > _POISSON, _gauss(c)
    k, some = np.maximum(own[:, negbin], 1e-100), rates[:, negbin]
    pull = (some / (1 + k * some * _saddle(own, rates, c)[:, None])).sum(axis=-1)
    whole = c * (pull + rates[:, ~negbin].sum(axis=-1))
    g = nodes[:, None] / (1 + whole)
    rest = special.expm1(pull * g - (log1p(k * some * g[..., None]) * (1 / k)).sum(axis=-1))
    value, slope = log1p(weights @ rest) - log1p(whole) / c, mean + 0 * rates
    if slopes:
        terms = weights[:, None] * (1 + rest)
        damped = (terms * g)[..., None] / (1 + own * rates * g[..., None])
        slope = mean * damped.sum(axis=0) / terms.sum(axis=0)[:, None]
    # The rule is exact up to twice the degree of these terms, so its error is about their square.
    return value, slope, ~(abs(to_last @ rest).sum(axis=0) < _LAST_TERMS * abs(1 + weights @ rest))


def _along_ray(
    mean: Array, own: Array, rates: Array, *, c: float, slopes: bool
) -> tuple[Array, Array]:
    """The mean over G = ray e^t, by the trapezoidal rule in t, which converges geometrically.

    The path is a ray in the complex plane. It passes near the integrand's saddle point, where the
    integrand does not oscillate.
    """
    negbin = own.max(axis=0) > _POISSON
    k, poisson = np.maximum(own[:, negbin], 1e-100), rates[:, ~negbin].sum(axis=-1)
    ray = _saddle(own, rates, c)
    decay = ray * (1 + c * poisson)
    if np.iscomplexobj(ray):
        ray = ray * np.exp(1j * (np.angle(decay).clip(-_TURN, _TURN) - np.angle(decay)))
    bends = k * rates[:, negbin] * ray[:, None]

    def logs_at(t: Array) -> tuple[Array, Array]:
        """Of the density of log G, and of the cells' generating function given G."""
        density = (t + (np.log(ray) - (ray - 1)) - ray * np.expm1(t)) / c
        of_negbin = (log1p(bends * np.exp(t)[..., None]) * (1 / k)).sum(axis=-1)
        return density, -of_negbin - poisson * ray * np.exp(t)

    steepness = abs(ray) * (abs(rates) * (1 + own)).sum(axis=-1)
    t, spacings = _nodes(c, decay, np.fmax.reduce(steepness, initial=1 + 1 / c).clip(max=1e300))
    weights = np.exp((t - np.expm1(t)) / c + spacings)
    unit = weights.sum()
    if len(rates) > 20:  # for fewer, the search would cost more than it saves
        sizes = np.add(*logs_at(t[::_PROBE])).real
        live = _PROBE * np.flatnonzero(~(sizes < sizes.max(axis=0) + _NOTHING).all(axis=1))
        used = slice(max(live[0] - _PROBE + 1, 0), live[-1] + _PROBE)
        t, spacings, weights = t[used], spacings[used], weights[used]
    density, given = logs_at(t)
    density += spacings
    peak = (density.real + given.real).max(axis=0)
    terms = np.exp(density + given - peak)
    total = terms.sum(axis=0)
    value = np.log(total / unit) + peak
    # Close to u = 0 the value is close to 0, and only expm1 keeps its digits.
    if (near := abs(ray - 1) < 0.01 * min(c, 10)).any():
        turned = (np.log(ray[near]) + np.exp(t) * (1 - ray[near])) / c
        excess = special.expm1(np.where(weights > 1e-40, turned + given[:, near], 0.0))
        small = (weights * excess).sum(axis=0) / unit
        value[near] = np.where(abs(small) < 0.1, special.log1p(small), value[near])
    if not slopes:
        return value, mean
    g = np.exp(t) * ray
    damped = (terms * g)[..., None] / (1 + own * rates * g[..., None])
    return value, mean * damped.sum(axis=0) / total[:, None]
