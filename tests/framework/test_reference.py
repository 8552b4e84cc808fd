"""Every row of the reference tables, through the default call."""

import csv
from pathlib import Path

import numpy as np
import pytest

import pertq

TABLES = Path(__file__).parents[1] / "reference"


def rows(*names):
    tables = [(TABLES / f"{name}.csv").read_text().splitlines() for name in names]
    return [
        pytest.param(row, id=f"{row['severity']}-{row['frequency']}-{row['alpha']}")
        for table in tables
        for row in csv.DictReader(table)
    ]


def model_of(row):
    cells = list(zip(row["severity"].split(" + "), row["frequency"].split(" + "), strict=True))
    return pertq.Compound(*cells[0]) if len(cells) == 1 else pertq.Portfolio(dict(enumerate(cells)))


@pytest.mark.parametrize("row", rows("core", "wider"))
def test_quantile_shortfall_and_tail(row):
    model, alpha, quantile = model_of(row), float(row["alpha"]), float(row["quantile"])
    estimate = model.estimate(alpha)
    assert estimate.value == pytest.approx(quantile, rel=1e-7, abs=0)
    assert abs(estimate.value - quantile) <= estimate.error + 1e-11 * quantile  # 12 digits listed
    assert model.shortfall(alpha) == pytest.approx(float(row["shortfall"]), rel=1e-6, abs=0)
    assert model.sf(quantile) == pytest.approx(1 - alpha, rel=1e-6, abs=0)
    assert model.cdf(quantile) == pytest.approx(alpha, rel=1e-7)


@pytest.mark.parametrize("row", rows("core", "wider"))
def test_series(row):
    model, alpha = model_of(row), float(row["alpha"])
    expected = np.array([float(row[f"order{k}"]) for k in range(11)])
    allowed = np.where(np.arange(11) <= 5, 1e-9, 1e-7) * np.maximum.accumulate(abs(expected))
    one_by_one = [model.quantile(alpha, order=k, check=False) for k in range(11)]
    assert np.all(abs(one_by_one - expected) <= allowed)
    series = model.series(alpha)
    assert np.all(abs(series.sums - expected) <= allowed)
    distance = abs(expected - float(row["quantile"]))
    assert distance[series.best_order] <= distance.min() + 2e-7 * float(row["quantile"])


@pytest.mark.parametrize("row", rows("hard"))
@pytest.mark.parametrize("method", ["auto", "fft"])
def test_hard_cases(row, method):
    model, alpha, expected = model_of(row), float(row["alpha"]), float(row["quantile"])
    estimate = model.estimate(alpha, method=method)
    assert estimate.value == pytest.approx(expected, rel=1e-5, abs=0)
    assert estimate.error <= 1e-5 * expected
    assert abs(estimate.value - expected) <= estimate.error + 2e-7 * expected  # the table's own
