"""Amounts that were rounded to usual figures."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import pertq
from pertq_excel.functions import PERTFIT
from rounded_samples import FAMILIES, changes, half_rounded

TRAP = Path(__file__).parent / "traps/round_amounts_demote_true_family.csv"
EXACT = np.random.default_rng(0).lognormal(8, 0.8, 600)


def test_the_true_family_is_not_passed_over():
    result = pertq.fit(TRAP)
    assert (result.ranking[0].family, result.warnings) == ("loglogistic", [])
    assert result.quantile == approx(14.8e6, rel=0.02)  # which takes the amounts as exact
    assert "taken as rounded" in result.notes[1]


@pytest.mark.parametrize(("threshold", "limit"), [(0, np.inf), (2000, 9500)])
def test_the_likelihood_is_that_of_the_intervals(threshold, limit):
    rounded = (np.arange(600) % 2 == 0) & (EXACT > 500) & (EXACT < 6500)
    amounts = np.where(rounded, np.round(EXACT, -3), EXACT)
    x, rounded = amounts[amounts >= threshold], rounded[amounts >= threshold]
    low, high = np.maximum(x - 500, threshold), x + 500

    def minus_log_likelihood(point):
        law = stats.lognorm(point[1], scale=np.exp(point[0]))
        density = np.where(rounded, (law.cdf(high) - law.cdf(low)) / (high - low), law.pdf(x))
        return -np.log(np.where(x < limit, density, law.sf(limit)) / law.sf(threshold)).sum()

    best = optimize.minimize(minus_log_likelihood, [8, 1], method="Nelder-Mead", tol=1e-9)
    result = pertq.fit(x, "lognormal", threshold=threshold, limit=limit, years=5, bootstrap=200)
    severity = next(iter(result.severity.parameters.values())) if threshold else result.severity
    assert list(severity.parameters.values()) == approx(best.x, rel=1e-5)
    assert result.ranking[0].aic == approx(4 + 2 * best.fun)
    assert result.interval[0] < result.quantile < result.interval[1]


def test_wholly_rounded_amounts_fit_well_in_a_cell_too():
    amounts = np.array([float(f"{x:.1g}") for x in EXACT])
    severity = pertq.severity(spec := PERTFIT(amounts[:, None].tolist(), "lognormal"))
    assert "warning" not in spec
    assert list(severity.parameters.values()) == approx(stats.norm.fit(np.log(EXACT)), abs=0.01)


def test_tariffs_caps_and_limits_are_no_rounding():
    rounded = half_rounded(EXACT, "usual", np.random.default_rng(1))
    for amounts, words in [
        (np.r_[rounded, [3000] * 300], "at 3000"),
        (np.minimum(rounded, 10_000), "--limit 10000"),
        (np.r_[EXACT, [5000, 10_000, 20_000] * 25], "if they are policy limits"),
        (np.minimum(EXACT**3 / 1e6, [25e3, 5e4, 1e5, 25e4, 5e5, 1e6] * 100), "policy limits"),
    ]:
        assert any(words in warning for warning in pertq.fit(amounts, "lognormal").warnings)


@pytest.mark.parametrize("seed", range(24))
def test_rounding_goes_with_every_option(seed):
    random = np.random.default_rng(seed)
    exact = np.sort(random.lognormal(8, 1.2, 300))
    options = {"threshold": 500, "limit": 25_000, "tail": 6000, "inflation": 0.03}
    options = {name: value for name, value in options.items() if random.random() < 0.5}
    options |= {"date": random.integers(2010, 2016, 300), "bootstrap": 20 * (seed % 2)}
    before, after = (
        pertq.fit(amounts, ["lognormal", "weibull", "gpd"][seed % 3], **options).severity
        for amounts in (exact, half_rounded(exact, "usual", random))
    )
    assert after.sf([1200, 3300, 8000]) == approx(before.sf([1200, 3300, 8000]), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("spec", FAMILIES)
def test_rounding_moves_the_chosen_quantile_less_than_a_fresh_sample(spec):
    fresh, rounded = changes(spec, ["usual", "coins"], 5, 300)
    assert rounded.mean(axis=1).max() < fresh.mean()


@pytest.mark.parametrize("spec", FAMILIES)
def test_rounding_moves_a_familys_quantile_less_than_a_fresh_sample(spec):
    fresh, rounded = changes(spec, ["usual"], 4, 300, spec.partition("(")[0])
    assert rounded.mean() < fresh.mean()
