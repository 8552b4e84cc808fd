import numpy as np
import pytest

from pertq.columns.rows import ModelRows

GOOD = ("lognormal(0, 2)", "poisson(100)", 0.999, 5853.06011705)
HEAVY = ("pareto(0.8)", "poisson(100)", 0.99, 103150.076507)
BAD = [
    ("lognormal(0, -2)", "poisson(100)", 0.999, "sigma"),
    ("lognormal(0, 2)", "poisson(1,000)", 0.999, "ambiguous"),
    ("lognormal(0, 2)", "poisson(100)", 99.9, "alpha"),
    ("pareto(0.01)", "poisson(100)", 0.999, "too large"),
    ("lognormal(0,\n x)", "poisson(100)", 0.999, "expected a number"),
]


def test_a_bad_row_spoils_only_itself():
    table = [GOOD, HEAVY] * 10 + BAD + [GOOD] * 10
    severities, frequencies, levels, expected = zip(*table, strict=True)
    rows = ModelRows(severities, frequencies)
    results = rows.quantile(np.array(levels))
    shortfalls = rows.shortfall(np.array(levels), results)
    assert sorted(results.problems) == list(range(20, 25))
    for row, due in enumerate(expected):
        if isinstance(due, str):
            assert due in results.problems[row]
            assert np.isnan(results.value[row])
        else:
            assert results.value[row] == pytest.approx(due, rel=1e-7)
    assert shortfalls.value[:2] == pytest.approx([9470.70688366, np.inf], rel=1e-6)


def test_each_row_has_its_own_order():
    rows = ModelRows(["lognormal(0, 2)"] * 3 + ["lognormal(0, 0.5)"], ["poisson(100)"] * 4)
    results = rows.quantile(0.999, np.array([-1, 0, 3, 3]))
    expected = [5853.06011705, 5062.20893103546, 5852.55348450608, 281.927808626007]
    assert results.value == pytest.approx(expected, rel=1e-7)
    assert list(results.problems) == [3]


def test_no_rows():
    assert ModelRows([], []).quantile(0.999).value.shape == (0,)
