"""What the first release stored still opens, whole, and gives the answers that it gave."""

import csv
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import pertq
from pertq.cli.main import main

RELEASE = Path(__file__).parent / "released" / "417e494"
MODELS = Path(__file__).parents[1] / "docs" / "examples" / "models.csv"


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


def lines(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    ("name", "quantile", "shortfall"),
    [
        ("model", 33410506.773936287, 46830899.54664026),
        ("batch", [5853.060116236732, 368943.51111356704], [9470.706885514363, 935647.9460201781]),
        ("book", 33566284.31860562, 47142207.709479704),
    ],
)
def test_pickled_models_give_the_same_answers(stored, name, quantile, shortfall):
    for model in (stored[name], pickle.loads(pickle.dumps(stored[name]))):
        assert model.quantile(0.999) == approx(quantile, rel=1e-7)
        assert model.shortfall(0.999) == approx(shortfall, rel=1e-6)


def test_pickled_results_are_whole(stored):
    fit, run = stored["fit"], stored["run"]
    assert stored["estimate"].interval == approx((33410506.7666, 33410506.7813), abs=1e-3)
    assert stored["series"].sums[stored["series"].best_order] == approx(5852.55348451)
    assert pertq.quantile(0.999, fit.severity, fit.frequency) == approx(fit.quantile, rel=1e-7)
    assert (fit.used, fit.ranking[0].family, fit.left_out["blank"]) == (114, "gpd", 0)
    assert sum(run.total.contributions) == approx(run.total.quantile)
    assert [row["name"] for row in run.rows][:2] == ["Internal fraud", "External fraud"]


@pytest.mark.parametrize("name", ["estimate", "series", "fit", "run"])
def test_pickled_results_have_every_attribute_of_today(stored, name):
    """A field added since must have a default that an old pickle falls back on."""
    result = stored[name]
    parts = [result, *getattr(result, "ranking", []), getattr(result, "total", result)]
    for part in parts:
        fields = getattr(part, "__dataclass_fields__", None) or part._fields
        assert [field for field in fields if not hasattr(part, field)] == []
        assert type(part).__name__ in repr(part)


def test_results_keep_their_columns_rows_and_figures(tmp_path):
    pertq.run(MODELS, tmp_path / "run.csv", total=True)
    before, now = lines(RELEASE / "run.csv"), lines(tmp_path / "run.csv")
    assert now[0][: len(before[0])] == before[0]
    for old, new in zip(before[1:], now[1 : len(before)], strict=True):
        for column, was, value in zip(before[0], old, new, strict=False):
            if was and column in ("quantile", "shortfall", "contribution"):
                assert float(value) == approx(float(was), rel=1e-6)
            elif was and column != "error":
                assert value == was


@pytest.mark.parametrize("name", ["run.csv", "report.xlsx"])
def test_stored_results_run_again(name):
    result = pertq.run(RELEASE / name, total=True)
    assert len(result.rows) == 5
    assert result.total.quantile == approx(132231090.32641812, rel=1e-7)


def test_a_fitted_table_runs():
    for row in pertq.run(RELEASE / "fitted.csv").rows:
        assert row["quantile"] == approx(
            pertq.quantile(0.999, row["severity"], row["frequency"], method="fft"), rel=1e-5
        )


def test_the_report_keeps_its_sheets_and_cells(tmp_path):
    assert main(["run", str(MODELS), "--total", "-o", str(tmp_path / "report.xlsx")]) == 0
    before, now = (openpyxl.load_workbook(d / "report.xlsx") for d in (RELEASE, tmp_path))
    assert now.sheetnames[:3] == before.sheetnames
    for row in before["Summary"].iter_rows(min_row=4):
        for cell in row:
            value = now["Summary"][cell.coordinate].value
            if isinstance(cell.value, float):
                assert value == approx(cell.value, rel=1e-6)
            elif cell.value is not None:
                assert value == cell.value
    header = next(before["Results"].values)
    assert next(now["Results"].values)[: len(header)] == header


def test_the_modules_that_workbooks_and_add_ins_name_are_there():
    promised = (RELEASE / "public_surface.txt").read_text().splitlines()
    names = [line[1:].partition("(")[0] for line in promised if line.startswith("=")]
    for module in ("pertq_excel.functions", "pertq_excel.udfs"):
        assert [name for name in names if not callable(getattr(import_module(module), name))] == []
    worker = [sys.executable, "-m", "pertq_excel.calc.worker"]
    assert subprocess.run(worker, input="", capture_output=True, text=True).returncode == 0
