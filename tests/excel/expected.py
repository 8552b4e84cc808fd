"""Answers from the reference tables, and checks that the tests of both hosts share."""

import csv
from pathlib import Path

import pytest

SEV, FREQ = "lognormal(mu=0, sigma=2)", "poisson(lam=100)"


def table(name):
    with (Path(__file__).parents[1] / "reference" / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def reference_row(sev=SEV, freq=FREQ, alpha=0.999):
    for row in table("core"):
        if (row.pop("severity"), row.pop("frequency"), float(row["alpha"])) == (sev, freq, alpha):
            return {name: float(value) for name, value in row.items() if value}
    raise LookupError(f"no reference for {sev}, {freq} at {alpha}")


def portfolios():
    """The level, the severities, the frequencies and the quantile of each reference portfolio."""
    return [
        (
            float(row["alpha"]),
            row["severity"].split(" + "),
            row["frequency"].split(" + "),
            float(row["quantile"]),
        )
        for row in table("wider")
        if " + " in row["severity"]
    ]


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel)


def approximately(rows):
    return [[near(c, 1e-9) if isinstance(c, int | float) else c for c in row] for row in rows]


class Failure:
    """Equal to any failure that holds all these words."""

    def __init__(self, *words):
        self.words = words

    def __eq__(self, cell):
        failed = isinstance(cell, str) and cell.startswith("#PERTQ! ")
        return failed and "met a fault" not in cell and all(word in cell for word in self.words)

    def __repr__(self):
        return f"Failure{self.words}"


ROW = reference_row()
VERIFIED = near(ROW["quantile"])
