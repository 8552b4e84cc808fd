"""Times the peers. It runs in their environment, where pertq is not installed."""

import json
import logging
import math
import sys
import time
import warnings
from importlib.metadata import version

import aggregate
import gemact
import numpy as np
from prospicio import distributions
from prospicio.aggregate import fft, fft_auto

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
        # Matching local means is more accurate, but fails on the GPD and Lévy models.
        matched = sev["name"] in ("lognormal", "pareto")
        options = {
            "aggr_loss_dist_method": "fft",
            "n_aggr_dist_nodes": POINTS,
            "n_sev_discr_nodes": POINTS,
            "sev_discr_step": step,
            "sev_discr_method": "localmoments" if matched else "massdispersal",
            "tilt": True,
            "tilt_value": 20 / POINTS,
        }
    model = gemact.LossModel(gemact.Severity(*severity), gemact.Frequency(*counts), **options)
    return model.ppf(0.999)


def with_prospicio(sev, freq, step):
    shape = sev["parameters"]
    severity = {
        "lognormal": lambda: distributions.Lognormal(0, shape["sigma"]),
        "gpd": lambda: distributions.GeneralizedPareto(shape["xi"], 1),
        "pareto": lambda: distributions.Pareto(1, shape["a"]),
        "levy": lambda: distributions.InverseGamma(0.5, 0.5),
    }[sev["name"]]()
    (count,) = freq["parameters"].values()
    counts = (
        distributions.Poisson(count)
        if freq["name"] == "poisson"
        else distributions.Count.fixed(int(count))
    )
    if step is None:
        return fft_auto(counts, severity)[0].quantile(0.999)
    # Matching local means is more accurate than its default, rounding.
    losses, _ = distributions.Grid.local_moment(severity, step, POINTS)
    return fft(counts, losses, POINTS)[0].quantile(0.999)


# Bear and Nemlick's treaty I: the expected loss of each class to 160 xs 40, and its Pareto index.
CLASSES = [(360, 0.9), (90, 0.95)]
COUNTS = [loss * (1 - a) / (40 * (5 ** (1 - a) - 1)) for loss, a in CLASSES]


def sundt_with_aggregate(points):
    model = aggregate.Aggregate(
        "A", exp_en=0.5, exp_limit=100, sev_name="lomax", sev_a=1.2, sev_scale=100,
        freq_name="poisson",
    )  # fmt: skip
    model.update(log2=points.bit_length() - 1, bs=1600 / points)
    used = [model.agg_density @ np.clip(model.xs - 100 * k, 0, 100) for k in (1, 2, 3)]
    return sum(used) / (1 + sum(used[:2]) / 100)


def treaty_with_aggregate(points):
    model = aggregate.Aggregate(
        "A", exp_en=COUNTS, exp_limit=160, sev_name="lomax", sev_a=[0.9, 0.95], sev_scale=40,
        sev_wt=1, freq_name="poisson",
    )  # fmt: skip
    model.update(log2=points.bit_length() - 1, bs=5120 / points)
    return model.agg_density @ np.maximum(model.xs - 360, 0)


def premium_with_gemact(severity, count, layer, points, reach):
    model = gemact.LossModel(
        severity,
        gemact.Frequency("poisson", {"mu": count}),
        gemact.PolicyStructure(layers=layer),
        aggr_loss_dist_method="fft",
        sev_discr_method="massdispersal",
        n_aggr_dist_nodes=points,
        n_sev_discr_nodes=round(points * layer.cover / reach),
        sev_discr_step=reach / points,
    )
    return model.pure_premium_dist[0]


def sundt_with_gemact(points):
    layer = gemact.Layer(cover=100, aggr_deductible=100, reinst_percentage=1, n_reinst=2)
    severity = gemact.Severity("pareto2", {"scale": 100, "shape": 1.2})
    return premium_with_gemact(severity, 0.5, layer, points, 1600)


def treaty_with_gemact(points):
    # It takes one severity, so the two classes are mixed in a table as fine as its lattice.
    x = np.append(np.linspace(0, 161, points // 16), 1e6)
    tail = sum(n * (1 + x / 40) ** -a for n, (_, a) in zip(COUNTS, CLASSES, strict=True))
    levels = np.append(1 - tail[:-1] / sum(COUNTS), 1.0)
    severity = gemact.Severity("pwl", {"points": x, "cumprobs": levels})
    layer = gemact.Layer(cover=160, aggr_deductible=360)
    return premium_with_gemact(severity, sum(COUNTS), layer, points, 5120)


def total_with_prospicio(severity, count, limit, points, reach):
    # The last point takes all the mass above it, so ending there applies the limit.
    step = reach / points
    losses, _ = distributions.Grid.local_moment(severity, step, round(limit / step) + 1)
    return fft(distributions.Poisson(count), losses, points)[0]


def sundt_with_prospicio(points):
    # Its Tower gives the same premium in twice the time.
    severity = distributions.GeneralizedPareto(1 / 1.2, 100 / 1.2)
    total = total_with_prospicio(severity, 0.5, 100, points, 1600)
    return total.layer(300, 100) / (1 + total.layer(200, 100) / 100)


def treaty_with_prospicio(points):
    parts = [
        (n / sum(COUNTS), distributions.GeneralizedPareto(1 / a, 40 / a))
        for n, (_, a) in zip(COUNTS, CLASSES, strict=True)
    ]
    total = total_with_prospicio(distributions.Mixture(parts), sum(COUNTS), 160, points, 5120)
    return total.stop_loss(360)


def covers():
    tools = {
        "aggregate": [sundt_with_aggregate, treaty_with_aggregate],
        "gemact": [sundt_with_gemact, treaty_with_gemact],
        "prospicio": [sundt_with_prospicio, treaty_with_prospicio],
    }
    return {
        f"{name} {version(name)}, 2^{power} points": [measure(case, 2**power) for case in cases]
        for name, cases in tools.items()
        for power in (10, 12, 14, 16, 18)
    }


def quantile(compute, sev, freq, step):
    result = measure(compute, sev, freq, step)
    # aggregate and prospicio size a grid from moments, and only the lognormal models have a mean.
    refused = result.get("failure", "").startswith("ValueError")
    if refused and step is None and sev["name"] != "lognormal":
        return {"failure": "no grid: infinite mean"}
    return result


def quantiles(models):
    tools = {"aggregate": with_aggregate, "gemact": with_gemact, "prospicio": with_prospicio}
    return {
        f"{name} {version(name)}, {setting}": [
            quantile(compute, sev, freq, reach / POINTS if setting == "tuned" else None)
            for sev, freq, reach in models
        ]
        for name, compute in tools.items()
        for setting in ("defaults", "tuned")
    }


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
    results = covers() if sys.argv[1] == "covers" else quantiles(json.loads(sys.argv[1]))
    with open(sys.argv[2], "w") as out:
        json.dump(results, out)
