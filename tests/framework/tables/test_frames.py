"""Frames, records, open files and Parquet give what the same table gives as CSV."""

import csv
import datetime
import gc
import io
import shutil
import tempfile
from collections import namedtuple
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from pytest import approx

import pertq
from pertq.cli.main import main

MODELS = Path(__file__).parents[3] / "docs/examples/models.csv"
READERS = {pd.DataFrame: pd.read_csv, pl.DataFrame: pl.read_csv, pa.Table: pyarrow.csv.read_csv}
SEV, FREQ, QUANTILE = "lognormal(0, 2)", "poisson(100)", 5853.0601
FIGURES = ["quantile", "shortfall", "contribution", "alpha"]


@pytest.fixture(scope="module")
def from_csv(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "results.csv"
    pertq.run(MODELS, path, total=True)
    return pl.read_csv(path).to_pandas()


@pytest.mark.parametrize("kind", READERS)
def test_a_frame_comes_back_with_the_numbers_of_the_csv(kind, from_csv):
    results = pertq.run(READERS[kind](MODELS), total=True)
    assert type(results) is kind
    for column in FIGURES:
        np.testing.assert_array_equal(results[column].to_numpy(), from_csv[column].to_numpy())


def test_records_and_open_files(from_csv):
    text = MODELS.read_text()
    records = list(csv.DictReader(io.StringIO(text)))
    Cell = namedtuple("Cell", records[0])
    sources = [records, iter(records), [Cell(**record) for record in records]]
    sources += [{name: [record[name] for record in records] for name in records[0]}]
    sources += [io.StringIO(text), io.BytesIO(text.encode("utf-16"))]
    for source in sources:
        assert [row["quantile"] for row in pertq.run(source).rows] == list(from_csv["quantile"][:5])


def test_an_open_file_is_named_protected_and_leaves_no_copy(tmp_path, monkeypatch):
    path = Path(shutil.copy(MODELS, tmp_path))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with path.open("rb") as file:
        with pytest.raises(pertq.InputError, match="would be overwritten"):
            pertq.run(file, path)
        assert pertq.run(file, tmp_path / "report.xlsx").count == 5
        with pytest.raises(pertq.InputError, match=r"models\.csv is empty"):
            pertq.run(file)
    with (tmp_path / "report.xlsx").open("rb") as workbook:
        assert pertq.run(workbook).count == 5
    with pytest.raises(pertq.InputError, match="closed file"):
        pertq.run(file)
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_pandas_frame_keeps_its_index_and_types_and_a_bad_row_its_place():
    frame = pd.DataFrame(
        {
            "severity": [pertq.severity(SEV), "lognormal(0, -1)", None],
            "frequency": pd.Categorical([FREQ] * 3),
            "alpha": np.array([0.999, np.nan, 0.99], "float32"),
            "code": pd.array([7, None, 9], "Int64"),
            3: pd.to_datetime(["2025-01-31", None, "2025-03-01"]),
        },
        index=["a", "b", "c"],
    )
    results = pertq.run(frame)
    assert results.index.equals(frame.index)
    assert results["code"].equals(frame["code"]) and results["3"].equals(frame[3])
    assert results["quantile"].tolist() == approx([QUANTILE, np.nan, np.nan], nan_ok=True)
    assert results["alpha"].tolist()[:2] == [0.999, 0.999]
    assert results["problem"].isna().tolist() == [True, False, False]
    assert results["problem"]["b"].startswith("row 2: lognormal: sigma")
    assert pertq.run(frame.set_axis([30, 10, 20]))["quantile"][30] == approx(QUANTILE)
    assert pertq.run(results)["quantile"].equals(results["quantile"])
    with pytest.warns(UserWarning, match="no total while a row has a problem"):
        assert pertq.run(frame, total=True, alpha=0.999)["contribution"].dtype == float
    assert pertq.run(frame[:1], total=True).index[1] == "Total"


def test_a_lazy_frame_with_dates_and_a_report_of_it(tmp_path):
    frame = pl.LazyFrame(
        {"severity": [SEV], "frequency": [FREQ], "on": [datetime.date(2025, 1, 2)]}
    )
    assert pertq.run(frame)["on"].to_list() == [datetime.date(2025, 1, 2)]
    assert pertq.run(frame, total=True)["quantile"][1] == approx(QUANTILE)
    pertq.run(frame, tmp_path / "report.xlsx")
    assert openpyxl.load_workbook(tmp_path / "report.xlsx")["About"]["B3"].value == "the frame"


def test_parquet_goes_in_and_out(tmp_path, from_csv):
    first, second = tmp_path / "a[1].parquet", tmp_path / "b.parquet"
    assert main(["run", str(MODELS), "--total", "-o", str(first)]) == 0
    assert main(["run", str(first), "--total", "-o", str(second)]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet(second)[FIGURES], from_csv[FIGURES])
    second.write_bytes(first.read_bytes()[:200])
    with pytest.raises(pertq.InputError, match="not a readable Parquet file"):
        pertq.run(second)


def test_a_column_of_a_parquet_file_is_a_severity(tmp_path, capsys):
    pl.DataFrame({"amount": [1.0, 2.0, 7.0]}).write_parquet(path := tmp_path / "losses.parquet")
    assert main(["quantile", "0.9", f"empirical(column('{path}', 'amount'))", "fixed(1)"]) == 0
    assert float(capsys.readouterr().out) == approx(7)


def test_the_result_of_a_file_becomes_a_frame():
    result = pertq.run(io.StringIO(f"name;severity;frequency;alpha\n007;{SEV};{FREQ};99,9%"))
    assert result.to_frame("polars").select("name", "alpha").row(0) == ("007", 0.999)
    assert result.to_frame()["quantile"][0] == approx(QUANTILE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [1]}), "the frame: found no header with the columns severity and"),
        (pd.DataFrame({"severity": [], "frequency": []}), "the frame: there are no rows"),
        (pd.DataFrame([[SEV, SEV, FREQ]], columns=["severity"] * 2 + ["frequency"]), "same name"),
        ({"severity": [SEV], "frequency": []}, "differ in length, 0 against 1"),
        ({"severity": SEV, "frequency": FREQ}, "'severity' must be a list"),
        ([(SEV, FREQ)], "record 1 must map"),
        ([], "no columns"),
        (3, "an open file, a data frame or records, not 3"),
    ],
)
def test_what_is_no_table_is_refused(table, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.run(table)


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pl.Series])
def test_quantile_takes_columns_of_specs(column):
    found = pertq.quantile(
        [[0.999], [0.5]], column([SEV, "exponential(2)"]), column([FREQ, "fixed(1)"])
    )
    assert found[0] == approx([QUANTILE, 2 * np.log(1000)])
    assert found[1, 1] == approx(2 * np.log(2))


def test_columns_of_specs_with_objects_methods_and_faults():
    assert pertq.quantile(0.999, pertq.severity(SEV), [FREQ]) == approx([QUANTILE])
    assert pertq.quantile(0.999, [SEV], FREQ, method="fft") == approx([QUANTILE], rel=1e-5)
    assert pertq.quantile(0.9, [1.0, 2.0], ["fixed(1)"]) == approx([2])  # numbers are still losses
    for bad in ("lognormal(0, -1)", None):
        with pytest.raises(pertq.InputError, match=r"^at \[1\]: "):
            pertq.quantile(0.999, [SEV, bad], FREQ)
    with pytest.warns(pertq.AccuracyWarning, match=r"1 of 2 results, first at \[1\]: order 3"):
        pertq.quantile(0.999, [SEV, "lognormal(0, 0.5)"], "poisson(1000)", order=3)


def test_losses_fit_alike_from_every_source(tmp_path):
    path = MODELS.with_name("losses.csv")
    wanted = pertq.fit(path, "lognormal", threshold=10_000)
    frame = pd.read_csv(path, parse_dates=[0])
    frame.to_parquet(tmp_path / "losses.parquet")
    sources = [frame, frame.set_index(frame.columns[0]).rename_axis(None), frame.to_dict("records")]
    sources += [pl.read_csv(path, try_parse_dates=True), io.BytesIO(path.read_bytes())]
    for source in [*sources, tmp_path / "losses.parquet"]:
        found = pertq.fit(source, "lognormal", threshold=10_000)
        assert (found.severity, found.frequency) == (wanted.severity, wanted.frequency)
        ranking = found.to_frame()
        assert isinstance(ranking, pl.DataFrame) == isinstance(source, pl.DataFrame)
        assert ranking["quantile"][0] == wanted.quantile


def test_fits_by_group_go_on_to_a_run():
    frame = pl.read_csv(MODELS.with_name("losses.csv"))
    group = next(name for name in frame.columns if frame[name].n_unique() < 9)
    fits = pertq.fit(frame, "lognormal", threshold=10_000, by=group)
    results = pertq.run(fits.to_frame())
    assert results["name"].to_list() == list(fits)
    assert results["quantile"].to_list() == approx([fit.quantile for fit in fits.values()])


def test_one_column_of_amounts_needs_no_dates():
    amounts = [12, 15, 19, 26, 40, 75, 310]
    for column in (pd.Series(amounts), pd.DataFrame({"x": amounts}), pl.DataFrame({"x": amounts})):
        a = pertq.fit(column, "pareto", threshold=10).severity.parameters["a"]
        assert a == approx(7 / np.log(np.divide(amounts, 10)).sum(), rel=1e-5)


def test_losses_under_two_levels_of_names_and_with_an_infinite_one():
    rows = pd.DataFrame({"claim": [*"abcdef"] * 2, "paid": [3.0, 9, 20, 75, 140, 900] * 2})
    claims = rows.groupby("claim").agg({"paid": ["sum", "count"]})
    mu = pertq.fit(claims, "lognormal", years=1).severity.parameters["mu"]
    assert mu == approx(np.log(2 * rows["paid"]).mean())
    with pytest.raises(pertq.InputError, match="-inf is not an amount"):
        pertq.fit(rows.replace(9, -np.inf), years=1)
