"""Tables under a distortion. Under hazard(p), an exponential loss costs its mean over p."""

import csv
import pickle
import shlex
from math import exp

import openpyxl
import pytest
from pytest import approx

import pertq
from pertq.cli.main import main
from pertq.tables.loads import read_load

ADDED = ["expected loss", "distorted mean", "distorted mean error", "allocation"]
ROWS = [
    {"name": "=a", "severity": "gamma(1, 10)", "frequency": "fixed(1)"},
    {"name": "b", "severity": "gamma(1, 10)", "frequency": "fixed(1)"},
]
# Under dual(2) the price is the mean of the larger of two draws.
OWN, TOTAL = 15, 27.5


def written(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return str(path)


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_rows_are_priced_net_and_within_their_assets():
    rows = [
        {"severity": "exponential(100)", "frequency": "fixed(1)", "cover": cover}
        for cover in ("", "cover(share=0.5)")
    ]
    gross, net = pertq.run(rows, distortion="hazard(0.8)", assets="250").rows
    assert list(gross)[-5:] == ["gross quantile", "net quantile", *ADDED[:3]]
    assert gross["expected loss"] == approx(100 * (1 - exp(-2.5)))
    due = [125 * (1 - exp(-2)), 62.5 * (1 - exp(-4))]
    assert [gross["distorted mean"], net["distorted mean"]] == approx(due)
    assert gross["distorted mean error"] < 1e-3


def test_a_bad_row_spoils_only_itself():
    severities = ["uniform(0, 10)", "exponential(1)", "nothing(1)"]
    rows = [{"severity": severity, "frequency": "fixed(1)"} for severity in severities]
    result = pertq.run(rows, distortion="capital(0.25)", total=True)
    good, unbounded, bad = result.rows
    assert good["distorted mean"] == approx((5 + 2.5) / 1.25)
    assert (unbounded["distorted mean"], unbounded["expected loss"]) == ("", 1)
    assert "give assets" in unbounded["problem"]
    assert [bad[name] for name in ADDED] == [""] * 4
    assert (result.failed, result.total) == (2, None)


def test_an_infinite_price_leaves_the_total_standing():
    rows = [*ROWS, {"name": "c", "severity": "pareto(2)", "frequency": "fixed(1)"}]
    result = pertq.run(rows, distortion="hazard(0.5)", total=True)
    assert result.rows[2]["distorted mean"] == result.total.distorted_mean == float("inf")


def test_the_total_is_allocated_and_a_rerun_replaces_the_prices(tmp_path):
    own = [row | {"allocation": "mine", "cover": "cover(limit=0)"} for row in ROWS]
    table, first, second = written(tmp_path / "t.csv", own), tmp_path / "1.csv", tmp_path / "2.csv"
    assert main(["run", table, "--total", "--distortion", "dual(2)", "-o", str(first)]) == 0
    a, _, total, *_ = read(first)
    assert (a["name"], a["allocation (input)"]) == ("'=a", "mine")
    for row, due in (a, [10, OWN, 0, TOTAL / 2]), (total, [20, TOTAL, 0, TOTAL]):
        assert [float(row[name]) for name in ADDED] == approx(due, abs=1e-4)
    assert float(total["gross quantile"]) == approx(float(total["quantile"]))
    pertq.run(first, second, total=True, distortion="dual(2)")
    assert read(second) == read(first)
    pertq.run(first, second, total=True)
    assert list(read(second)[0]) == list(a)[:-4]


def test_a_column_of_the_user_s_own_is_kept(tmp_path):
    pertq.run([row | {"expected loss": "low"} for row in ROWS], tmp_path / "plain.csv")
    [row, _] = pertq.run(tmp_path / "plain.csv", distortion="dual(2)").rows
    assert (row["expected loss (input)"], row["expected loss"]) == ("low", 10)


def test_a_frame_keeps_its_blank_row():
    pandas = pytest.importorskip("pandas")
    rows = [ROWS[0], dict.fromkeys(ROWS[0]), ROWS[1]]
    total = pertq.run(rows, total=True, distortion=pertq.distortion("dual(2)")).total
    assert total.allocation == approx([TOTAL / 2, 0, TOTAL / 2])
    frame = pertq.run(pandas.DataFrame(rows), total=True, distortion="dual(2)")
    assert frame["distorted mean"].dropna().tolist() == approx([OWN, OWN, TOTAL])


def test_a_report_states_its_load_and_reproduces(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pertq.run(ROWS, "r.xlsx", total=True, validate=False, distortion="dual(2)", assets=1e6)
    book = openpyxl.load_workbook("r.xlsx")
    facts = {row[0]: row[1:] for name in ("Summary", "About") for row in book[name].values}
    assert facts["Distorted mean"][0] == approx(TOTAL)
    assert "dual(m=2) with assets of 1000000" in facts["Distorted mean"][1]
    assert main(shlex.split(facts["To reproduce"][0])[1:]) == 0
    again = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert tuple(again) == next(book["Results"].values)
    assert float(again["allocation"]) == approx(TOTAL / 2)


def test_a_load_reaches_a_worker():
    load = read_load("wang(0.25)", "1m")
    assert pickle.loads(pickle.dumps(load)) == load


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--assets", "5"], "give a distortion"),
        (["--distortion", "wang"], "shift"),
        (["--distortion", "wang(1)", "--assets", "-1"], "at least 0"),
    ],
)
def test_bad_options_leave_the_output_alone(options, cause, tmp_path, capsys):
    (output := tmp_path / "out.csv").write_text("kept")
    assert main(["run", written(tmp_path / "t.csv", ROWS), "-o", str(output), *options]) == 2
    assert cause in capsys.readouterr().err
    assert output.read_text() == "kept"


def test_a_terminal_shows_the_prices_apart(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    table = written(tmp_path / "t.csv", ROWS)
    assert main(["run", table, "--total", "--distortion", "dual(2)"]) == 0
    label, mean, price, _, allocation = capsys.readouterr().out.splitlines()[-1].split()
    assert (label, [*map(float, (mean, price, allocation))]) == (
        "Total",
        approx([20, TOTAL, TOTAL]),
    )
