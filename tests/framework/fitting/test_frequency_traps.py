"""Gaps, empty columns and numbered years, which leave the severity right and the count wrong."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pertq

TRAPS = Path(__file__).parent / "traps"


def fit(losses, **options):
    source = TRAPS / f"{losses}.csv" if isinstance(losses, str) else losses
    return pertq.fit(source, "lognormal", **options)


def amounts(size):
    return np.random.default_rng(size).lognormal(8, 1, size)


def said(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_a_gap_inside_the_period_is_named():
    assert said(fit("gap_inside_period"), "11 months between 2022-01-27 and 2023-01-01")
    recent = fit("gap_inside_period", since=2023)
    assert (recent.quantile, recent.warnings) == (approx(0.78e6, abs=0.005e6), [])


@pytest.mark.parametrize("unit", "DM")
def test_gaps_are_told_from_chance_seasons_and_storms(unit):
    for seed in range(8):
        random = np.random.default_rng(seed)
        offsets = random.integers(0, 365 * (years := random.integers(2, 9)), 70 * years)
        start = random.integers(40, 365 * years - 280)
        kinds = {
            "steady": offsets,
            "seasonal": offsets[abs(offsets % 365 - 240) < 70],
            "storms": np.repeat(offsets[: 3 * years], 25),
            "broken": offsets[(offsets < start) | (offsets > start + 240)],
        }
        for kind, some in list(kinds.items())[:: 1 if unit == "D" else 3]:
            days = (np.datetime64("2011-01-01") + some).astype(f"M8[{unit}]").astype("M8[D]")
            warned = said(fit(amounts(len(days)), date=days), "months between")
            assert bool(warned) == (kind == "broken"), (seed, kind)


@pytest.mark.parametrize("ends", [["12-31"], ["03-31", "06-30", "09-30", "12-31"]])
@pytest.mark.parametrize("years", [1, 2, 5])
def test_losses_booked_at_the_end_of_each_period_leave_no_gap(ends, years):
    days = [f"{2015 + year}-{end}" for year in range(years) for end in ends] * 40
    assert not said(fit(amounts(len(days)), date=days, years=None if ends[1:] else years), "months")


def test_a_short_record_may_have_a_gap_or_two_seasons():
    def warned(offsets):
        return said(
            fit(amounts(len(offsets)), date=np.datetime64("2011-01-01") + offsets), "months"
        )

    assert warned(np.r_[0:100, 250:365]) and not warned(np.r_[150:300, 515:665])


def test_a_group_may_have_empty_years_of_its_own():
    years = np.r_[np.arange(100) % 10, 6 + np.arange(60) % 4] + 2011
    fits = fit(amounts(160), date=years, by=["old"] * 100 + ["new"] * 60)
    assert said(fits["new"], "the 6 years from 2011 have no losses") and not fits["old"].warnings


def test_a_full_column_of_years_goes_before_mostly_empty_dates():
    result = fit("mostly_undated")
    assert (result.frequency.mean(), result.warnings) == (3, [])
    assert said(fit("mostly_undated", date="EndDate"), "78 of 90 losses have no date")
    assert said(fit("mostly_undated", date="EndDate", since=2021), "78 rows have no date")
    assert fit("mostly_undated", date="EndDate", years=30).frequency.mean() == approx(3)


def test_blank_amounts_leave_events_out():
    assert said(fit("mostly_blank_amounts"), "leaves most events out; ")
    assert said(fit("mostly_blank_amounts"), f"frequency by {20 / 8.4:.3g}")
    assert not fit(np.r_[amounts(95), [np.nan] * 5], years=2).warnings


def test_numbered_years():
    assert fit("ylt_50").frequency.mean() == 1.6
    assert fit("ylt_10000", years=10_000).frequency.mean() == 0.008
    for options in ({}, {"date": "Year"}):
        with pytest.raises(pertq.InputError, match=r"numbered.*--years"):
            fit("ylt_10000", **options)
    with pytest.raises(pertq.InputError, match="run from 138 to 9967"):
        fit("ylt_10000", years=1000)
    with pytest.raises(pertq.InputError, match="these years are numbered"):
        fit("ylt_50", inflation="2%")


@pytest.mark.parametrize("count", [10, 30, 60, 99, 100, 250, 2100, 20_000])
@pytest.mark.parametrize("first", [0, 1])
def test_any_number_of_simulated_years(count, first):
    years = np.r_[0, count - 1, np.random.default_rng(count).integers(0, count, 2 * count - 2)]
    columns = {"Year": years + first, "Loss": amounts(2 * count)}
    assert fit(columns).frequency.mean() == approx(2)
    assert fit(columns["Loss"], date=columns["Year"]).frequency.mean() == approx(2)


def test_years_that_start_late_are_a_question():
    years = np.repeat(np.arange(50, 125), 2)  # counted from 1900, say
    with pytest.raises(pertq.InputError, match="--years"):
        fit(amounts(150), date=years)
    assert fit(amounts(150), date=years, years=75).frequency.mean() == 2


def test_a_slip_among_calendar_years_is_named():
    with pytest.raises(pertq.InputError, match="202"):
        fit({"year": [2020, 2021, 202, 2022, 2020, 2021], "loss": amounts(6)})


def test_a_year_goes_before_day_numbers_that_are_no_dates():
    assert fit("r_days_beside_year").frequency.mean() == approx(40 / 47)
    rows = {"Year": [2020, 2021] * 3, "Loss date": ["2020-05-06"] * 5 + ["soon"]}
    with pytest.raises(pertq.InputError, match=r"'soon'.*try 'Year' as --date"):
        fit(rows | {"loss": amounts(6)})
