"""A table's total under a dependence."""

import csv
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import dependent_oracles as oracles
import pertq
from pertq.cli.main import main

# Fraud and Claims move as one, which makes them one loss of scale 1.
MODELS = """name,severity,frequency,alpha
Fraud,"gpd(0.4, 0.25)",fixed(1),0.99
Systems,"gpd(0.3, 4)",fixed(1),0.99
Claims,"gpd(0.4, 0.75)",fixed(1),0.99
Total,,,
"""
MATRIX = ";systems;Claims;Fraud\nsystems;100\nClaims;50;100\nFraud;50;100;100\n"
PAIR = [(1, 0.4, 1), (1, 0.3, 4)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models.csv").write_text(MODELS)
    (tmp_path / "m.csv").write_text(MATRIX)


def test_a_matrix_is_matched_by_name_and_the_output_is_an_input(capsys):
    assert main(["run", "models.csv", "--dependence", "t(m.csv, df=4)", "-o", "out.csv"]) == 0
    assert "half a 95% interval" in capsys.readouterr().err
    with open("out.csv") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    totals = {name: float(row["quantile"]) for name, row in rows.items()}
    due = oracles.pair_quantile(PAIR, oracles.conditional("t", 0.5, 4), 0.99)
    assert totals["Total"] == pytest.approx(due, abs=1.5 * float(rows["Total"]["error"]))
    assert float(rows["Claims"]["contribution"]) == pytest.approx(
        3 * float(rows["Fraud"]["contribution"]), rel=1e-4
    )
    rising = ["at best", "if independent", "", "if fully dependent", "at worst"]
    values = [totals[f"Total {words}".strip()] for words in rising]
    assert values == sorted(values)
    again = pertq.run("out.csv", total=True)
    assert (again.count, again.failed, len(again.notes)) == (3, 0, 1)
    assert "were under a dependence" in again.notes[0]
    assert again.total.quantile == pytest.approx(totals["Total if independent"])


def test_the_report_sets_the_totals_side_by_side_and_can_be_run_again():
    total = pertq.run("models.csv", "report.xlsx", dependence="gaussian(m.csv)").total
    rows = list(openpyxl.load_workbook("report.xlsx")["Summary"].values)
    at = [row[0] for row in rows].index("Dependence")
    assert rows[at][1:5] == ("Independent", "Chosen", "Fully dependent", "Worst")
    due = total.independent_total, total.quantile, total.dependent_total, total.worst_total
    assert rows[at + 1][1:5] == pytest.approx(due)
    assert rows[at + 2][:3] == ("Half the 95% interval", None, pytest.approx(total.error))
    for spec in ("gaussian(sheet=Correlations)", "gaussian(report.xlsx)"):
        assert pertq.run("report.xlsx", dependence=spec).total.quantile == total.quantile


@pytest.mark.parametrize(
    ("models", "dependence"),
    [
        (MODELS, "t(m.csv, df=4)"),
        (MODELS, "clayton(2)"),
        (MODELS.replace("name,", "line,"), "gaussian([1, 0.2, 0.5, 0.2, 1, 0, 0.5, 0, 1])"),
        (MODELS.replace("Claims", "Fraud"), pertq.dependence("t", np.eye(3) / 2 + 0.5, df=5)),
    ],
)
def test_a_report_gives_the_command_that_reproduces_it(models, dependence, capsys):
    Path("models.csv").write_text(models)
    options = {"dependence": dependence, "alpha": 0.95, "validate": False}
    total = pertq.run("models.csv", "my report.xlsx", **options).total
    Path("m.csv").unlink()
    book = openpyxl.load_workbook("my report.xlsx")
    _, *words = shlex.split(dict(book["About"].values)["To reproduce"])
    assert main(words) == 0
    rows = csv.DictReader(capsys.readouterr().out.splitlines())
    assert next(float(r["quantile"]) for r in rows if "Total" in r.values()) == total.quantile
    with open("my report.xlsx", "rb") as upload:
        assert pertq.run(upload, total=True).notes[-1].endswith(f'--dependence "{words[-1]}"')
    assert "in money" in book["Results"]["F2"].number_format


def test_a_released_report_says_how_to_keep_its_dependence():
    report = Path(__file__).parents[2] / "released/458081b/report.xlsx"
    spec = pertq.run(report, total=True).notes[-1].split('"')[1]
    stored = openpyxl.load_workbook(report)["Summary"]["B5"].value
    assert pertq.run(report, dependence=spec).total.quantile == pytest.approx(stored, rel=0.01)


def test_rows_are_joined_net_of_their_covers():
    rows = [
        {
            "name": "a",
            "severity": "gpd(0.4, 2)",
            "frequency": "fixed(1)",
            "cover": "cover(share=0.5)",
        },
        {"name": "b", "severity": "gpd(0.3, 4)", "frequency": "fixed(1)", "cover": ""},
    ]
    total = pertq.run(
        rows, alpha=0.99, dependence=pertq.dependence("gaussian", {"b": {"a": 0.5}})
    ).total
    tail = oracles.conditional("gaussian", 0.5)
    assert total.quantile == pytest.approx(oracles.pair_quantile(PAIR, tail, 0.99), rel=0.003)
    gross = oracles.pair_quantile([(1, 0.4, 2), PAIR[1]], tail, 0.99)
    assert total.gross_quantile == pytest.approx(gross, rel=0.003)


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        (MATRIX.replace("Claims", "Clams"), [], "unknown name 'Clams' and lacks 'Claims'"),
        (MATRIX.replace("Fraud;50", "Fraud;0"), [], "smallest eigenvalue is -0.118"),
        (MATRIX, ["-o", "m.csv"], "would be overwritten"),
        (MATRIX, ["--dependence", "m.csv"], "a matrix needs a copula"),
        (MATRIX, ["--dependence", "gumbel(m.csv)"], "gumbel takes no matrix"),
        (MATRIX, ["--dependence", "t(absent.csv, 4)"], "cannot read absent.csv"),
        (MATRIX, ["--dependence", "contagion(0.1)"], "cell 'Fraud': contagion"),
    ],
)
def test_a_bad_dependence_is_named(matrix, options, words, tmp_path, capsys):
    (tmp_path / "m.csv").write_text(matrix)
    assert main(["run", "models.csv", "--total", "--dependence", "t(m.csv, 4)", *options]) != 0
    assert words in capsys.readouterr().err
    assert (tmp_path / "m.csv").read_text() == matrix
