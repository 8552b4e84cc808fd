"""Whatever else a frame holds, each figure stands beside its own row."""

import math
import random
from datetime import date

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import pertq

pytestmark = pytest.mark.filterwarnings("ignore:left out as a total", "ignore:there is no total")

INDEXES = {
    "default": pd.RangeIndex,
    "from one": lambda n: pd.RangeIndex(1, n + 1),
    "falling": lambda n: pd.Index(range(3 * n, 0, -3)).copy().astype("int32"),
    "repeated": lambda n: pd.Index([i // 2 for i in range(n)]),
    "named numbers": lambda n: pd.Index(range(10, 10 + n), name="id"),
    "floats": lambda n: pd.Index([np.nan, *np.arange(1, n) / 2]),
    "text": lambda n: pd.Index([f" r{i}" for i in range(n)]),
    "like a column": lambda n: pd.Index([f"r{i}" for i in range(n)], name="name"),
    "categories": lambda n: pd.CategoricalIndex([f"r{i}" for i in range(n)], name="kind"),
    "dates": lambda n: pd.date_range("2024-01-01", periods=n, tz="UTC"),
    "periods": lambda n: pd.period_range("2024Q1", periods=n, freq="Q"),
    "durations": lambda n: pd.to_timedelta(range(n), "D"),
    "intervals": lambda n: pd.interval_range(0, n),
    "levels": lambda n: pd.MultiIndex.from_arrays([["a"] * n, range(n)], names=["unit", "no"]),
    "unnamed levels": lambda n: pd.MultiIndex.from_arrays([range(n), ["a"] * n]),
    "twin levels": lambda n: pd.MultiIndex.from_arrays([range(n)] * 2, names=["k", "k"]),
}


def drawn(seed):
    """Columns, and each row's quantile: that of one exponential loss, or NaN."""
    r = random.Random(seed)
    kinds = ["model"] * 2 + r.choices(["model", "blank", "sum", "header"], [2, 4, 1, 1], k=5)
    kinds += ["bad"] * (r.random() < 0.3)
    r.shuffle(kinds)
    other = {
        "blank": (None, r.choice([None, "", " "]), None),
        "sum": ("Subtotal", None, None),
        "header": ("name", "severity", "frequency"),
        "bad": ("odd", "exponential(-1)", "fixed(1)"),
    }
    rows = [
        other.get(k, (f"c{i}", f"exponential({i})", "fixed(1)")) for i, k in enumerate(kinds, 1)
    ]
    due = [i * math.log(1000) if k == "model" else np.nan for i, k in enumerate(kinds, 1)]
    return dict(zip(other["header"], map(list, zip(*rows, strict=True)), strict=True)), due


@pytest.mark.parametrize("kind", [*INDEXES, pl.DataFrame, pl.LazyFrame, pa.table])
@pytest.mark.parametrize("total", [False, True])
def test_every_figure_stays_beside_its_row(kind, total):
    for seed in range(4):
        columns, due = drawn(f"{kind} {seed}" if kind in INDEXES else seed)
        size = len(due)
        frame = pd.DataFrame(columns, INDEXES[kind](size)) if kind in INDEXES else kind(columns)
        native = pertq.run(frame, total=total)
        results = nw.from_native(native)
        assert results["quantile"].to_numpy()[:size] == approx(due, nan_ok=True)
        names = [name if isinstance(name, str) else None for name in results["name"].to_list()]
        assert names[:size] == columns["name"]
        if names[size:]:
            assert names[size] == "Total" and len(names) == size + 3
            parts = results["contribution"].to_numpy()
            assert np.nansum(parts[:size]) == approx(parts[size])
        if kind in INDEXES:
            assert native.index.names == frame.index.names
            assert list(map(str, native.index[:size])) == list(map(str, frame.index))
            if frame.index.is_unique:
                assert frame.assign(q=native["quantile"])["q"].tolist() == approx(due, nan_ok=True)
        again = nw.from_native(pertq.run(native, total=total))
        np.testing.assert_array_equal(again["quantile"].to_numpy(), results["quantile"].to_numpy())


def test_as_many_blank_rows_as_totals():
    names = ["a", None, None, None, "b"]
    frame = pl.DataFrame({"name": names, "severity": [n and "exponential(1)" for n in names]})
    frame = frame.with_columns(frequency=pl.Series([n and "fixed(1)" for n in names]))
    results = pertq.run(frame, total=True)
    assert results["name"].to_list()[:6] == [*names, "Total"]
    total = results["quantile"][5]
    assert (1 + total) * math.exp(-total) == approx(0.001, rel=1e-5)


def test_the_totals_of_some_rows_land_on_no_other_row():
    frame = pd.DataFrame({"severity": ["exponential(1)"] * 6, "frequency": "fixed(1)"})
    frame["q"] = pertq.run(frame.loc[[0, 2]], total=True)["quantile"]
    assert frame["q"].notna().tolist() == [True, False, True, False, False, False]


def test_a_blank_row_with_a_name_in_the_index_is_a_problem():
    frame = pd.DataFrame({"severity": ["exponential(1)", None], "frequency": ["fixed(1)", None]})
    assert "severity is blank" in pertq.run(frame.set_axis(["a", "b"]))["problem"]["b"]


@pytest.mark.parametrize("seed", range(4))
def test_records_keep_their_places(seed):
    columns, due = drawn(seed)
    result = pertq.run(columns, total=True)
    assert [row["quantile"] or np.nan for row in result.rows] == approx(due, nan_ok=True)
    if result.total:
        assert result.total.contributions == [row["contribution"] or 0 for row in result.rows]


DAYS = pd.date_range("2020-01-06", "2023-12-26", periods=60).normalize()


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        *(DAYS.to_period(unit) for unit in "DWMQY"),
        pd.Index([date(day.year, day.month, day.day) for day in DAYS]),
        pd.Index(DAYS.year, name="Year"),
        pd.MultiIndex.from_arrays([["a"] * 60, DAYS], names=["line", "occurred"]),
    ],
)
def test_an_index_dates_the_losses(index):
    losses = pd.Series(np.random.default_rng(0).lognormal(8, 1, 60), index, name="loss")
    for source in (losses, losses.to_frame()):
        assert pertq.fit(source, "lognormal").frequency.mean() == 15
