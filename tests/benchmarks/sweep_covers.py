"""Every question of ceded and net totals, and of their sums, against plain simulation.

Run: python tests/benchmarks/sweep_covers.py [--cases N] [--seed S]

A refusal is counted and shown. A wrong answer makes the exit status 1.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
from random_covers import check_average, check_quantiles, check_tail, random_case

YEARS = 100_000


def questions(total, years):
    far = float(np.quantile(years, 0.95, method="lower"))
    top, light = years.max(), years.max() < 30 * years.std() + years.mean()
    yield "quantile", lambda: check_quantiles(total, years, [0.5, 0.9, 0.99, 0.999])
    yield "sf", lambda: check_tail(total, years, 1.0371 * far + 1.013)
    yield "sf on a year", lambda: check_tail(total, years, far)
    yield "sf(0)", lambda: check_tail(total, years, 0.0)
    yield "limited mean", lambda: check_average(total.limited_mean(far), years.clip(0, far), far)
    if light:  # or else the simulation is no judge
        tail = np.quantile(years, 0.9, method="lower")
        excess = tail + (years - tail).clip(0) / 0.1
        yield "shortfall", lambda: check_average(total.shortfall(0.9), excess, 10 * top + 1e4)
        squares = (years - years.mean()) ** 2
        yield "variance", lambda: _finite(total.variance(), squares, 10 * top**2 + 1e6)


def _finite(value, draws, rare):
    if value < np.inf:
        check_average(value, draws, rare)


def main(cases, seed):
    counts, earlier = Counter(), None
    for case in range(seed, seed + cases):
        model, cover, gross, ceded = random_case(np.random.default_rng(case), YEARS)
        totals = {"ceded": (model.ceded(cover), ceded), "net": (model.net(cover), gross - ceded)}
        if case % 3 == 2 and earlier:
            both = pertq.Portfolio({"earlier": earlier[0], "this": totals["net"][0]})
            totals["sum"] = both, earlier[1] + totals["net"][1]
        earlier = totals["net" if case % 2 else "ceded"]
        for side, (total, years) in totals.items():
            for name, check in questions(total, years):
                start, verdict, why = time.process_time(), "right", ""
                try:
                    check()
                except pertq.AccuracyError as error:
                    verdict, why = "refused", error
                except AssertionError as error:
                    verdict, why = "wrong", error
                took = time.process_time() - start
                counts[verdict] += 1
                if why or took > 3:
                    about = f"{model.severity!r:.40} {model.frequency} {cover}"
                    print(
                        f"{case} {side} {name} {verdict} {took:.1f} s: {about}: {why}", flush=True
                    )
    print(dict(counts))
    return counts["wrong"] > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    sys.exit(main(**vars(parser.parse_args())))
