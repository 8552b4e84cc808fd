"""Seeded random specs over every family and wrapper, for sweeps."""

import numpy as np

import pertq

# Seeds from here on have every family. Those below keep the models that tests have pinned.
ALL_FAMILIES = 1_000_000


def has_all_families(rng):
    return bool(np.max(rng.bit_generator.seed_seq.entropy) >= ALL_FAMILIES)


def _log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")


def plain_severity(rng, scale):
    def r(low, high):
        return _log_uniform(rng, low, high)

    makers = [
        lambda: f"lognormal({np.log(scale):.3f}, {r(0.05, 4)})",
        lambda: f"pareto({r(0.3, 8)}, {scale})",
        lambda: f"levy({scale})",
        lambda: f"gpd({rng.uniform(-0.8, 2):.3f}, {scale}, {rng.choice([0, scale * r(0.1, 10)])})",
        lambda: f"weibull({r(0.15, 5)}, {scale})",
        lambda: f"gamma({r(0.1, 500)}, {scale})",
        lambda: f"burr({r(0.5, 6)}, {r(0.4, 4)}, {scale})",
        lambda: f"loglogistic({r(0.5, 8)}, {scale})",
        lambda: f"loggamma({r(0.5, 20)}, {r(0.8, 20)}, {scale})",
        lambda: f"gandh({scale * r(0.1, 10)}, {scale}, {r(0.2, 2.5)}, {r(0.01, 0.4)})",
        lambda: f"exponential({scale})",
        lambda: f"lomax({r(0.5, 6)}, {scale})",
        lambda: f"uniform({rng.choice([0, scale])}, {scale * r(1.1, 10)})",
        lambda: f"triangular({scale}, {scale * r(1, 3)}, {scale * r(3.1, 30)})",
        lambda: f"pert({rng.choice([0, scale])}, {scale * r(1, 3)}, {scale * r(3.1, 100)})",
    ]
    if has_all_families(rng):
        makers += 2 * [
            lambda: f"beta({r(0.1, 50)}, {r(0.2, 200)}, {scale})",
            lambda: f"gamma(mean={scale}, cv={r(0.05, 3)})",
            lambda: f"scaled(mbbefd(c={r(0.3, 8)}), {scale})",
            lambda: f"scaled(mbbefd({rng.choice([1, 0.25, r(1e-4, 100)])}, 4), {scale})",
            lambda: _piecewise_pareto(rng, scale),
        ]
    return makers[rng.integers(len(makers))]()


def _piecewise_pareto(rng, scale):
    starts = scale * np.cumprod([1, *(_log_uniform(rng, 1.2, 8) for _ in range(rng.integers(5)))])
    return f"piecewisepareto({starts.tolist()}, {[_log_uniform(rng, 0.5, 5) for _ in starts]})"


def summed(rng, first, scale):
    """With one or two more terms, which may be absent, certain or listed."""
    terms = [first]
    for _ in range(rng.choice([1, 1, 1, 2])):
        size, chance = scale * _log_uniform(rng, 0.01, 100), _log_uniform(rng, 0.01, 0.9)
        other = severity(rng, size, depth=1)
        choices = [other, other, *[f"mixture({chance}, {other}, {1 - chance}, constant(0))"] * 3]
        choices += [f"constant({size})", f"discrete([0, {size}, {3 * size}], [5, 2, 1])"]
        terms.append(choices[rng.integers(len(choices))])
    return f"summed({', '.join(terms)})"


def severity(rng, scale=None, depth=2):
    scale = scale or _log_uniform(rng, 1e-3, 1e7)
    if depth == 0 or rng.random() < (0.35 if depth == 2 else 0.8):
        return plain_severity(rng, scale)
    inner = severity(rng, scale, depth - 1)
    if has_all_families(rng) and rng.random() < 0.4:
        inner = summed(rng, inner, scale)
        if rng.random() < 0.5:
            return inner
    sev = pertq.severity(inner)
    low = float(f"{sev.isf(_log_uniform(rng, 0.02, 0.95)):.6g}")
    high = float(f"{sev.isf(sev.sf(low) * _log_uniform(rng, 1e-5, 0.5)):.6g}")
    if not (low > 0 and high > 1.001 * low and sev.sf(low) > 0 and sev.cdf(low) > 0):
        return inner
    weight = _log_uniform(rng, 1e-4, 0.5)
    other = plain_severity(rng, scale * _log_uniform(rng, 1, 1e4))
    tail = f"gpd({rng.uniform(0.1, 1.3):.3f}, {low * _log_uniform(rng, 0.3, 3)}, {low})"
    specs = [
        f"truncated({inner}, lower={low})",
        f"truncated({inner}, upper={high})",
        f"truncated({inner}, lower={low}, upper={high})",
        f"layer({inner}, limit={high})",
        f"layer({inner}, attachment={low})",
        f"layer({inner}, attachment={low}, limit={high - low})",
        f"mixture({1 - weight}, {inner}, {weight}, {other})",
        f"spliced({inner}, {tail}, threshold={low}, tail={weight})",
        f"layer(spliced({inner}, {tail}, {low}, {weight}), 0, {low * _log_uniform(rng, 2, 500)})",
        f"spliced(empirical({(low * rng.random(40) ** 2).tolist()}), {tail}, {low}, {weight})",
        f"mixture({1 - weight}, {inner}, {weight}, constant({high}))",
        f"scaled({inner}, {_log_uniform(rng, 0.1, 10)})",
    ]
    specs += [f"franchise({inner}, {low})"] * 2 * has_all_families(rng)
    return specs[rng.integers(len(specs))]


def frequency(rng, most=1e6):
    mean, chance = _log_uniform(rng, 0.01, most), _log_uniform(rng, 0.01, 0.99)
    trials = int(np.ceil(mean / chance))
    specs = [
        f"poisson({mean})",
        f"poisson({mean})",
        f"negbin(r={_log_uniform(rng, 0.3, 300)}, mean={mean})",
        f"binomial({trials}, {mean / trials})",
        f"fixed({int(np.ceil(mean))})",
    ]
    return specs[rng.integers(len(specs))]


def model(seed):
    """A level from 0.5 to 0.999999, a severity, and a frequency with a mean from 0.01 to 10^6."""
    rng = np.random.default_rng(seed)
    return 1 - _log_uniform(rng, 1e-6, 0.5), severity(rng), frequency(rng)
