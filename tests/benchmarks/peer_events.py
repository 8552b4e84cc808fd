"""The peers on an event table, for `bench_catastrophe.py`. It runs in their environment."""

import json
import sys
import time
import warnings
from pathlib import Path

import aggregate
import numpy as np
from prospicio.aggregate import EventLossTable

AEP, OEP = 1, 3  # columns of pertq's table
YEARS = 10**6


def table(columns):
    rates, means, sd, most = (column.tolist() for column in columns)
    return EventLossTable(rates, means, sd, [0.0] * len(sd), most)


def oep_with_prospicio(columns, periods):
    events = table(columns)
    return [events.occurrence_pml(1 / period) for period in periods]


def aep_with_prospicio(columns, periods):
    years = table(columns).simulate(YEARS)[0]
    return np.quantile([sum(years.events(year)) for year in range(YEARS)], 1 - 1 / periods)


def aep_with_aggregate(columns, periods):
    rates, means, sd, most = columns
    k, p = means * (most - means) / sd**2 - 1, means / most
    shapes = {"sev_name": "beta", "sev_a": k * p, "sev_b": k * (1 - p), "sev_scale": most}
    model = aggregate.Aggregate(
        "A", exp_en=rates.sum(), sev_wt=rates / rates.sum(), freq_name="poisson", **shapes
    )
    model.update(log2=16, bs=1e4, normalize=False)
    return [model.q(1 - 1 / period) for period in periods]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, answers = Path(sys.argv[1]), []
    given = np.load(folder / "events.npz")
    for name, compute, size, column in [
        ("prospicio, OEP", oep_with_prospicio, "many", OEP),
        ("prospicio, AEP from a million years", aep_with_prospicio, "many", AEP),
        ("aggregate, AEP on 2^16 points", aep_with_aggregate, "few", AEP),
    ]:
        start = time.process_time()
        values = list(map(float, compute(given[size], given["periods"])))
        answers.append([name, given[size].shape[1], column, values, time.process_time() - start])
    (folder / "answers.json").write_text(json.dumps(answers))
