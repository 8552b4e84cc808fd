"""How `pertq run` scales with the rows of a CSV, in time and memory.

Run: python tests/benchmarks/bench_tables.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def measure(rows, folder):
    rng, source = np.random.default_rng(0), folder / f"{rows}.csv"
    forms = ["lognormal(10, {:.5f})", "pareto({:.5f}, 10000)"]
    with source.open("w") as file:
        file.write("name,severity,frequency,alpha\n")
        for i in range(rows):
            severity, mean = forms[i % 2].format(rng.uniform(1.2, 2.5)), 10 ** rng.uniform(1, 3)
            file.write(f'cell {i},"{severity}",poisson({mean:.3f}),0.999\n')
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "pertq", "run", source, "-o", folder / "o.csv"]
    )
    _, status, usage = os.wait4(process.pid, 0)
    seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1e3
    print(f"{rows:>9,} rows: {seconds:.1f} s, {megabytes:.0f} MB, exit status {status}")
    return seconds, megabytes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        (few, _), (many, memory) = (measure(rows, Path(name)) for rows in (10**5, 10**6))
    print(f"ten times the rows take {many / few:.1f} times as long (target: at most 12)")
    sys.exit(many / few > 12 or memory > 500)
