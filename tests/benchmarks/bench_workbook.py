"""What an edit costs in the starter workbook, with 20 mixed risk cells of which 6 have covers.

It runs LibreOffice Calc, and counts the processor time of Calc and of pertq's worker together, in
FFTs. After each change it reads all of Risk cells and Total, so that no figure is left stale.
Exits with 1 if a target is missed.
"""

import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from bench_jobs import one_fft

from pertq_excel.workbook.book import write_workbook

sys.path.insert(0, str(Path(__file__).parents[1]))
from excel.calc_host import Calc, Profile

TARGETS = {"independent": 1_000, "t": 5_000}  # FFTs for an edit
UNCHANGED = 0.1  # of that, for the worker's part in a full recalculation
EDITED_ROWS = (0, 3, 6, 9, 14)
SEVERITIES = (
    "lognormal({mu}, 1.9)",
    "gpd(0.45, {scale})",
    "weibull(0.5, {scale})",
    "pareto(1.8, {scale})",
    "gamma(0.6, {scale})",
)
FREQUENCIES = ("poisson({count})", "negbin(mean={count}, variance={variance})")
COVERS = {
    3: "cover(500k, 2m)",
    6: "cover(250k, 1m, share=0.8)",
    8: "cover(annual_deductible=2m, annual_limit=3m)",
    11: "cover(1m, 4m, reinstatements=[1])",
    15: "cover(1m)",
    18: "cover(300k, 700k)",
}


def risk_cell(row, factor=1.0):
    count = round((2, 12, 40, 6, 90, 25, 0.5)[row % 7] * factor, 3)
    numbers = {"mu": 9 + row / 20, "scale": 20_000 + 3_000 * row, "count": count}
    specs = SEVERITIES[row % 5], FREQUENCIES[row % 3 == 0]
    filled = [spec.format(variance=3 * count, **numbers) for spec in specs]
    return [f"Risk {row + 1}", *filled, COVERS.get(row, "")]


def seconds(calc):
    """Of the processors, so far: Calc's and the worker's."""

    def used(process):
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    return [sum(map(used, calc.processes(name))) for name in ("soffice.bin", "calc.worker")]


def cost(calc, change, *arguments):
    before = seconds(calc)
    change(*arguments)
    for area in ("Risk cells!A1:M71", "Total!A1:M20"):
        failures = [cell for row in calc.values(area) for cell in row if str(cell)[:1] == "#"]
        assert not failures, failures[0]
    return [now - then for now, then in zip(seconds(calc), before, strict=True)]


def report(label, costs, fft, target, judged):
    office, worker = (median(column) / fft for column in zip(*costs, strict=True))
    figure = median(map(judged, costs)) / fft
    print(
        f"{label:26} Calc {office:6.0f}  worker {worker:6.0f}  worst {max(map(sum, costs)) / fft:6.0f}"
        f"  target {target:g}: {'met' if figure <= target else 'MISSED'}",
        flush=True,
    )
    return figure > target


def main():
    missed, fft = False, one_fft()
    print(f"one FFT takes {fft * 1e3:.2f} ms; figures are medians, in FFTs")
    with tempfile.TemporaryDirectory() as name, Calc(Profile(Path(name)).install()) as calc:
        calc.open(write_workbook(Path(name, "book.xlsx"))[0].as_uri())
        calc.recalculate()
        cost(calc, calc.fill, "Risk cells!B11:E30", [risk_cell(row) for row in range(20)])
        for step, (dependence, target) in enumerate(TARGETS.items(), 1):
            cost(calc, calc.type, "Risk cells!H4", dependence)
            edits = [
                cost(calc, calc.type, f"Risk cells!D{11 + row}", risk_cell(row, 1 + step / 10)[2])
                for row in EDITED_ROWS
            ]
            missed |= report(f"{dependence}, an edit", edits, fft, target, sum)
            same = [cost(calc, calc.recalculate) for _ in range(3)]
            limit = UNCHANGED * TARGETS["independent"]
            missed |= report(f"{dependence}, unchanged", same, fft, limit, lambda cost: cost[1])
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
