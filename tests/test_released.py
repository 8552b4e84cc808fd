"""What each release stored still opens, whole, and gives the answers that it gave."""

import csv
import dataclasses
import pickle
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import pertq
from pertq.cli.main import main

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "released"
EXAMPLES = ROOT / "docs" / "examples"
FIRST, SECOND = RELEASES = "417e494", "458081b"

# Relative tolerances, by the kind of total.
VERIFIED = 1e-5
JOINT_LATTICE = 1e-3
COPULA = 5e-3  # two runs, each within 0.2% at 95%, differ by more once in 2,000 times

T_COPULA = "t(docs/examples/correlations.csv, df=4)"
FIGURES = ("quantile", "shortfall", "contribution", "gross quantile", "net quantile")

every_release = pytest.mark.parametrize("release", RELEASES)


@cache
def stored(release):
    return pickle.loads((RELEASED / release / "objects.pickle").read_bytes())


def and_repickled(thing):
    return thing, pickle.loads(pickle.dumps(thing))


def lines(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def assert_same_results(before, now, rel, parts=0):
    """New columns and rows go last. Parts of the total have the absolute tolerance `parts`."""
    assert now[0][: len(before[0])] == before[0]
    for old, new in zip(before[1:], now[1 : len(before)], strict=True):
        for column, was, value in zip(before[0], old, new, strict=False):
            if was and column in FIGURES:
                is_part = column == "contribution" or old[0] == "Diversification benefit"
                allowed = parts if is_part else 0
                assert float(value) == approx(float(was), rel=rel, abs=allowed)
            # A total that needed the last resort may since have found a faster method.
            elif was and column != "error" and (column, was) != ("method", "fft"):
                assert value == was


def test_no_release_is_left_out():
    assert {folder.name for folder in RELEASED.iterdir() if folder.is_dir()} == set(RELEASES)


@pytest.mark.parametrize(
    ("release", "name", "shortfall", "rel"),
    [
        (FIRST, "model", 46830899.54664026, 1e-7),
        (FIRST, "batch", [9470.706885514363, 935647.9460201781], 1e-7),
        (FIRST, "book", 47142207.709479704, 1e-7),
        (SECOND, "model", 21715432.635903366, VERIFIED),
        (SECOND, "net", 17668906.355073944, JOINT_LATTICE),
        (SECOND, "ceded", 4292543.270143088, VERIFIED),
        (SECOND, "largest", 18354382.977468267, VERIFIED),
        (SECOND, "book", 39293628.86133789, VERIFIED),
        (SECOND, "copula", 39672533.17059159, COPULA),
        (SECOND, "contagion", 45110593.2720287, VERIFIED),
    ],
)
def test_pickled_models_give_the_same_answers(release, name, shortfall, rel):
    alpha = {FIRST: 0.999, SECOND: 0.995}[release]
    # The first release's pickle does not hold its own quantiles.
    quantiles = stored(release).get("quantiles") or {
        "model": 33410506.773936287,
        "batch": [5853.060116236732, 368943.51111356704],
        "book": 33566284.31860562,
    }
    for model in and_repickled(stored(release)[name]):
        assert model.quantile(alpha) == approx(quantiles[name], rel=rel)
        assert model.shortfall(alpha) == approx(shortfall, rel=max(rel, 1e-6))


@pytest.mark.parametrize("name", ["model", "net", "ceded", "largest", "book", "contagion"])
def test_pickled_models_answer_as_those_built_today(name):
    """Other questions than the quantile may need what an old pickle does not hold."""
    old = stored(SECOND)[name]
    new = eval(
        repr(old), {kind: getattr(pertq, kind) for kind in ("Compound", "Portfolio", "Cover")}
    )
    assert (old.mean(), old.variance()) == approx((new.mean(), new.variance()))
    assert old.sf(3e6) == approx(new.sf(3e6))
    assert old.premium("cover(annual_limit=3m)") == approx(new.premium("cover(annual_limit=3m)"))


@pytest.mark.parametrize("name", ["book", "copula", "contagion"])
def test_pickled_portfolios_keep_their_cells_and_dependence(name):
    book, quantile = stored(SECOND)[name], stored(SECOND)["quantiles"][name]
    rel = COPULA if name == "copula" else VERIFIED
    shares = book.contributions(0.995)
    assert list(shares) == ["a", "b"]
    assert sum(shares.values()) == approx(quantile, rel=rel)
    assert pertq.Portfolio(book.cells, book.dependence).quantile(0.995) == approx(quantile, rel=rel)


def test_a_pickled_cover_gives_its_pickled_price():
    model, cover, price = (stored(SECOND)[name] for name in ("model", "cover", "price"))
    assert repr(cover) == repr(pertq.Cover(1e6, 4e6, reinstatements=[1, 0.5]))
    now = model.price(cover)
    for name in ("expected_loss", "standard_deviation", "premium", "rate_on_line"):
        assert getattr(now, name) == approx(getattr(price, name), rel=VERIFIED)
    for name in ("attachment_probability", "exhaustion_probability"):
        assert getattr(now, name) == approx(getattr(price, name), rel=1e-4, abs=1e-10)
    assert now.gross_quantile == approx(price.gross_quantile, rel=VERIFIED)
    assert now.net_quantile == approx(price.net_quantile, rel=JOINT_LATTICE)


def test_pickled_sensitivities_are_todays():
    now = pertq.Compound("lognormal(0, 2)", "poisson(100)").sensitivities(0.999)
    for before in and_repickled(stored(SECOND)["sensitivities"]):
        assert (before.alpha, before.quantile) == approx((now.alpha, now.quantile))
        assert list(before) == list(now)
        assert before.elasticities == approx(now.elasticities, rel=1e-3)
        for old, new in zip(before.rows, now.rows, strict=True):
            assert before[old.parameter] == approx(new.derivative, abs=old.error + new.error)
            assert old.parameter in repr(before)


def test_a_pickled_estimate_and_series_are_whole():
    estimate, series = stored(FIRST)["estimate"], stored(FIRST)["series"]
    assert estimate.interval == approx((33410506.7666, 33410506.7813), abs=1e-3)
    assert series.sums[series.best_order] == approx(5852.55348451)


@pytest.mark.parametrize(
    ("release", "second_row"), [(FIRST, "External fraud"), (SECOND, "Client claims")]
)
def test_a_pickled_fit_and_run_are_whole(release, second_row):
    fit, run = stored(release)["fit"], stored(release)["run"]
    assert pertq.quantile(0.999, fit.severity, fit.frequency) == approx(fit.quantile, rel=1e-7)
    assert (fit.used, fit.ranking[0].family, fit.left_out["blank"]) == (114, "gpd", 0)
    assert sum(run.total.contributions) == approx(run.total.quantile)
    assert [row["name"] for row in run.rows][:2] == ["Internal fraud", second_row]


@pytest.mark.parametrize(
    ("release", "name"),
    [(FIRST, name) for name in ("estimate", "series", "fit", "run")]
    + [(SECOND, name) for name in ("price", "sensitivities", "fit", "run")],
)
def test_pickled_results_have_every_attribute_of_today(release, name):
    """A field added since must have a default that an old pickle falls back on."""
    result = stored(release)[name]
    if name == "sensitivities":  # a mapping, whose records are its rows
        parts = result.rows
    else:
        parts = [result, *getattr(result, "ranking", []), getattr(result, "total", result)]
    for part in parts:
        fields = part.__dataclass_fields__ if dataclasses.is_dataclass(part) else part._fields
        assert [field for field in fields if not hasattr(part, field)] == []
        assert type(part).__name__ in repr(part)


@pytest.mark.parametrize(
    ("release", "table", "rel", "parts"),
    [(FIRST, "models.csv", 1e-6, 0), (SECOND, "covered.csv", VERIFIED, VERIFIED * 75e6)],
)
def test_results_keep_their_columns_rows_and_figures(tmp_path, release, table, rel, parts):
    pertq.run(EXAMPLES / table, tmp_path / "run.csv", total=True)
    before, now = lines(RELEASED / release / "run.csv"), lines(tmp_path / "run.csv")
    assert_same_results(before, now, rel, parts)


def test_parquet_results_keep_their_columns_types_and_figures(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    pertq.run(EXAMPLES / "models.csv", tmp_path / "run.parquet")
    before, now = (parquet.read_table(d / "run.parquet") for d in (RELEASED / SECOND, tmp_path))

    def numeric(table):
        return [field.name for field in table.schema if field.type == "double"]

    def rows(table):
        return [table.column_names, *(list(row.values()) for row in table.to_pylist())]

    assert numeric(now)[: len(numeric(before))] == numeric(before)
    assert_same_results(rows(before), rows(now), VERIFIED)


@pytest.mark.parametrize(
    ("release", "name", "rows", "total", "rel"),
    [
        (FIRST, "run.csv", 5, 132231090.32641812, 1e-7),
        (FIRST, "report.xlsx", 5, 132231090.32641812, 1e-7),
        (SECOND, "run.csv", 3, 74734289.31332494, VERIFIED),
        (SECOND, "run.parquet", 5, 132231090.351542, VERIFIED),
        (SECOND, "report.xlsx", 5, 132231090.351542, VERIFIED),  # its total if independent
    ],
)
def test_stored_results_run_again(release, name, rows, total, rel):
    if name.endswith(".parquet"):
        pytest.importorskip("pyarrow")
    result = pertq.run(RELEASED / release / name, total=True)
    assert len(result.rows) == rows
    assert result.total.quantile == approx(total, rel=rel)


@every_release
def test_a_fitted_table_runs(release):
    rows = pertq.run(RELEASED / release / "fitted.csv").rows
    assert [row["name"] for row in rows] == ["systems", "fraud"]
    for row in rows:
        assert row["quantile"] == approx(
            pertq.quantile(0.999, row["severity"], row["frequency"], method="fft"), rel=1e-5
        )


SIMULATED = COPULA * 161e6  # of the second report's total, and so of its parts
# The Summary's figures that are not verified, by their address.
ROUGH = {
    FIRST: {},
    SECOND: {
        **{
            cell: {"abs": SIMULATED}
            for cell in ("B5", "B7", "C11", "C16", "C17", "C18", "C19", "C20")
        },
        "B8": {"rel": COPULA},
        "C12": {"abs": SIMULATED / 2},  # the error itself
        "E11": {"rel": 1e-3},  # the bounds are a search, good to three digits
        "F11": {"rel": 1e-3},
    },
}
# Contributions to the simulated shortfall, and their shares of it.
ROUGH_COLUMNS = {("Shortfall", "B"): {"abs": COPULA * 332e6}, ("Shortfall", "C"): {"abs": COPULA}}


@pytest.mark.parametrize(
    ("release", "options", "parts"),
    [(FIRST, [], 0), (SECOND, ["--dependence", T_COPULA], SIMULATED)],
    ids=RELEASES,
)
def test_the_report_keeps_its_sheets_and_cells(tmp_path, monkeypatch, release, options, parts):
    monkeypatch.chdir(ROOT)  # the report shows the matrix's path as it was typed
    command = ["run", str(EXAMPLES / "models.csv"), "--total", *options]
    assert main([*command, "-o", str(tmp_path / "report.xlsx")]) == 0
    before, now = (
        openpyxl.load_workbook(d / "report.xlsx") for d in (RELEASED / release, tmp_path)
    )
    assert now.sheetnames[: len(before.sheetnames)] == before.sheetnames
    for row in before["Summary"].iter_rows(min_row=4):
        for cell in row:
            value = now["Summary"][cell.coordinate].value
            if isinstance(cell.value, float):
                tolerance = ROUGH[release].get(cell.coordinate, {"rel": 1e-6})
                assert value == approx(cell.value, **tolerance), cell.coordinate
            elif cell.value is not None:
                assert value == cell.value
    results = (list(book["Results"].values) for book in (before, now))
    assert_same_results(*results, 1e-6, parts)
    # The later sheets may reword their notes, but not move their figures.
    for sheet in before.worksheets[3:]:
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            column = sheet.title, cell.column_letter
            if isinstance(cell.value, int | float) and column != ("Methods", "D"):  # the errors
                tolerance = ROUGH_COLUMNS.get(column, {"rel": VERIFIED, "abs": VERIFIED})
                assert now[sheet.title][cell.coordinate].value == approx(cell.value, **tolerance)


@every_release
def test_the_modules_that_workbooks_and_add_ins_name_are_there(release):
    promised = (RELEASED / release / "public_surface.txt").read_text().splitlines()
    names = [line[1:].partition("(")[0] for line in promised if line.startswith("=")]
    for module in ("pertq_excel.functions", "pertq_excel.udfs"):
        assert [name for name in names if not callable(getattr(import_module(module), name))] == []
    worker = [sys.executable, "-m", "pertq_excel.calc.worker"]
    assert subprocess.run(worker, input="", capture_output=True, text=True).returncode == 0
