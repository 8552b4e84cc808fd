"""pertq beside `aggregate`, `gemact`, `prospicio`, a NumPy FFT and simulation: error and time.

Run: python tests/benchmarks/bench_peers.py [--covers] [--plot FILE] [--environment FOLDER]

The peers are installed from PyPI into an environment of their own.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from functools import partial
from pathlib import Path

import numpy as np
from baseline import fft_baseline, grid_range, seconds
from scipy import special

import pertq

ALPHA, PERIODS = 0.999, 10**6
# The quantiles are those of tests/reference, and the closed form for Lévy losses.
MODELS = [
    ("lognormal(0, 2)", "poisson(100)", 5853.06011705),
    ("lognormal(0, 2)", "poisson(1000)", 21149.3957417),
    ("lognormal(0, 3)", "poisson(100)", 368943.511056),
    ("gpd(1, 1)", "poisson(10)", 10081.0596224),
    ("pareto(0.8)", "poisson(100)", 1784213.20938),
    ("levy(1)", "fixed(100)", 100**2 / 2 / special.erfinv(1 - ALPHA) ** 2),
]
# The Sundt example, and Bear and Nemlick's treaty I. Each premium is the limit of aggregate's
# results on 2^16 and 2^18 points, whose error falls with the square of the step.
COUNTS = {a: loss * (1 - a) / (40 * (5 ** (1 - a) - 1)) for loss, a in [(360, 0.9), (90, 0.95)]}
CLASSES = {str(a): (f"pareto({a}, 40)", f"poisson({count})") for a, count in COUNTS.items()}
COVERS = {
    "Sundt": lambda: pertq.Compound("lomax(1.2, 100)", "poisson(0.5)").premium(
        "cover(limit=100, annual_deductible=100, reinstatements=[1, 1])"
    ),
    "Bear–Nemlick I": lambda: pertq.Portfolio(CLASSES).premium("cover(40, 160, 360)"),
}
DRAWS = {
    "lognormal": lambda rng, n, mu, sigma: rng.lognormal(mu, sigma, n),
    "gpd": lambda rng, n, xi, scale, loc: loc + scale / xi * rng.pareto(1 / xi, n),
    "pareto": lambda rng, n, a, scale: scale * (1 + rng.pareto(a, n)),
    "levy": lambda rng, n, c: c / rng.standard_normal(n) ** 2,
}


def simulate(sev, freq):
    model, rng, totals = pertq.Compound(sev, freq), np.random.default_rng(1), []
    mean, start = model.frequency.mean(), time.perf_counter()
    for _ in range(PERIODS // 1000):
        random = model.frequency.name == "poisson"
        counts = rng.poisson(mean, 1000) if random else np.full(1000, int(mean))
        losses = DRAWS[model.severity.name](rng, counts.sum(), **model.severity.parameters)
        totals.append(np.bincount(np.repeat(np.arange(1000), counts), losses, 1000))
    return {"value": np.quantile(totals, ALPHA), "seconds": time.perf_counter() - start}


def timed(function):
    return {"value": function(), "seconds": seconds(function)}


def own_results():
    tools = {
        "pertq": lambda s, f: timed(lambda: pertq.quantile(ALPHA, s, f)),
        "pertq, order 3 unchecked": lambda s, f: timed(
            lambda: pertq.quantile(ALPHA, s, f, order=3, check=False)
        ),
        "simulation, 10⁶ periods": simulate,
        "NumPy FFT, 2¹⁴ points": lambda s, f: timed(fft_baseline(pertq.Compound(s, f))),
    }
    return {name: [tool(sev, freq) for sev, freq, _ in MODELS] for name, tool in tools.items()}


def peer_quantiles(folder):
    models = [
        [
            {"name": d.name, "parameters": d.parameters}
            for d in (pertq.severity(s), pertq.frequency(f))
        ]
        + [grid_range(q)]
        for s, f, q in MODELS
    ]
    return peer_results(folder, json.dumps(models))


def install_peers(python):
    pip = [python, "-m", "pip", "install", "-q"]
    aggregate, others = "aggregate==2.1.0", ["gemact", "prospicio==0.0.5"]
    if sys.version_info >= (3, 12):
        subprocess.run([*pip, aggregate, *others], check=True)
        return
    # aggregate asks for Python 3.12 but runs on 3.11. The flag would reach its dependencies too,
    # so they go in first, except greater_tables, which asks for 3.12 and only formats exhibits.
    needs = ["ipython", "lark>=1.1", "matplotlib>=3.5", "numpy>=2", "pandas>=2.2", "pygments"]
    needs += ["pyyaml>=6", "scipy>=1.11"]
    subprocess.run([*pip, "--no-warn-conflicts", *others, *needs], check=True)
    subprocess.run([*pip, "--no-deps", "--ignore-requires-python", aggregate], check=True)


def peer_results(folder, task):
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    install_peers(python)
    with tempfile.TemporaryDirectory() as scratch:
        answers = Path(scratch, "answers.json")
        command = [python, Path(__file__).with_name("peer_worker.py"), task, answers]
        # aggregate keeps a folder in the user's home.
        home = {"HOME": scratch, "USERPROFILE": scratch}
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | home)
        if done.returncode:
            raise SystemExit(done.stderr)
        return json.loads(answers.read_text())


def error_and_time(result, exact):
    return abs(result["value"] / exact - 1), result["seconds"]


def print_table(results, truths):
    print(f"| | {' | '.join(truths)} |")
    print("|---" * (len(truths) + 1) + "|")
    for name, row in results.items():
        cells = []
        for result, exact in zip(row, truths.values(), strict=True):
            if "failure" in result:
                cells.append(result["failure"])
            else:
                error, took = error_and_time(result, exact)
                milliseconds = f"{took * 1e3:,.0f}" if took > 0.01 else f"{took * 1e3:.2g}"
                cells.append(f"{error:.0e}, {milliseconds} ms")
        print(f"| {name} | {' | '.join(cells)} |")


def speed(own, peer):
    ratio = max(own, peer) / min(own, peer)
    return f"{ratio:.{1 if ratio < 10 else 0}f}× {'faster' if own <= peer else 'slower'}"


def compare_covers(folder):
    own, peers = [timed(price) for price in COVERS.values()], peer_results(folder, "covers")
    coarse, fine = [row for name, row in peers.items() if name.startswith("aggregate")][-2:]
    limits = [(16 * b["value"] - a["value"]) / 15 for a, b in zip(coarse, fine, strict=True)]
    print_table({"pertq": own} | peers, dict(zip(COVERS, limits, strict=True)))
    print()
    for case, (name, exact) in enumerate(zip(COVERS, limits, strict=True)):
        for peer in ("aggregate", "gemact", "prospicio"):
            runs = [error_and_time(r[case], exact) for n, r in peers.items() if n.startswith(peer)]
            error, took = error_and_time(own[case], exact)
            as_good = min([t for e, t in runs if e <= error] or [runs[-1][1]])
            print(
                f"{name}: {speed(took, as_good)} than {peer} at its nearest accuracy "
                f"(target 20), {speed(took, min(t for _, t in runs))} than its quickest run"
            )
    with (Path(__file__).parents[1] / "reference/covers.csv").open() as file:
        rows = list(csv.DictReader(file))
    fft = seconds(fft_baseline(pertq.Compound(*MODELS[0][:2])))
    costs = [seconds(partial(net_quantile, row), repeats=2) / fft for row in rows]
    print(
        f"A net quantile with both kinds of terms: median {np.median(costs):.0f} FFTs, "
        f"at most {max(costs):.0f} (target 1,000)"
    )


def net_quantile(row):
    model = pertq.Compound(row["severity"], row["frequency"])
    return model.net(row["cover"]).quantile(float(row["alpha"]))


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, row), marker in zip(results.items(), "*Xosv^<>D+", strict=True):
        points = [error_and_time(r, m[2]) for r, m in zip(row, MODELS, strict=True) if "value" in r]
        errors, times = np.array(points).T
        axes.loglog(times * 1e3, errors, marker, label=name, markersize=11 if marker == "*" else 6)
    axes.set(xlabel="time for one quantile (ms)", ylabel="relative error")
    axes.set_title("The 99.9% quantile of six models")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="also draw error against time into this file")
    parser.add_argument("--environment", type=Path, default=Path("build", "peers"))
    parser.add_argument("--covers", action="store_true", help="price covers, not quantiles")
    options = parser.parse_args()
    if options.covers:
        compare_covers(options.environment.absolute())
    else:
        results = own_results() | peer_quantiles(options.environment.absolute())
        print_table(results, {f"{sev} × {freq}": exact for sev, freq, exact in MODELS})
        if options.plot:
            plot(results, options.plot)
