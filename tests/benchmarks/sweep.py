"""Random models of every family and wrapper, each held against an independent lattice.

Run: python tests/benchmarks/sweep.py [COUNT]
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
    model, start = pertq.Compound(sev, freq), time.perf_counter()
    try:
        estimate = model.estimate(alpha)
    except pertq.AccuracyError as error:
        counts["AccuracyError"] += 1
        return print(seed, alpha, model, error)
    times.append(time.perf_counter() - start)
    counts[f"by {estimate.method}"] += 1
    counts["stated error above 1e-7"] += estimate.error > 1e-7 * estimate.value
    counts["NaN"] += not np.isfinite([estimate.value, estimate.error]).all()
    if estimate.value == 0:
        right = oracles.chance_of_zero(model.severity, model.frequency) >= alpha
    else:
        value, error = oracles.lattice_quantile(
            model.severity, model.frequency, alpha, estimate.value, points=2**18
        )
        right = abs(estimate.value - value) <= estimate.error + error < np.inf
        resolutions.append(error / value)
    counts["outside the stated error"] += not right
    if not right:
        print(seed, alpha, model, estimate)


if __name__ == "__main__":
    counts, times, resolutions = Counter(), [], []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 2000):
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
