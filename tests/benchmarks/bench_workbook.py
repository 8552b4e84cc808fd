"""What an edit costs in the starter workbook, with 20 mixed risk cells of which 6 have covers.

It runs LibreOffice Calc, and counts the processor time of Calc and of pertq's worker together, in
FFTs. After each change it reads all of Risk cells and Total, so that no figure is left stale.

Run: python tests/benchmarks/bench_workbook.py [independent] [t]
Exits with 1 if a target is missed.
"""

import os
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import median

from bench_jobs import one_fft

from pertq_excel.workbook.book import write_workbook

sys.path.insert(0, str(Path(__file__).parents[1]))
from excel.calc_host import Calc, Profile

TARGETS = {"independent": 1_000, "t": 5_000}  # FFTs for an edit
UNCHANGED = 0.1  # of that, for the worker's part in a hard recalculation of every sheet
EDITED_ROWS = (0, 3, 6, 9, 14)
SEVERITIES = (
    "lognormal({mu}, 1.9)",
    "gpd(0.45, {scale})",
    "weibull(0.5, {scale})",
    "pareto(1.8, {scale})",
    "gamma(0.6, {scale})",
)
FREQUENCIES = ("poisson({count})", "negbin(mean={count}, variance={variance})")
PER_LOSS = {
    3: "cover(500k, 2m)",
    6: "cover(250k, 1m, share=0.8)",
    8: "cover(2m, 3m)",
    11: "cover(1m, 4m)",
    15: "cover(1m)",
    18: "cover(300k, 700k)",
}
ANNUAL = PER_LOSS | {8: "cover(annual_deductible=2m, annual_limit=3m)"}
COVERS = {
    "per-loss covers": PER_LOSS,
    "an annual cover too": ANNUAL,
    "reinstatements too": ANNUAL | {11: "cover(1m, 4m, reinstatements=[1])"},
}


def risk_cell(row, covers, factor=1.0):
    count = round((2, 12, 40, 6, 90, 25, 0.5)[row % 7] * factor, 3)
    numbers = {"mu": 9 + row / 20, "scale": 20_000 + 3_000 * row, "count": count}
    specs = SEVERITIES[row % 5], FREQUENCIES[row % 3 == 0]
    filled = [spec.format(variance=3 * count, **numbers) for spec in specs]
    return [f"Risk {row + 1}", *filled, covers.get(row, "")]


def seconds(calc):
    """Of the processors, so far: Calc's and the worker's."""

    def used(process):
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    return [sum(map(used, calc.processes(name))) for name in ("soffice.bin", "calc.worker")]


def cost(calc, change, *arguments):
    time.sleep(0.2)  # as a person would; the add-in keeps more between calls that follow closely
    before = seconds(calc)
    change(*arguments)
    for area in ("Risk cells!A1:M71", "Total!A1:M20"):
        failures = [cell for row in calc.values(area) for cell in row if str(cell)[:1] == "#"]
        assert not failures, failures[0]
    return [now - then for now, then in zip(seconds(calc), before, strict=True)]


def report(label, costs, target, judged):
    office, worker = map(median, zip(*costs, strict=True))
    missed = median(map(judged, costs)) > target
    figures = f"Calc {office:4.0f}  worker {worker:6.0f}  worst {max(map(sum, costs)):6.0f}"
    print(f"{label:45} {figures}  target {target:g}: {'MISSED' if missed else 'met'}", flush=True)
    return missed


def measure(calc, fft, mix, dependence):
    def in_ffts(*change):
        return [part / fft for part in cost(calc, *change)]

    covers, target = COVERS[mix], TARGETS[dependence]
    factor = 1.1 + list(COVERS).index(mix) / 10 + target / 1e5  # so that every edit is a new one
    calc.type("Risk cells!H4", "independent")
    calc.fill("Risk cells!B11:E30", [risk_cell(row, covers) for row in range(20)])
    cost(calc, calc.type, "Risk cells!H4", dependence)
    edits = [
        in_ffts(calc.type, f"Risk cells!D{11 + row}", risk_cell(row, covers, factor)[2])
        for row in EDITED_ROWS
    ]
    same = [in_ffts(calc.recalculate) for _ in range(3)]
    label = f"{dependence}, {mix}"
    missed = report(f"{label}: an edit", edits, target, sum)
    return missed | report(f"{label}: unchanged", same, UNCHANGED * target, lambda both: both[1])


def main(*dependences):
    fft = one_fft()
    print(f"one FFT takes {fft * 1e3:.2f} ms; figures are medians, in FFTs")
    with tempfile.TemporaryDirectory() as name, Calc(Profile(Path(name)).install()) as calc:
        calc.open(write_workbook(Path(name, "book.xlsx"))[0].as_uri())
        calc.recalculate()
        cases = product(dependences or TARGETS, COVERS)
        return int(sum(measure(calc, fft, mix, dependence) for dependence, mix in cases) > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
