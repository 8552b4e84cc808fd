"""Times `aggregate` and `gemact`. It runs in their environment, where pertq is not installed."""

import json
import logging
import math
import sys
import time
import warnings
from importlib.metadata import version

import aggregate
import gemact

POINTS = 2**16


def with_aggregate(sev, freq, step):
    shape = sev["parameters"]
    severity = {
        "lognormal": lambda: {"sev_name": "lognorm", "sev_a": shape["sigma"]},
        "gpd": lambda: {"sev_name": "genpareto", "sev_a": shape["xi"]},
        "pareto": lambda: {"sev_name": "pareto", "sev_a": shape["a"]},
        "levy": lambda: {"sev_name": "levy"},
    }[sev["name"]]()
    (count,) = freq["parameters"].values()
    if step is None:
        words = f"{severity['sev_name']} {severity.get('sev_a', '')}"
        return aggregate.build(f"agg A {count} claims sev {words} {freq['name']}").q(0.999)
    model = aggregate.Aggregate("A", exp_en=count, sev_scale=1, freq_name=freq["name"], **severity)
    model.update(log2=16, bs=step, normalize=False)
    return model.q(0.999)


def with_gemact(sev, freq, step):
    shape = sev["parameters"]
    severity = {
        "lognormal": lambda: ("lognormal", {"shape": shape["sigma"], "scale": 1.0}),
        "gpd": lambda: ("genpareto", {"c": shape["xi"], "scale": 1.0}),
        "pareto": lambda: ("genpareto", {"c": 1 / shape["a"], "scale": 1 / shape["a"], "loc": 1.0}),
        "levy": lambda: ("invgamma", {"a": 0.5, "scale": 0.5}),
    }[sev["name"]]()
    (count,) = freq["parameters"].values()
    counts = (
        ("poisson", {"mu": count})
        if freq["name"] == "poisson"
        else ("binom", {"n": int(count), "p": 1 - 1e-12})
    )
    # It has no default method or step; simulation is the one that needs no grid.
    options = {"aggr_loss_dist_method": "mc", "random_state": 1}
    if step is not None:
        options = {
            "aggr_loss_dist_method": "fft",
            "n_aggr_dist_nodes": POINTS,
            "n_sev_discr_nodes": POINTS,
            "sev_discr_step": step,
            "sev_discr_method": "massdispersal",
            "tilt": True,
            "tilt_value": 20 / POINTS,
        }
    model = gemact.LossModel(gemact.Severity(*severity), gemact.Frequency(*counts), **options)
    return model.ppf(0.999)


def measure(compute, *arguments):
    best, value = math.inf, math.nan
    for _ in range(3):
        start = time.perf_counter()
        try:
            value = float(compute(*arguments))
        except Exception as error:
            return {"failure": f"{type(error).__name__}: {error}"[:80]}
        best = min(best, time.perf_counter() - start)
    return {"value": value, "seconds": best}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    results = {}
    for name, compute in [("aggregate", with_aggregate), ("gemact", with_gemact)]:
        for setting in ("defaults", "tuned"):
            results[f"{name} {version(name)}, {setting}"] = [
                measure(compute, sev, freq, reach / POINTS if setting == "tuned" else None)
                for sev, freq, reach in json.loads(sys.argv[1])
            ]
    with open(sys.argv[2], "w") as out:
        json.dump(results, out)
