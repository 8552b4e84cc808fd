"""Small invented files, each of a kind that real records contain."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pertq

TRAPS = Path(__file__).parent / "traps"


def fit(name, severity="lognormal", **options):
    return pertq.fit(TRAPS / f"{name}.csv", severity, **options)


def assert_fitted_to(result, amounts):
    logs = np.log(amounts)
    assert result.severity.parameters == approx({"mu": logs.mean(), "sigma": logs.std()})


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("paid_taken_for_id", "Amount Paid"),
        ("paid_only", "Paid"),
        ("id_taken_for_amount", "Incurred"),
        ("rating_taken_for_amount", "Impact (EUR)"),
    ],
)
def test_the_amounts_are_found(name, column):
    result = fit(name)
    assert round(result.quantile) == 683_667
    assert repr(column) in result.notes[0]


@pytest.mark.parametrize("name", ["month_read_as_year", "day_month_read_as_year"])
def test_parts_of_a_year_give_no_period(name):
    with pytest.raises(pertq.InputError, match="--years"):
        fit(name)
    with pytest.raises(pertq.InputError, match="year"):
        fit(name, date=name.replace("day_month", "date").partition("_")[0])
    assert fit(name, years=1).frequency.mean() == 6


def test_a_placeholder_is_a_missing_date():
    result = fit("placeholder_date")
    assert result.frequency.mean() == 3
    assert "1970-01-01 was taken for a placeholder" in result.notes[1]


def test_fiscal_years():
    assert fit("fiscal_year").frequency.mean() == 6 / 4


def test_a_total_loss_is_no_sum():
    result = fit("total_loss_dropped", years=1)
    assert (result.used, round(result.quantile), result.warnings) == (8, 815_029, [])


def test_magnitudes():
    assert_fitted_to(fit("mio_taken_for_currency"), [5e5, 1.2e6, 7.5e5, 3.5e6, 2.5e5, 9e5, 4.1e5])
    assert_fitted_to(fit("suffix_amount"), [12e3, 2.5e6, 830e3, 41e3, 1.9e6, 27e3])


def test_an_unknown_amount_is_a_blank():
    result = fit("unknown_amount")
    assert_fitted_to(result, [1200, 830, 4100, 19500, 2700])
    assert result.left_out["blank"] == 1
    assert "amounts left out: 1 blank" in result.notes


def test_the_dispersion_is_smooth_in_the_period():
    quantiles = [fit("years_drops_negbin", years=y).quantile for y in (3.99, 4, 4.01)]
    assert round(quantiles[1]) == 224_956
    assert quantiles == approx([224_956] * 3, rel=0.005)


def test_a_cap():
    assert "--limit 2000" in fit("capped", years=1).warnings[0]
    result = fit("capped", years=1, limit=2000)
    assert result.severity.parameters == approx({"mu": 7.57, "sigma": 1.19}, abs=0.005)
    assert result.warnings == []


def test_a_loss_at_the_threshold_leaves_the_local_maximum():
    found = fit("gpd_loss_at_threshold", "gpd", threshold=10, years=1).severity.parameters
    assert found == approx({"xi": 1.4624, "scale": 5.460, "loc": 10}, rel=1e-4)


def test_a_tail_starts_past_a_pile_of_rounded_amounts():
    amounts = np.random.default_rng(0).lognormal(10, 1.3, 1000)
    amounts = np.where(amounts > 75e3, np.round(amounts / 50e3) * 50e3, amounts)
    result = pertq.fit(amounts, "empirical", tail=100e3)
    assert "the tail starts at 125000" in result.notes[0]
    xi, _, scale = stats.genpareto.fit(amounts[amounts > 125e3], floc=125e3)
    expected = np.mean(amounts > 125e3) * stats.genpareto.sf(1e6, xi, 125e3, scale)
    assert result.severity.sf(1e6) == approx(expected, rel=1e-3)


def test_an_outlier_leaves_the_gamma():
    found = fit("gamma_outlier", "gamma", years=1).severity.parameters
    assert found == approx({"shape": 0.2837, "scale": 19_535}, rel=1e-4)


def test_a_spike_is_not_chased():
    result = fit("spike_picks_gandh", None, years=1)
    assert 101_624 < result.quantile < 1e6
    assert any("7 at 1130" in warning for warning in result.warnings)


def test_a_fit_to_few_bins_gives_the_interval_of_the_losses_themselves():
    """With one loss a year and sigma known, the quantile's logarithm moves as the mean does."""
    logs = np.random.default_rng(0).normal(8, 2, 2761)
    result = pertq.fit(np.exp(logs), "lognormal(sigma=2)", years=2761, bootstrap=2000)
    # The count adds its own 1/sqrt(n), times the slope of the log quantile in the log rate.
    z = stats.norm.ppf(0.999)
    spread = np.hypot(logs.std(), 2 * 0.001 / stats.norm.pdf(z)) / 2761**0.5
    due = [-1.96 * spread, 1.96 * spread]
    assert np.log(np.divide(result.interval, result.quantile)) == approx(due, rel=0.1)


def test_real_files(public_losses):
    autos = pertq.fit(public_losses / "AutoClaims.csv", "lognormal", years=1)
    assert "'PAID'" in autos.notes[0]
    french = pertq.fit(public_losses / "freMTPL2sev.csv", years=1)
    assert 0.5 < french.quantile / 60.7e6 < 5
    assert "only by chasing the spike at 1204" in french.warnings[0]
    storms = pertq.fit(public_losses / "noaa2024.csv", "gpd", amount="CPI-Adjusted Cost")
    assert any("the counts have a trend" in warning for warning in storms.warnings)
    fires = pertq.fit(public_losses / "norwegianfire.csv", "gpd", threshold=500)
    assert fires.severity.parameters == approx({"xi": 0.652, "scale": 597.4, "loc": 500}, rel=1e-4)
