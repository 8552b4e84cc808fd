"""Copulas: speed against plain simulation, how often the 95% interval covers, and random pairs.

Run: python tests/benchmarks/bench_dependence.py speed
     python tests/benchmarks/bench_dependence.py scaling
     python tests/benchmarks/bench_dependence.py coverage [SEEDS]
     python tests/benchmarks/bench_dependence.py sweep [MODELS]
     python tests/benchmarks/bench_dependence.py rare [MODELS [FIRST_SEED]]
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import special

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
import dependent_oracles as oracles
from benchmarks.bench_jobs import one_fft

ALPHA = 0.999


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
    for name in oracles.BOOKS:
        book, alpha, exact = oracles.book(name)
        x = exact.quantile(alpha)
        truths = {"quantile": x, "shortfall": exact.shortfall(alpha), "sf": exact.sf(x)}
        truths = {of: truth for of, truth in truths.items() if truth < np.inf}
        found = [
            [
                (own.value, own.error)
                for of in truths
                for own in [book.estimate(x if of == "sf" else alpha, of=of, seed=seed)]
            ]
            for seed in range(seeds)
        ]
        for (of, truth), (values, errors) in zip(
            truths.items(), np.transpose(found, (1, 2, 0)), strict=True
        ):
            rates.append(np.mean(abs(values - truth) <= errors))
            print(
                f"{name:22}{of:10} covers {rates[-1]:.1%}, bias {values.mean() / truth - 1:+.1e}, "
                f"widest ±{max(errors / values):.3%}",
                flush=True,
            )
    return min(rates) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / seeds)


def scaling():
    """In FFTs: many questions of one book, groups within a group, and ever more cells."""
    pertq.Portfolio(bank(2), "t(0.3, df=4)").quantile(0.9)  # loads the libraries
    fft = one_fft()

    def cost(label, ask):
        start = time.process_time()
        ask()
        print(f"{label}: {(ffts := (time.process_time() - start) / fft):,.0f}", flush=True)
        return ffts

    def everything():
        book = pertq.Portfolio(bank(20), "t(0.3, df=4)")
        book.quantile([0.9, 0.95, 0.99, 0.995, ALPHA])
        return book.shortfall(ALPHA), [
            book.contributions(ALPHA, m) for m in ("quantile", "shortfall")
        ]

    def groups():
        return {size: pertq.Portfolio(bank(size), "t(0.3, df=4)") for size in (3, 4, 5)}

    met = cost("20 cells: five quantiles, the shortfall, both contributions", everything) <= 3000
    cost("three groups, each alone", lambda: [g.quantile(ALPHA) for g in groups().values()])
    for spec in (None, "gaussian(0.3)"):
        cost(f"together, {spec}", lambda s=spec: pertq.Portfolio(groups(), s).quantile(ALPHA))
    for size in (10, 25, 50, 100, 200):
        cost(
            f"{size} cells", lambda n=size: pertq.Portfolio(bank(n), "t(0.3, df=4)").quantile(ALPHA)
        )
    return met


def sweep(count):
    """Random pairs under every copula, against quadrature. Distances are in stated errors."""
    distances, shortfalls = [], []
    for seed in [*range(count), *range(oracles.ALL_FAMILIES, oracles.ALL_FAMILIES + count // 4)]:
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


def rare(count, first=0):
    """Books of rare cells that are all but independent, against their verified independent total.

    Several cells must then have a loss together, which is the hardest case for the sampler.
    """
    endings = Counter()
    for seed in range(first, first + count):
        rng, cells = np.random.default_rng(seed), {}
        for i in range(rng.integers(2, 9)):
            size, chance = int(10 ** rng.uniform(0, 2)), f"{10 ** rng.uniform(-4, -0.7):.2g}"
            kinds = [
                f"constant({size})",
                f"lognormal({np.log(size):.2f}, {rng.uniform(0.3, 2):.1f})",
            ]
            cells[i] = kinds[seed % 2 and rng.random() < 0.7], f"binomial(1, {chance})"
        alpha, exact = 1 - 10 ** -rng.uniform(2.5, 6), pertq.Portfolio(cells)
        book = pertq.Portfolio(cells, "gaussian(1e-9)")
        with warnings.catch_warnings(action="ignore"):
            x = exact.quantile(alpha)
            truths = [("quantile", alpha, x), ("sf", x, exact.sf(x))]
            truths += [("shortfall", alpha, exact.shortfall(alpha))]
        for of, argument, truth in truths:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = book.estimate(argument, of=of, progress=False)
            aim = 0.01 * truth + 1e-10 if of == "sf" else 0.002 * truth
            wrong = abs(found.value - truth) > max(2.5 * found.error, aim)
            endings[ending := "warned" if caught else "wrong" if wrong else "right"] += 1
            if wrong:
                print(seed, ending, of, argument, found.value, found.error, truth, flush=True)
    print(dict(endings))
    return not endings["wrong"]


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["speed"]
    count = int(rest[0]) if rest else 200
    runs = {"speed": speed, "scaling": scaling}
    runs |= {"coverage": lambda: coverage(count), "sweep": lambda: sweep(count)}
    runs["rare"] = lambda: rare(count, *map(int, rest[1:]))
    sys.exit(not runs[task]())
