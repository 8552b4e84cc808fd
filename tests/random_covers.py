"""Seeded random models with covers, and years of them simulated straight from the definitions."""

import numpy as np

import pertq


def _round(x):
    return float(f"{x:.2g}")


def _severity(rng):
    """A spec, and a function that draws from it with NumPy alone."""
    sigma, index = _round(rng.uniform(0.3, 2)), _round(rng.uniform(0.8, 4))
    values = rng.integers(1, 30, 4) * 25.0
    data = np.round(rng.lognormal(4.6, 1, 40), 3)
    choices = [
        (f"lognormal(4.6, {sigma})", lambda r, n: r.lognormal(4.6, sigma, n)),
        (f"pareto({index}, 50)", lambda r, n: 50 * (1 + r.pareto(index, n))),
        (f"gamma({sigma}, 100)", lambda r, n: r.gamma(sigma, 100, n)),
        (f"layer(lomax({index}, 200), 0, 400)", lambda r, n: 200 * r.pareto(index, n).clip(0, 2)),
        (f"empirical({values.tolist()})", lambda r, n: r.choice(values, n)),
        (f"empirical({data.tolist()})", lambda r, n: r.choice(data, n)),
    ]
    return choices[rng.integers(len(choices))]


def _frequency(rng, most):
    mean = _round(np.exp(rng.uniform(np.log(0.05), np.log(most))))
    trials = int(mean) + 1
    choices = [
        (f"poisson({mean})", lambda r, n: r.poisson(mean, n)),
        (f"negbin(r=3, mean={mean})", lambda r, n: r.negative_binomial(3, 3 / (3 + mean), n)),
        (f"binomial({trials}, 0.6)", lambda r, n: r.binomial(trials, 0.6, n)),
    ]
    return choices[rng.integers(len(choices))]


def random_cover(rng):
    limit = float(rng.choice([50, 125, 300, 1000, 137.3, np.inf]))
    unit = 200 if limit == np.inf else limit
    terms = {
        "attachment": float(rng.choice([0, 50, 100, 250, 83.7])),
        "limit": limit,
        "annual_deductible": unit * float(rng.choice([0, 0, 0.5, 1, 2.37])),
        "share": float(rng.choice([1, 1, 0.6])),
    }
    if limit < np.inf and rng.random() < 0.4:
        return pertq.Cover(**terms, reinstatements=rng.choice([0, 0.5, 1], rng.integers(3)))
    return pertq.Cover(**terms, annual_limit=unit * float(rng.choice([np.inf, 1, 3, 1.7])))


def random_case(rng, years, most=20):
    """A model, a cover, and the gross and the ceded total of some years."""
    (sev, losses), (freq, counts), cover = _severity(rng), _frequency(rng, most), random_cover(rng)
    random = np.random.default_rng(rng.integers(2**32))
    year = np.repeat(np.arange(years), counts(random, years))
    drawn = losses(random, len(year))
    return (
        pertq.Compound(sev, freq),
        cover,
        np.bincount(year, drawn, years),
        paid(cover, year, drawn, years),
    )


def paid(cover, year, losses, years):
    layer = np.bincount(year, (losses - cover.attachment).clip(0, cover.limit), years)
    return cover.share * (layer - cover.annual_deductible).clip(0, cover.annual_limit)


def check_quantiles(total, years, levels):
    """Each quantile, give or take its error, has the right share of the years on either side."""
    levels = np.asarray(levels)
    found, slack = total.estimate(levels), 4.5 * np.sqrt(levels * (1 - levels) / len(years))
    assert np.all(found.error <= 1e-3 * found.value)
    low, high = found.interval
    assert np.all((years[:, None] <= high + 1e-8).mean(axis=0) >= levels - slack), found
    assert np.all((years[:, None] < low - 1e-8).mean(axis=0) <= levels + slack), found
    return found.value


def check_tail(total, years, x):
    for inclusive, hits in [(False, years > x + 1e-8), (True, years >= x - 1e-8)]:
        chance = total.sf(x, inclusive)
        slack = 4.5 * np.sqrt(chance * (1 - chance) / len(years)) + 3 / len(years) + 1e-3 * chance
        assert abs(hits.mean() - chance) <= slack, (x, inclusive, chance, hits.mean())


def check_average(value, draws, rare=0.0):
    """`rare` is the size of a draw that is too rare to have come up."""
    slack = 5 * draws.std() / np.sqrt(len(draws)) + 1e-3 * value + 10 * rare / len(draws) + 1e-8
    assert abs(value - draws.mean()) <= slack, (value, draws.mean())
