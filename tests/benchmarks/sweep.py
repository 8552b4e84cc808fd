"""Random models of every family and wrapper, each held against an independent lattice.

Run: python tests/benchmarks/sweep.py [[FIRST_SEED] END]

Seeds from 1,000,000 on have every family, and without arguments half of them are such.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
import oracles
import random_models


def judge(seed, counts, times, resolutions):
    alpha, sev, freq = random_models.model(seed)
    model, start = pertq.Compound(sev, freq), time.process_time()
    try:
        estimate = model.estimate(alpha)
    except pertq.AccuracyError as error:
        counts["AccuracyError"] += 1
        return print(seed, alpha, model, error)
    times.append(time.process_time() - start)
    counts[f"by {estimate.method}"] += 1
    counts["stated error above 1e-7"] += estimate.error > 1e-7 * estimate.value
    counts["NaN"] += not np.isfinite([estimate.value, estimate.error]).all()
    if estimate.value == 0:
        right = oracles.chance_of_zero(model.severity, model.frequency) >= alpha
    else:
        (value, error), (limited, doubt) = oracles.lattice_answers(
            model.severity, model.frequency, alpha, estimate.value, points=2**17
        )
        right = abs(estimate.value - value) <= estimate.error + error < np.inf
        try:
            slack = doubt + 1e-5 * limited
            right = right and abs(model.limited_mean(estimate.value) - limited) <= slack
            # The level lies between the chances on either side of the quantile.
            ends = estimate.value + estimate.error * np.array([1, -1])
            above, reached = model.sf(ends[0]), model.sf(ends[1], inclusive=True)
            right = right and above / 1.0001 - 1e-10 <= 1 - alpha <= reached * 1.0001 + 1e-10
        except pertq.AccuracyError as refusal:
            counts["another question refused"] += 1
            print(seed, alpha, model, refusal)
        resolutions.append(error / value)
    counts["outside the stated error"] += not right
    if not right:
        print(seed, alpha, model, estimate, value if estimate.value else 0)


if __name__ == "__main__":
    counts, times, resolutions = Counter(), [], []
    both = [*range(2000), *range(random_models.ALL_FAMILIES, random_models.ALL_FAMILIES + 2000)]
    for seed in range(*map(int, sys.argv[1:])) if sys.argv[1:] else both:
        judge(seed, counts, times, resolutions)
    for name, count in sorted(counts.items()):
        print(f"{count:6} {name}")
    print(f"time: median {np.median(times) * 1e3:.1f} ms, longest {max(times):.2f} s")
    print(
        "the lattice's own relative error: median {:.0e}, 90% below {:.0e}".format(
            *np.percentile(resolutions, [50, 90])
        )
    )
    sys.exit(bool(counts["NaN"] or counts["outside the stated error"]))
