"""Rows that may not be one loss each get a warning, and records that only look so get none."""

from datetime import date, timedelta

import numpy as np
import pytest

import pertq
from pertq.fitting.loss_file import read_losses

RNG = np.random.default_rng(3)
AMOUNTS = RNG.lognormal(8, 1.2, 60).round(2).tolist()
DAYS = [date(2020, 1, 5) + timedelta(24 * i) for i in range(60)]
PAIRS = [f"C{i // 2}" for i in range(60)]


def remarks(columns, **named):
    table = {"date": DAYS, "paid": AMOUNTS} | columns
    return read_losses(table, named, None, None, None).remarks


@pytest.mark.parametrize(
    "name", ["Claim No", "ClaimNum", "EVENT_ID", "Schadennummer", "N° de sinistre", "Reference"]
)
def test_rows_that_share_a_claim(name):
    (warning,) = remarks({name: PAIRS}).warnings
    assert warning.startswith(f"60 rows share their {name!r} with another ('C0' has 2)")


@pytest.mark.parametrize(
    "columns",
    [
        {"Policy No": PAIRS},
        {"Event type ID": PAIRS},
        {"Claim No": ["", "0", "n/a"] * 20},
        {"Claim No": [i % 15 + 1 for i in range(60)], "date": [2020 + i // 15 for i in range(60)]},
        {"Claim No": PAIRS, "paid": [x * (i % 2) for i, x in enumerate(AMOUNTS)]},
        {"Status": ["Open", "Closed", "Recovery pending"] * 20},
        {"Status": ["Closed"] * 59 + ["Rejected"], "paid": [*AMOUNTS[:59], 0]},
        {"Cause": ["Duplicate payment", "Fire"] * 30},
        {"Outstanding": [0] * 60, "Dr/Cr": ["D"] * 60, "Currency": ["EUR", "eur", ""] * 20},
        {"Near miss": ["N"] * 60},
        {"Prior claims": [2, 3] * 30},
        {"paid": [500, 1000, 2000] * 20, "date": [day for day in DAYS[:12] for _ in range(5)]},
    ],
)
def test_what_only_looks_alike(columns):
    assert remarks(columns).warnings == []


def test_an_event_may_have_a_row_in_each_group():
    assert remarks({"Event ID": PAIRS, "line": ["a", "b"] * 30}, by="line").warnings == []


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"date": DAYS + DAYS[:9], "paid": AMOUNTS + AMOUNTS[:9]}, "9 rows repeat the date and"),
        ({"Status": ["Closed", "Rejected", "Near-miss"] * 20}, "(20 'Rejected', 20 'Near-miss')"),
        ({"Entry": ["Payment"] * 59 + ["RECOVERY"]}, "(1 'RECOVERY')"),
        ({"IsNearMiss": [False, True] * 30}, "(30 True)"),
        ({"No. of claims": [1, 14, 3] * 20}, "above 1 in 40 rows"),
        ({"Dr/Cr": [*"DDC"] * 20}, "both debits and credits"),
        ({"Outstanding": [0, 0, 950.5] * 20}, "above 0 in 20 rows, and only 'paid'"),
        ({"Währung": ["Euro", "Yen", "euro"] * 20}, "has EURO and YEN"),
    ],
)
def test_other_rows_that_are_not_one_loss(columns, expected):
    (warning,) = remarks(columns).warnings
    assert expected in warning


def test_a_second_currency_is_found_far_down_the_file():
    table = {"Loss value": AMOUNTS * 10, "ccy": ["EUR"] * 599 + ["JPY"]}
    assert "EUR and JPY" in read_losses(table, {}, None, None, None).remarks.warnings[0]
    table["Loss in EUR"] = table.pop("Loss value")
    assert read_losses(table, {}, None, None, None).remarks.warnings == []


def test_groups_keep_their_names_and_combine():
    table = {"paid": AMOUNTS[:4], "a": ["Basel 2.0", "3.0", 3.0, ""], "b": [*"xxyy"]}
    groups = read_losses(table, {"by": ["a", "b"]}, None, None, None).groups
    assert groups == ["Basel 2.0 / x", "3 / x", "3 / y", "(blank) / y"]
    assert read_losses(table, {"by": "a, b"}, None, None, None).groups == groups
    assert "'Fraud' and 'FRAUD'" in remarks({"k": ["Fraud", "FRAUD"] * 30}, by="k").warnings[0]


def test_negative_amounts_that_matter():
    def warnings(*more):
        return pertq.fit([*AMOUNTS, *more], "lognormal").warnings

    assert warnings(-20.0, -min(AMOUNTS)) == []
    assert f"a large loss, {max(AMOUNTS):g}, counts although" in warnings(-max(AMOUNTS))[0]
    assert "10% of the losses" in warnings(-sum(AMOUNTS) / 10)[0]


def test_a_threshold_in_another_unit():
    assert pertq.fit(AMOUNTS, "gpd", threshold="1.125k").severity.parameters["loc"] == 1125
    amounts = [10_000 + x for x in AMOUNTS]
    assert "10, is far below" in pertq.fit(amounts, "gamma", threshold="10.000").warnings[0]
    with pytest.raises(pertq.InputError, match=f"the largest amount is {max(AMOUNTS):g}"):
        pertq.fit(AMOUNTS, "gamma", threshold="10m")
