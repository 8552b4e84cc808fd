"""10,000 models in one spilled PERTQ call, against the same models as a Python batch.

The call goes through xlwings and starts from the text of the specs. Excel's own share, which is
moving the ranges over COM, is not measured. The batch uses every core while reading text uses one,
so the ratio is given for processor time and for the clock. Exits with 1 if a target is missed.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
from excel.excel_host import Server, column

MODELS = 10_000
TARGET = 4.0


def best_times(*functions, repeats=25):
    """Processor and clock seconds of each, taken in turns so that all meet the same load."""
    times = np.empty((repeats, len(functions), 2))
    for repeat, index in np.ndindex(times.shape[:2]):
        start = time.process_time(), time.perf_counter()
        functions[index]()
        times[repeat, index] = time.process_time() - start[0], time.perf_counter() - start[1]
    return times.min(axis=0)


def compare(server, decimals, order):
    rng = np.random.default_rng(0)
    mu, sigma, lam = rng.uniform([0, 1.8, 20], [10, 2.6, 500], (MODELS, 3)).round(decimals).T.copy()
    sevs = column(*(f"lognormal(mu={m}, sigma={s})" for m, s in zip(mu, sigma, strict=True)))
    freqs = column(*(f"poisson(lam={count})" for count in lam))
    spilled = partial(server.call, "PERTQ", [0.999, sevs, freqs, order and float(order)])

    def batch():
        sev = pertq.severity("lognormal", mu=mu, sigma=sigma)
        return pertq.quantile(0.999, sev, pertq.frequency("poisson", lam=lam), order)

    np.testing.assert_allclose(np.ravel(spilled()), batch(), rtol=1e-7)
    return best_times(batch, spilled)


def main():
    server, missed = Server("pertq_excel.udfs"), False
    for decimals, order in [(4, None), (4, 3), (15, None), (15, 3)]:
        label = f"{'verified' if order is None else f'order {order}'}, {decimals} decimals"
        times = compare(server, decimals, order).T
        for clock, (batch, spilled) in zip(["processor", "clock"], times, strict=True):
            met = spilled <= TARGET * batch
            missed |= not met
            print(
                f"{label:22} {clock:9} batch {batch * 1e3:4.0f} ms  PERTQ {spilled * 1e3:4.0f} ms  "
                f"ratio {spilled / batch:4.2f}  target {TARGET:g}: {'met' if met else 'MISSED'}"
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
