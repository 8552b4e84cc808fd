"""Fits against bare calls of SciPy's `genpareto.fit`, in processor time.

Run: PERTQ_LOSSES=FOLDER python tests/benchmarks/bench_fit.py

The folder holds danishuni.csv, the Danish fire losses of the R package fitdistrplus. Without it,
only the ranking is timed.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import pertq

RANDOM = np.random.default_rng(0)


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def bare_fits(losses, threshold, calls):
    """The time of so many fits, from that of 50."""
    samples = RANDOM.choice(losses, (50, len(losses)))
    return seconds(lambda: [stats.genpareto.fit(x, floc=threshold) for x in samples]) * calls / 50


def ranking():
    """Every family under a GPD tail, for 8 groups of 500 losses, against 200 bare fits."""
    specs = [f"lognormal({9 + i / 4}, {1.5 + i / 10})" for i in range(4)]
    specs += ["gpd(0.5, 30000)", "gpd(0.7, 20000)", "weibull(0.5, 40000)", "burr(1.5, 1, 40000)"]
    severities = [pertq.severity("truncated", spec, lower=1e4) for spec in specs]
    losses = np.concatenate([severity.isf(RANDOM.random(500)) for severity in severities])
    options = {"threshold": 1e4, "tail": 1.5e5, "years": 10, "progress": False}
    options["by"] = np.repeat(specs, 500)
    pertq.fit(losses[:500], "gpd", years=1)  # loads the plugins
    ours = seconds(lambda: pertq.fit(losses, **options))
    theirs = bare_fits(losses[:500], 1e4, 200)
    print(f"ranking 8 groups: pertq {ours:.1f} s, 200 SciPy fits {theirs:.1f} s")
    more = seconds(lambda: pertq.fit(losses, bootstrap=1000, **options))
    print(f"  with 1,000 replicates for each group: {more:.1f} s")
    return ours <= theirs


def danish(folder):
    """The GPD above 10 with 1,000 bootstrap quantiles, against 1,000 bare fits."""
    path = Path(folder, "danishuni.csv")
    ours = seconds(lambda: pertq.fit(path, "gpd", threshold=10, bootstrap=1000))
    losses = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    theirs = bare_fits(losses[losses >= 10], 10, 1000)
    print(f"Danish bootstrap: pertq {ours:.2f} s, 1,000 SciPy fits {theirs:.1f} s")
    return ours <= theirs


if __name__ == "__main__":
    folder = os.environ.get("PERTQ_LOSSES")
    sys.exit(not all([ranking(), not folder or danish(folder)]))
