"""The cell functions on dependent risk cells."""

import numpy as np
import pytest
from scipy import stats

import dependent_oracles as oracles
import pertq
from pertq_excel.functions import (
    PERTALLOC,
    PERTALLOCES,
    PERTBOUNDS,
    PERTDEP,
    PERTNEAREST,
    PERTTOTAL,
)

SEVS = [["gpd(0.4, 1)"], [None], ["gpd(0.3, 4)"], [None]]
FREQS = [["fixed(1)"], [None], ["fixed(1)"], [None]]
_ = None


@pytest.mark.parametrize(
    "given",
    [
        0.5,
        "gaussian(50%)",
        [[1, 0.5], [0.5, 1]],
        [[_, "b", "a"], ["b", 100, _], ["a", 50, 100]],
        [[1, _, _, _], [_, _, _, _], [0.5, _, 1, _], [_, _, _, _]],
        [[1, _, _, _], [0, 1, _, _], [0.5, 0.2, 1, _], [0, 0, 0, 1]],
    ],
)
def test_ways_to_give_a_gaussian_copula(given):
    tail = oracles.conditional("gaussian", 0.5)
    due = oracles.pair_quantile([(1, 0.4, 1), (1, 0.3, 4)], tail, 0.99)
    assert PERTTOTAL(0.99, SEVS, FREQS, given) == pytest.approx(due, rel=0.003)


def test_a_t_copula_from_a_range_and_its_allocation():
    spec = PERTDEP("t", [[1, _], ["30%", 1]], 4)
    assert spec == "t(corr=[1, 0.3, 0.3, 1], df=4)"
    (first,), gap, (second,), _end = PERTALLOC(0.99, SEVS, FREQS, spec)
    assert gap == [""]
    assert first + second == pytest.approx(PERTTOTAL(0.99, SEVS, FREQS, "t(0.3, 4)"), rel=1e-12)


def test_a_large_matrix_fits_in_a_cell(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    matrix = 0.37 ** abs(np.subtract.outer(range(56), range(56)))
    spec = PERTDEP("t", matrix.tolist(), 5)
    assert len(spec) < 255
    assert np.array_equal(pertq.dependence(spec).parameters["corr"], matrix)


def test_shortfall_bounds_and_the_nearest_matrix():
    unit = stats.gamma.sf(stats.gamma.isf(0.01, 4), 5) / 0.01
    parts = PERTALLOCES(0.99, ["gamma(1, 1)", "gamma(3, 1)"], "fixed(1)")
    assert parts == pytest.approx([unit, 3 * unit], rel=1e-5)
    bounds = np.ravel(PERTBOUNDS(0.99, ["pareto(2)"] * 2, "fixed(1)"))
    assert bounds == pytest.approx([11, 2 * 200**0.5], rel=5e-4)
    first, *_rest = PERTNEAREST([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert first == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.eye(5).tolist(), "5 by 5, but there are 2 cells"),
        ([[1, 0.5], [0.4, 1]], "must be symmetric"),
        ([[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]], "PERTNEAREST(range)"),
        ([[1, "#N/A"], [0.4, 1]], "#N/A"),
        ("contagion(0.1)", "greatest count"),
        (True, "must be a number"),
    ],
)
def test_a_bad_dependence_is_named(given, words):
    found = PERTTOTAL(0.99, SEVS, FREQS, given)
    assert found.startswith("#PERTQ!")
    assert words in found
