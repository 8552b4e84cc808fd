"""pertq beside `aggregate`, `gemact`, a NumPy FFT and plain simulation: error and time.

Run: python tests/benchmarks/bench_peers.py [--plot FILE] [--environment FOLDER]

The peers are installed from PyPI into an environment of their own.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import venv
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


def peer_results(folder):
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "aggregate", "gemact"], check=True)
    models = [
        [
            {"name": d.name, "parameters": d.parameters}
            for d in (pertq.severity(s), pertq.frequency(f))
        ]
        + [grid_range(q)]
        for s, f, q in MODELS
    ]
    with tempfile.TemporaryDirectory() as scratch:
        answers = Path(scratch, "answers.json")
        command = [python, Path(__file__).with_name("peer_worker.py"), json.dumps(models), answers]
        # aggregate keeps a folder in the user's home.
        home = {"HOME": scratch, "USERPROFILE": scratch}
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | home)
        if done.returncode:
            raise SystemExit(done.stderr)
        return json.loads(answers.read_text())


def error_and_time(result, exact):
    return abs(result["value"] / exact - 1), result["seconds"]


def print_table(results):
    print(f"| | {' | '.join(f'{sev} × {freq}' for sev, freq, _ in MODELS)} |")
    print("|---" * (len(MODELS) + 1) + "|")
    for name, row in results.items():
        cells = []
        for result, (_, _, exact) in zip(row, MODELS, strict=True):
            if "failure" in result:
                cells.append(result["failure"])
            else:
                error, took = error_and_time(result, exact)
                milliseconds = f"{took * 1e3:,.0f}" if took > 0.01 else f"{took * 1e3:.2g}"
                cells.append(f"{error:.0e}, {milliseconds} ms")
        print(f"| {name} | {' | '.join(cells)} |")


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, row), marker in zip(results.items(), "*Xosv^<>", strict=True):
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
    options = parser.parse_args()
    results = own_results() | peer_results(options.environment.absolute())
    print_table(results)
    if options.plot:
        plot(results, options.plot)
