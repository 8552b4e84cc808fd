"""pertq against the FFT baseline in the same run, and its cost by order, rate and batch size.

Run: python tests/benchmarks/bench_core.py
"""

import itertools
import os
import subprocess
import sys
from functools import partial

import bench_pieces
import numpy as np
from baseline import fft_baseline, seconds

import pertq

ALPHA, BATCH = 0.999, 10_000
missed = []


def against(name, ratio, target, at_most=False):
    if ratio > target if at_most else ratio < target:
        missed.append(f"{name}: {ratio:.3g}, target {target}")
    return f"{ratio:,.1f}×" if ratio < 100 else f"{ratio:,.0f}×"


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def on_threads(count, function):
    def run():
        os.environ["PERTQ_THREADS"] = str(count)
        function()

    return run


def in_turns(*functions, turns=25):
    """The best time of each over many short turns, so that all meet the same load."""
    return np.min([[seconds(f, 2, 0.02) for f in functions] for _ in range(turns)], axis=0)


def batch(sev, freq, size=BATCH):
    """Different models: sigma 1.5 to 3 or tail index 0.6 to 2.5, mean counts 10 to 1,000."""
    rng = np.random.default_rng(0)
    mean = 10 ** rng.uniform(1, 3, size)
    return pertq.Compound(
        pertq.severity("lognormal", 0, rng.uniform(1.5, 3, size))
        if sev.startswith("lognormal")
        else pertq.severity("pareto", rng.uniform(0.6, 2.5, size)),
        pertq.frequency("poisson", mean)
        if freq.startswith("poisson")
        else pertq.frequency("negbin", r=10, mean=mean),
    )


def speed_ups(sev, freq):
    name, many, serial = f"{sev} × {freq}", batch(sev, freq), itertools.count(10**6)

    def unseen(spec):
        return f"{spec[:-1]}{'' if '.' in spec.split()[-1] else '.'}000{next(serial)})"

    # The batches leave the allocator in the state that suits the FFT best.
    times = in_turns(
        on_threads(1, lambda: many.quantile(ALPHA)),
        on_threads(2, lambda: many.quantile(ALPHA)),
        on_threads(1, lambda: many.quantile(ALPHA, 3, check=False)),
        fft_baseline(pertq.Compound(sev, freq)),
        lambda: pertq.quantile(ALPHA, sev, freq),
        lambda: pertq.quantile(ALPHA, unseen(sev), unseen(freq)),
    )
    (verified, two_cores, series), (fft, one, new) = times[:3] / BATCH, times[3:]
    return [
        name,
        f"{fft * 1e6:,.0f} µs",
        f"{one * 1e6:.0f} µs, {against(f'{name}, one', fft / one, 5)}",
        f"{new * 1e6:.0f} µs, {against(f'{name}, one with new specs', fft / new, 5)}",
        f"{verified * 1e6:.1f} µs, {against(f'{name}, batch', fft / verified, 100)}",
        against(f"{name}, second core", verified / two_cores, 1.6).replace("×", "× more"),
        f"{series * 1e6:.2f} µs, {against(f'{name}, order 3', fft / series, 2000)}",
    ]


def risk_cells():
    rng = np.random.default_rng(0)
    for i in range(56):
        sev = [
            f"lognormal({rng.uniform(8, 11)}, {rng.uniform(1.2, 2.4)})",
            f"pareto({rng.uniform(1.1, 2.5)}, {10 ** rng.uniform(3.5, 5)})",
            f"gpd({rng.uniform(0.3, 0.9)}, {10 ** rng.uniform(4, 5)}, 10000)",
            f"weibull({rng.uniform(0.25, 0.6)}, {10 ** rng.uniform(3, 4.5)})",
        ][i % 4]
        mean = 10 ** rng.uniform(0, 3)
        freq = f"poisson({mean})" if i % 3 else f"negbin(r={rng.uniform(2, 20)}, mean={mean})"
        yield f"cell {i}", pertq.Compound(sev, freq)


MILLION = """
import resource, sys, numpy as np, pertq
rng = np.random.default_rng(0)
sev = pertq.severity("lognormal", 0, rng.uniform(1.5, 3, 10**6))
model = pertq.Compound(sev, pertq.frequency("poisson", 10 ** rng.uniform(1, 3, 10**6)))
model.quantile(0.999), model.quantile(0.999, 3, check=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def other_targets():
    fft = seconds(fft_baseline(pertq.Compound("lognormal(0, 2)", "poisson(100)")))
    for sev, freq in itertools.product(SEVERITIES, ["poisson({})", "negbin(r=10, mean={})"]):
        few, many = (
            seconds(partial(pertq.quantile, ALPHA, sev, freq.format(n))) for n in (100, 10**6)
        )
        name = f"mean count 10⁶ against 100: {sev} × {freq.partition('(')[0]}"
        yield [name, against(name, many / few, 20, at_most=True), "at most 20×"]

    cells = dict(risk_cells())

    def total():
        book = pertq.Portfolio(cells)
        return book.quantile(ALPHA), book.contributions(ALPHA)

    name = "total of 56 cells with contributions, against one FFT"
    yield [name, against(name, seconds(total) / fft, 10, at_most=True), "at most 10×"]

    def process(*arguments):
        # An installed pertq has its bytecode, as SciPy does.
        options = {"env": os.environ | {"PYTHONDONTWRITEBYTECODE": ""}, "capture_output": True}
        return partial(subprocess.run, [sys.executable, *arguments], check=True, **options)

    whole, imported = in_turns(
        process("-m", "pertq", "quantile", "0.999", "lognormal(0, 2)", "poisson(100)"),
        process("-c", "import scipy.special"),
        turns=6,
    )
    name, ratio = "`pertq quantile` against importing scipy.special", whole / imported
    yield [name, f"{against(name, ratio, 1.5, at_most=True)} ({whole:.2f} s)", "at most 1.5×"]

    del os.environ["PERTQ_THREADS"]
    megabytes = float(subprocess.check_output([sys.executable, "-c", MILLION]))
    name = "peak memory for a million models"
    against(name, megabytes, 500, at_most=True)
    yield [name, f"{megabytes:.0f} MB", "under 500 MB"]


def cost_table(label, settings, cost):
    table(
        [label, *(f"{s:,}" for s in settings)],
        [["µs a model", *(f"{cost(s) * 1e6:.3g}" for s in settings)]],
    )


def costs():
    os.environ["PERTQ_THREADS"] = "1"
    many = batch("lognormal", "poisson")

    def by_order(order):
        return seconds(lambda: many.quantile(ALPHA, order, check=False), 3) / BATCH

    def by_rate(lam):
        model = pertq.Compound(many.severity, f"poisson({lam})")
        return seconds(lambda: model.quantile(ALPHA), 3) / BATCH

    def by_size(size):
        model = batch("lognormal", "poisson", size)
        return seconds(lambda: model.quantile(ALPHA), 3) / size

    cost_table("order", [0, 1, 2, 3, 5, 10, 20], by_order)
    cost_table("λ", [10**k for k in range(7)], by_rate)
    cost_table("batch size", [10**k for k in range(1, 6)], by_size)


def pieces():
    for name, spent, ratio, target in bench_pieces.measured():
        against(name, ratio, target, at_most=True)
        yield [name, f"{spent * 1e3:.3g} ms", f"{ratio:.3g}", f"at most {target:.2g}"]


SEVERITIES = ["lognormal(0, 2)", "pareto(1.2)"]

if __name__ == "__main__":
    pairs = itertools.product(SEVERITIES, ["poisson(100)", "negbin(10, 0.1)"])
    header = ["model", "FFT", "one", "one, new specs", "batch", "second core", "order 3, batch"]
    table(header, itertools.starmap(speed_ups, pairs))
    table(["measure", "result", "target"], other_targets())
    table(["model", "time", "in FFTs", "target"], pieces())
    costs()
    print("\nMissed:", *missed or ["nothing"], sep="\n  ")
    sys.exit(bool(missed))
