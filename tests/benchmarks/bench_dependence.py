"""Copulas: speed against plain simulation, how often the 95% interval covers, and random pairs.

Run: python tests/benchmarks/bench_dependence.py speed
     python tests/benchmarks/bench_dependence.py coverage [SEEDS]
     python tests/benchmarks/bench_dependence.py sweep [MODELS]
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy import special

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
import dependent_oracles as oracles

ALPHA = 0.999
BOOKS = {  # (chance of a loss, xi, scale)
    "rare cells": [(0.004, 0.5, 30), (0.02, 0.4, 12), (0.1, 0.3, 6), (1, 0.2, 1), (0.03, 0.6, 4)],
    "infinite mean": [(1, 1.1, 0.2), (1, 0.7, 2), (1, 0.5, 4), (0.5, 0.9, 1)],
}


def bank(size):
    rng, cells = np.random.default_rng(size), {}
    for i in range(size):
        if i % 2:
            severity = f"gpd({rng.uniform(0.3, 0.7):.2f}, {10 ** rng.uniform(4, 5.5):.0f})"
        else:
            severity = f"lognormal({rng.uniform(9, 11.5):.2f}, {rng.uniform(1.2, 2):.2f})"
        cells[i] = severity, f"poisson({rng.integers(15, 80)})"
    return cells


def plain_seconds_a_year(book, corr, df):
    """From margins that are tabulated beforehand against the t score, so no cdf is computed."""
    levels = special.expit(np.linspace(-6, 13, 77))
    scores, size = special.stdtrit(df, levels), len(book.cells)
    tables = [np.log(cell.quantile(levels)) for cell in book.cells.values()]
    rng, years, start = np.random.default_rng(0), 2**14, time.process_time()
    for _ in range(rounds := 1024 // size):
        common, scale = rng.standard_normal(years), np.sqrt(df / rng.chisquare(df, years))
        totals = np.zeros(years)
        for table in tables:
            normal = np.sqrt(corr) * common + np.sqrt(1 - corr) * rng.standard_normal(years)
            totals += np.exp(np.interp(normal * scale, scores, table))
        np.partition(totals, int(ALPHA * years))
    return (time.process_time() - start) / (rounds * years)


def speed():
    pertq.Portfolio(bank(2), "t(0.1, df=9)").quantile(0.9)  # loads the libraries
    ratios = []
    for size, corr, df in [(8, 0.3, 4), (56, 0.25, 5)]:
        start = time.process_time()
        book = pertq.Portfolio(bank(size), f"t({corr}, df={df})")
        found = book.estimate(ALPHA, progress=False)
        ours, tail = time.process_time() - start, 1 - ALPHA
        low, high = book.quantile([1 - 1.25 * tail, 1 - tail / 1.25], progress=False)
        density = tail * np.log(1.25**2) / (high - low)
        years = ALPHA * tail * (1.96 / density / found.error) ** 2
        theirs = years * plain_seconds_a_year(book, corr, df)
        ratios.append(theirs / ours)
        print(
            f"{size} cells, t({corr}, df={df}): ±{found.error / found.value:.3%} in {ours:.2f} s; "
            f"plain simulation {years:.1e} years, {theirs:.0f} s: {ratios[-1]:.0f} times faster"
        )
    return min(ratios) >= 100


def coverage(seeds):
    rates = []
    for name, cells in BOOKS.items():
        for spec, df in [("gaussian(0.3)", None), ("t(0.3, df=4)", 4)]:
            book = pertq.Portfolio(oracles.specs(cells), spec)
            for alpha in (0.99, 0.999):
                found = [book.estimate(alpha, seed=seed, progress=False) for seed in range(seeds)]
                values, errors = np.array([(each.value, each.error) for each in found]).T
                due = oracles.factor_quantile(cells, 0.3, df, alpha, values.mean())
                rates.append(np.mean(abs(values - due) <= errors))
                print(
                    f"{name:14}{spec:14}{alpha:<6} covers {rates[-1]:.1%}, bias "
                    f"{values.mean() / due - 1:+.1e}, widest ±{max(errors / values):.3%}",
                    flush=True,
                )
    return min(rates) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / seeds)


def sweep(count):
    """Random pairs under every copula, against quadrature. Distances are in stated errors."""
    distances, shortfalls = [], []
    for seed in range(count):
        cells, (name, *values), alpha = oracles.random_pair(seed)
        book = pertq.Portfolio(oracles.specs(cells), pertq.dependence(name, *values))
        found, tail = book.estimate(alpha), oracles.conditional(name, *values)
        due = oracles.pair_quantile(cells, tail, alpha)
        distances.append(abs(found.value - due) / found.error)
        if max(xi for _, xi, _ in cells) < 0.85:
            parts = [oracles.pair_tail(c, tail, due, lambda z: z) for c in (cells, cells[::-1])]
            shortfalls.append(abs(book.shortfall(alpha) * (1 - alpha) / sum(parts) - 1))
        if distances[-1] > 2:
            print(seed, book, alpha, found, due)
    print(
        f"quantiles: {np.mean(np.less(distances, 1)):.1%} within their error, the farthest "
        f"{max(distances):.2f} errors off; shortfalls: at most {max(shortfalls):.2%} off"
    )
    return max(distances) < 2.5 and max(shortfalls) < 0.005


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["speed"]
    count = int(rest[0]) if rest else 200
    sys.exit(
        not (speed() if task == "speed" else {"coverage": coverage, "sweep": sweep}[task](count))
    )
