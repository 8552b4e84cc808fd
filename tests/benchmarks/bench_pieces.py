"""Limits, splices, curves and tables against the FFT in the same run, on one core.

Run: python tests/benchmarks/bench_pieces.py. It is also a part of bench_core.py.
"""

import os
import time

import numpy as np
from baseline import fft_baseline

import pertq

ALPHA = 0.999


def cpu_seconds(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def limited(size, seed=0):
    """Limits from 0.003 to 2 times the largest loss's quantile; mean counts from 2 to 1,000."""
    rng = np.random.default_rng(seed)
    sigma, rate = rng.uniform(1.5, 3, size), np.exp(rng.uniform(np.log(2), np.log(1000), size))
    largest = pertq.severity("lognormal", 0, sigma).isf(-np.log(ALPHA) / rate)
    return sigma, largest * np.exp(rng.uniform(np.log(0.003), np.log(2), size)), rate


def limited_model(sigma, limit, rate):
    sev = pertq.severity("layer", pertq.severity("lognormal", 0, sigma), limit=limit)
    return pertq.Compound(sev, pertq.frequency("poisson", rate))


def splices(size, seed=0):
    """A lognormal body under a GPD tail of 2% to 15%; mean counts from 10 to 1,000."""
    rng = np.random.default_rng(seed)
    shapes = (rng.uniform(*ends, size) for ends in [(1, 2), (0.3, 0.9), (0.5, 2), (0.02, 0.15)])
    return *shapes, 10 ** rng.uniform(1, 3, size)


def spliced_model(sigma, xi, scale, tail, rate, limit=None):
    body, upper = pertq.severity("lognormal", 9, sigma), pertq.severity("gpd", xi, scale * 1e5, 1e5)
    sev = pertq.severity("spliced", body, upper, 1e5, tail)
    sev = sev if limit is None else pertq.severity("layer", sev, limit=limit)
    return pertq.Compound(sev, pertq.frequency("poisson", rate))


def one_by_one(make, columns):
    """Each model is built afresh, so that nothing is remembered."""
    rows = np.transpose(columns).tolist()
    return cpu_seconds(lambda: [make(*row).quantile(ALPHA) for row in rows]) / len(rows)


def in_a_batch(make, columns):
    return cpu_seconds(lambda: make(*columns).quantile(ALPHA)) / len(columns[0])


def curve(sev, freq):
    levels = np.arange(1, 1001) / 1001
    return cpu_seconds(lambda: pertq.quantile(levels, sev, freq))


def book():
    limits = 10 ** np.random.default_rng(1).uniform(6, 8, 56)
    rows = np.transpose([*splices(56), limits])
    cells = {str(i): spliced_model(*row) for i, row in enumerate(rows)}

    def total():
        portfolio = pertq.Portfolio(cells)
        return portfolio.quantile(ALPHA), portfolio.contributions(ALPHA)

    return cpu_seconds(total)


def events():
    rng = np.random.default_rng(0)
    losses, weights = rng.lognormal(13, 2, 30_000), rng.random(30_000)

    def answer(count):
        """Built afresh, since a model keeps its answers."""
        return pertq.Compound.from_events(weights * count / weights.sum(), losses).quantile(ALPHA)

    return np.mean([cpu_seconds(lambda n=n: answer(n), 2) for n in (1, 5, 30)])


LIMITED_SPLICE = "layer(spliced(lognormal(9, 1.4), pareto(1.3, 1e5), 1e5, 0.05), limit=5e7)"
CASES = [
    ("one limited lognormal", lambda: one_by_one(limited_model, limited(100)), 1),
    ("one splice", lambda: one_by_one(spliced_model, splices(100)), 1),
    (
        "a model in a batch of 1,000 splices",
        lambda: in_a_batch(spliced_model, splices(1000)),
        1 / 30,
    ),
    (
        "a model in a batch of 1,000 limited lognormals",
        lambda: in_a_batch(limited_model, limited(1000)),
        0.1,
    ),
    (
        "1,000 levels of gpd(0.5, 7, 10) × poisson(10)",
        lambda: curve("gpd(0.5, 7, 10)", "poisson(10)"),
        30,
    ),
    ("1,000 levels of a limited splice", lambda: curve(LIMITED_SPLICE, "negbin(4, 0.1)"), 30),
    ("56 limited, spliced cells with contributions", book, 50),
    ("a table of 30,000 events", events, 100),
]


def measured():
    """Each case's name, its time, that time in FFTs, and the most FFTs that it should take."""
    os.environ["PERTQ_THREADS"] = "1"
    fft = fft_baseline(pertq.Compound("lognormal(0, 2)", "poisson(100)"))
    for name, case, target in CASES:
        spent = case()
        yield name, spent, spent / cpu_seconds(lambda: [fft() for _ in range(10)], 5) * 10, target


if __name__ == "__main__":
    for name, spent, ratio, target in measured():
        print(f"{name:50} {spent * 1e3:8.3f} ms {ratio:8.3f} FFTs, target {target:.3g}", flush=True)
