"""Event tables and year tables, in FFTs: from arrays, from files, and beside the peers.

Run: python tests/benchmarks/bench_catastrophe.py [--growth] [--peers PYTHON]

PYTHON is that of the environment that `bench_peers.py` makes. The exit status is 1 if a target is
missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from baseline import fft_baseline, seconds

import pertq
from pertq.frontend import warnings_to

PERIODS = np.array([2, 5, 10, 25, 50, 100, 200, 250, 500, 1000])
TOWER = [pertq.Cover(a, w, reinstatements=[1]) for a, w in [(1e6, 2e6), (3e6, 7e6), (1e7, 2e7)]]
FEW = 300  # events for aggregate, which puts each of them on its lattice


def events(n, widest=1.5):
    """Rates, means, deviations and exposures. With `widest` at 4, one row in ten has no beta."""
    random = np.random.default_rng(0)
    means, rates = random.lognormal(13, 2, n), random.lognormal(0, 1, n)
    spreads, room = random.uniform(0.3, widest, n), np.exp(random.uniform(1.5, 6, n))
    return 2 * rates / rates.sum(), means, means * spreads, means * room


def years(n):
    random = np.random.default_rng(0)
    return np.sort(random.integers(1, n // 10 + 1, n)), random.lognormal(12, 2, n), n // 10


def of_events(columns):
    with warnings_to(lambda _: None):
        model = pertq.Compound.from_events(*columns)
    return model.return_periods(PERIODS)


def of_years(columns):
    table = pertq.Years(*columns)
    return table.return_periods(PERIODS), table.net(TOWER).return_periods(PERIODS)


def once(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def growth(folder):
    for kind, header in (("events", "Rate,Loss,SD,Exposure"), ("years", "Year,Loss")):
        for n in (10**5, 10**6):
            columns, path = events(n) if kind == "events" else years(n)[:2], folder / "table.csv"
            np.savetxt(path, np.transpose(columns), "%.10g", ",", header=header, comments="")
            command = [sys.executable, "-m", "pertq", "curve", path]
            command += ["--years", str(n // 10)] * (kind == "years")
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, status, used = os.wait4(child.pid, 0)
            if status:
                raise SystemExit("pertq curve failed")
            spent, peak = used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3
            print(f"a file of {n:,} rows of {kind}: {spent:.1f} s, {peak:.0f} MB", flush=True)


def peers(python, folder):
    np.savez(folder / "events.npz", many=events(30_000), few=events(FEW), periods=PERIODS)
    worker, home = Path(__file__).with_name("peer_events.py"), {"HOME": str(folder)}
    subprocess.run([python, worker, folder], check=True, env=os.environ | home)
    right = {n: np.array(of_events(events(n))) for n in (30_000, FEW)}
    for name, n, column, values, spent in json.loads((folder / "answers.json").read_text()):
        off = np.max(abs(values / right[n][:, column] - 1))
        print(f"{name}, {n:,} events: {spent:.1f} s, off by up to {off:.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--growth", action="store_true", help="files of 1e5 and 1e6 rows (Linux)")
    parser.add_argument("--peers", metavar="PYTHON")
    given = parser.parse_args()
    fft = seconds(fft_baseline(pertq.Compound("lognormal(0, 2)", "poisson(100)")))
    cases = [
        ("30,000 uncertain events", partial(of_events, events(30_000)), 5000),
        ("30,000 events, one in ten all or nothing", partial(of_events, events(30_000, 4)), None),
        ("a million rows of years, gross and net", partial(of_years, years(10**6)), 1000),
    ]
    missed = False
    for name, work, target in cases:
        spent = min(once(work) for _ in range(2))
        print(f"{name}: {spent:.2f} s, {spent / fft:,.0f} FFTs" + f", of {target}" * bool(target))
        missed |= spent / fft > (target or np.inf)
    with tempfile.TemporaryDirectory() as folder:
        if given.growth:
            growth(Path(folder))
        if given.peers:
            peers(given.peers, Path(folder))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
