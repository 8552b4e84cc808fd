"""The Danish GPD fit with 1,000 bootstrap quantiles, against 1,000 bare SciPy fits.

Run: PERTQ_LOSSES=FOLDER python tests/benchmarks/bench_fit.py

The folder holds danishuni.csv, the Danish fire losses of the R package fitdistrplus.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from baseline import seconds
from scipy import stats

import pertq

if __name__ == "__main__":
    path = Path(os.environ["PERTQ_LOSSES"], "danishuni.csv")
    ours = seconds(lambda: pertq.fit(path, "gpd", threshold=10, bootstrap=1000), 3)
    losses, rng = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1), np.random.default_rng(0)
    losses, start = losses[losses >= 10], time.perf_counter()
    for _ in range(1000):
        stats.genpareto.fit(rng.choice(losses, len(losses)), floc=10)
    theirs = time.perf_counter() - start
    print(f"pertq {ours:.2f} s, SciPy {theirs:.1f} s: {theirs / ours:.0f} times faster")
    sys.exit(ours > theirs)
