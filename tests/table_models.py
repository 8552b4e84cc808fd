"""Seeded models with a table of whole amounts, and their whole curves from a plain FFT on units."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import oracles
import pertq

LEVELS = np.array([0.05, 0.3, 0.5, 0.8, 0.9, 0.98, 0.99, 0.999])
TOP = 2**21 - 100  # units: too many for pertq to use their lattice itself


class Table(NamedTuple):
    """With the chance `tail` a loss is a GPD above `threshold`, and otherwise one of the values."""

    values: np.ndarray
    weights: np.ndarray
    threshold: float
    scale: float
    limit: float
    xi: float
    tail: float

    def severity(self):
        sev = pertq.severity("discrete", self.values, self.weights)
        if self.tail:
            gpd = pertq.severity("gpd", self.xi, self.scale, self.threshold)
            sev = pertq.severity("spliced", sev, gpd, self.threshold, self.tail)
        return pertq.severity("layer", sev, limit=self.limit) if self.limit < np.inf else sev

    def in_units(self, unit, steps):
        amounts = (np.ceil(amount / unit) for amount in self[2:5])
        table = Table(
            np.ceil(self.values / unit / steps) * steps, self.weights, *amounts, *self[5:]
        )
        threshold = max(table.threshold, table.values.max()) if self.tail else 0.0
        return table._replace(threshold=threshold)

    def survival(self):
        """The mean of S from each unit to the next."""
        places = np.minimum(self.values, TOP).astype(int)
        chances = np.bincount(places, self.weights / self.weights.sum(), TOP + 1)
        survival = (1 - self.tail) * np.cumsum(chances[::-1])[-2::-1]
        if self.tail:
            gpd = stats.genpareto(self.xi, self.threshold, self.scale)
            survival += self.tail * gpd.sf(np.arange(TOP) + 0.5)
        return survival * (np.arange(TOP) < self.limit)


def model(seed):
    """Event tables and data, alone or under a tail, with a limit that often binds."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    values = rng.lognormal(0, rng.uniform(1, 2), int(spread(15, 5000)))
    tail = rng.choice([0, spread(0.01, 0.2)])
    values = values[values < 10] if tail else values
    weights = rng.random(len(values)) if rng.random() < 0.3 else np.ones(len(values))
    table = Table(values, weights, 10.0, spread(3, 30), np.inf, rng.uniform(0.1, 1), tail)
    mean = spread(0.1, 500)
    freq = rng.choice([f"poisson({mean})", f"negbin(r={spread(1, 50)}, mean={mean})"])
    if rng.random() < 0.5:
        most = table.severity().isf(min(0.001 / mean, 0.5))
        table = table._replace(limit=max(most * spread(0.03, 1.5), 12.0))
    unit = pertq.quantile(0.999, table.severity(), freq) / (0.8 * TOP)
    is_round = rng.random(len(values)) < rng.choice([0, 0, 0.5, 0.99, 1, 1])
    step = rng.choice([10, 37, 100, max(1, round(0.1 / unit))])
    return table.in_units(unit, np.where(is_round, step, 1)), pertq.frequency(freq)


def tails(table, freq):
    """P(Z > k + 1/2) for each unit k."""
    size, damping = 2**23, 25
    tilt = np.exp(-damping / size * np.arange(TOP))
    fall = special.expm1(-(damping + 2j * np.pi * np.arange(size // 2 + 1)) / size)
    u = -fall * np.fft.rfft(table.survival() * tilt, size)
    return np.fft.irfft(special.expm1(oracles.log_pgf(freq, u)) / fall)[:TOP] / tilt


def faults(seed, points=40):
    """Which of the curve, the quantiles and the limited means were wrong, refused or warned of."""
    table, freq = model(seed)
    total, exact = pertq.Compound(table.severity(), freq), tails(table, freq)
    k = np.linspace(0, TOP - 1, points).astype(int)
    levels = LEVELS[exact[-1] < 1 - LEVELS]
    quantiles = np.searchsorted(-np.minimum.accumulate(exact), levels - 1)
    limited = np.cumsum(exact)[k]
    # The lattice moves a continuous loss by up to a unit, and rounds at about 1e-13.
    blur = abs(np.gradient(exact))[k] * (table.tail > 0) + 1e-10
    questions = {
        "sf": (lambda: total.sf(k + 0.5), exact[k], 1e-4 * exact[k] + blur),
        "cdf": (lambda: total.cdf(k + 0.5), 1 - exact[k], 1e-4 * (1 - exact[k]) + blur),
        "quantile": (
            lambda: total.quantile(levels),
            quantiles,
            1e-5 * quantiles + (table.tail > 0),
        ),
        "limited mean": (lambda: total.limited_mean(k + 1.0), limited, 1e-5 * limited + 1e-9 * k),
    }
    found = []
    for name, (ask, truth, allowed) in questions.items():
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                off = abs(ask() - truth)
            except pertq.AccuracyError as error:
                found.append(("refused", name, str(error)))
                continue
        found += [("warned", name, str(warning.message)) for warning in said]
        if np.any(bad := off > allowed + 0.02 * truth * bool(said) + 1e-9 * truth):
            found.append(("wrong", name, f"{truth[bad]} by {off[bad]}"))
    return found
