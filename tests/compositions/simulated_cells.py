"""Random severities and counts: each one's spec, and how to draw from it without pertq."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from random_models import has_all_families


class Severity(NamedTuple):
    spec: str
    draw: Callable  # (random, n) -> n losses
    large: Callable  # chances -> amounts that a loss exceeds no more often
    lumpy: bool = False  # whether it has atoms


class Count(NamedTuple):
    spec: str
    mean: float
    draw: Callable  # (random, years, factor on the mean) -> each year's count


def between(random, low, high, digits=2):
    """Log-uniform, and as round as people type."""
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.{digits}g}")


def pick(random, choices):
    return choices[random.integers(len(choices))]


def at_most(top):
    return lambda p: np.full_like(p, top)


def by_inversion(spec, isf):
    return Severity(spec, lambda g, n: isf(1 - g.random(n)), isf)


def table(spec, values, weights):
    def draw(g, n):
        # Counting, then shuffling, is faster than a search for each loss.
        return g.permutation(np.repeat(values, g.multinomial(n, weights / np.sum(weights))))

    return Severity(spec, draw, at_most(values.max()), lumpy=True)


def either(spec, usual, rare, chance):
    def draw(g, n):
        losses, chosen = usual.draw(g, n), np.flatnonzero(g.random(n) < chance)
        losses[chosen] = rare.draw(g, len(chosen))
        return losses

    return Severity(
        spec, draw, lambda p: np.maximum(usual.large(p), rare.large(p)), usual.lumpy or rare.lumpy
    )


def lognormal(random, size, shape):
    return Severity(
        f"lognormal({np.log(size)}, {shape})",
        lambda g, n: size * np.exp(shape * g.standard_normal(n)),
        lambda p: size * np.exp(-shape * ndtri(p)),
    )


def gamma(random, size, shape):
    return Severity(
        f"gamma({2 * shape}, {size})",
        lambda g, n: g.gamma(2 * shape, size, n),
        lambda p: size * gammainccinv(2 * shape, p),
    )


def tail_index(random, shape):
    """Sometimes high enough for a simulation to judge the variance and the skewness."""
    return round(pick(random, [1, 1, 1, 4]) + shape, 2)


def lomax(random, size, shape):
    index = tail_index(random, shape)
    return by_inversion(f"lomax({index}, {size})", lambda p: size * (p ** (-1 / index) - 1))


def pareto(random, size, shape):
    index = tail_index(random, shape)
    return by_inversion(f"pareto({index}, {size})", lambda p: size * p ** (-1 / index))


def gpd(random, size, shape, start=None):
    xi = pick(random, [-0.3, 0.1, 0.2, 0.4, 0.6, 0.7])
    start = pick(random, [0, size]) if start is None else start
    return by_inversion(f"gpd({xi}, {size}, {start})", lambda p: start + size * (p**-xi - 1) / xi)


def weibull(random, size, shape):
    return by_inversion(f"weibull({shape}, {size})", lambda p: size * (-np.log(p)) ** (1 / shape))


def pert(random, size, shape):
    return Severity(
        f"pert({size}, {2 * size}, {11 * size})",
        lambda g, n: size * (1 + 10 * g.beta(1.4, 4.6, n)),
        at_most(11 * size),
    )


def uniform(random, size, shape):
    low, high = pick(random, [(0, size), (size, 5 * size), (size, size + size / 5)])
    return by_inversion(f"uniform({low}, {high})", lambda p: high - p * (high - low))


def layer(random, size, shape):
    wide, start = lognormal(random, size, 2), pick(random, [0, 0, size / 2])
    return Severity(
        f"layer({wide.spec}, {start}, {20 * size})",
        lambda g, n: np.clip(wide.draw(g, n) - start, 0, 20 * size),
        at_most(20 * size),
        lumpy=True,
    )


def constant(random, size, shape):
    return Severity(f"constant({size})", lambda g, n: np.full(n, size), at_most(size), lumpy=True)


def discrete(random, size, shape):
    values = size * np.array([1, random.integers(2, 6), random.integers(6, 60)])
    return table(f"discrete({values.tolist()}, [6, 3, 1])", values, np.array([6, 3, 1]))


def event_table(random, size, shape):
    events = int(between(random, 5, 300))
    values = np.round(size * random.lognormal(0, shape, events), 2)
    rates = np.round(random.lognormal(0, 1, events) + 0.001, 3)
    return table(f"discrete({values.tolist()}, {rates.tolist()})", values, rates)


def rounded_data(random, size, shape, top=np.inf):
    unit = 10.0 ** (np.floor(np.log10(size)) - random.integers(1, 4))
    losses = size * random.lognormal(0, shape, int(between(random, 20, 300)))
    values = np.append(unit * np.ceil(losses / unit), size)
    values = values[values < top]
    return table(f"empirical({values.tolist()})", values, np.ones(len(values)))


def spliced(random, size, shape):
    threshold, chance = size * pick(random, [2, 5, 10]), between(random, 0.02, 0.2)
    tail = gpd(random, threshold, shape, start=threshold)
    if random.random() < 0.4:
        body = rounded_data(random, size, shape, top=threshold)
    else:
        below = ndtr(np.log(threshold / size) / shape)
        body = Severity(
            lognormal(random, size, shape).spec,
            lambda g, n: size * np.exp(shape * ndtri(below * g.random(n))),
            at_most(threshold),
        )
    return either(f"spliced({body.spec}, {tail.spec}, {threshold}, {chance})", body, tail, chance)


def mixture(random, size, shape):
    usual = pick(random, [gamma, lognormal, uniform, constant])(random, size, shape)
    rare = pick(random, [gamma, pareto, weibull, constant])(random, 20 * size, shape)
    chance = pick(random, [0.01, 0.05, 0.25])
    spec = f"mixture({1 - chance}, {usual.spec}, {chance}, {rare.spec})"
    return either(spec, usual, rare, chance)


SEVERITIES = [
    *(lognormal, gamma, lomax, pareto, gpd, weibull, pert, uniform, layer),
    *(constant, discrete, event_table, rounded_data, spliced, mixture),
]


def beta(random, size, shape):
    b, top = pick(random, [0.5, 3, 20]), 10 * size
    return Severity(
        f"beta({shape}, {b}, {top})", lambda g, n: top * g.beta(shape, b, n), at_most(top)
    )


def mbbefd(random, size, shape):
    c, top = pick(random, [1.5, 2, 3, 4, 5]), 20 * size
    b, g = np.exp(3.1 - 0.15 * c * (1 + c)), np.exp(c * (0.78 + 0.12 * c))

    def isf(p):
        power = ((1 - b) / np.maximum(p, 1 / g) - 1 + g * b) / (g - 1)
        return top * np.where(p > 1 / g, 1 - np.log(power) / np.log(b), 1)

    return by_inversion(f"scaled(mbbefd(c={c}), {top})", isf)._replace(lumpy=True)


def piecewisepareto(random, size, shape):
    index = tail_index(random, shape)
    bend = 5.0**-shape
    return by_inversion(
        f"piecewisepareto([{size}, {5 * size}], [{shape}, {index}])",
        lambda p: size * np.where(p > bend, p ** (-1 / shape), 5 * (p / bend) ** (-1 / index)),
    )


def franchise(random, size, shape):
    whole = pick(random, [lognormal, gamma, lomax, discrete, summed])(random, size, shape)
    deductible = 1.234 * size  # clear of every atom, where rounding would decide

    def draw(g, n):
        losses = whole.draw(g, n)
        return losses * (losses > deductible)

    return Severity(f"franchise({whole.spec}, {deductible})", draw, whole.large, lumpy=True)


def summed(random, size, shape):
    """A primary loss, and a secondary one that may follow only sometimes."""
    kinds = [*SEVERITIES, beta, mbbefd, piecewisepareto]
    first, second = (pick(random, kinds)(random, own, shape) for own in (size, 5 * size))
    if (chance := pick(random, [0.1, 0.5, 1])) < 1:
        spec = f"mixture({chance}, {second.spec}, {1 - chance}, constant(0))"
        second = either(spec, constant(random, 0.0, shape), second, chance)
    return Severity(
        f"summed({first.spec}, {second.spec})",
        lambda g, n: first.draw(g, n) + second.draw(g, n),
        lambda p: first.large(p / 2) + second.large(p / 2),
        first.lumpy and second.lumpy,
    )


def severity(random):
    further = [beta, mbbefd, piecewisepareto, franchise, summed, summed, summed]
    kinds = SEVERITIES + 2 * further if has_all_families(random) else SEVERITIES
    return pick(random, kinds)(random, between(random, 1e3, 1e6), between(random, 0.4, 2))


def poisson(random, mean):
    return Count(f"poisson({mean})", mean, lambda g, n, factor: g.poisson(mean * factor, n))


def negbin(random, mean):
    r = between(random, 2, 50)
    return Count(
        f"negbin(r={r}, mean={mean})",
        mean,
        lambda g, n, factor: g.poisson(factor * g.gamma(r, mean / r, n)),
    )


def binomial(random, mean):
    trials, chance = pick(random, [1, 1, 1, 12]), min(mean, pick(random, [0.5, 0.5, 0.1, 0.01]))
    return Count(
        f"binomial({trials}, {chance})",
        trials * chance,
        lambda g, n, _: g.binomial(trials, chance, n),
    )


def mixedpoisson(random, mean):
    return Count(
        f"mixedpoisson(uniform({mean / 2}, {2 * mean}))",
        1.25 * mean,
        lambda g, n, _: g.poisson(g.uniform(mean / 2, 2 * mean, n)),
    )


def fixed(random, mean):
    number = int(np.ceil(mean))
    return Count(f"fixed({number})", number, lambda g, n, _: np.full(n, number))


def counts(random, mean):
    size = random.integers(2, 8)
    chances = (1 + random.multinomial(100 - size, random.dirichlet(np.ones(size)))) / 100
    return Count(
        f"counts({chances.tolist()})",
        chances @ np.arange(size),
        lambda g, n, _: g.choice(size, n, p=chances),
    )


def zeromodified(random, mean):
    none, some = pick(random, [0, 0.1, 0.5, 0.9]), -np.expm1(-mean)

    def draw(g, n, _):
        # Given a loss, the first comes at a truncated exponential time, and the rest are Poisson.
        first = -np.log1p(-some * g.random(n))
        return (1 + g.poisson(np.maximum(mean - first, 0))) * (g.random(n) >= none)

    return Count(f"zeromodified(poisson({mean}), {none})", (1 - none) * mean / some, draw)


def count(random, contagious):
    """Contagion takes the first two kinds only."""
    mean = between(random, 0.05, 2000) if random.random() < 0.7 else between(random, 0.01, 20_000)
    kinds = [poisson, negbin, binomial, mixedpoisson, fixed, counts, zeromodified]
    weights = np.array([36, 20] if contagious else [36, 20, 13, 13, 6, 6, 6])
    return kinds[random.choice(len(weights), p=weights / weights.sum())](random, mean)
