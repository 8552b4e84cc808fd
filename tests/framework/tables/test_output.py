"""What a run's output says about itself: its levels, its dialect, and the rows left out."""

import csv
import io
import os
import subprocess
import sys

import openpyxl
import pytest
from pytest import approx
from scipy import special

import pertq
from pertq.cli.main import main
from pertq.tables import batch


def levy(scale, alpha):
    return scale / 2 / special.erfinv(1 - alpha) ** 2


@pytest.fixture
def save(tmp_path):
    def write(text):
        (tmp_path / "in.csv").write_text(text, "utf-8")
        return str(tmp_path / "in.csv")

    return write


MIXED = "alpha,severity,frequency\n0.999,levy(1),fixed(10)\n,levy(9),fixed(5)\n"


def test_every_figure_is_at_the_level_beside_it(save, capsys):
    assert main(["run", save(MIXED), "--total", "--alpha", "0.99"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["alpha"] for row in rows] == ["0.999", *["0.99"] * 4]
    for row, scale in zip(rows, [100, 225, 625, 325, -300], strict=True):
        assert float(row["quantile"]) == approx(levy(scale, float(row["alpha"])), rel=1e-6)
    for row, scale in zip(rows, [250, 375, 625], strict=False):
        level = float(row["contribution alpha"])
        assert float(row["contribution"]) == approx(levy(scale, level), rel=1e-6)


def test_the_summary_states_its_levels(save, tmp_path):
    pertq.run(save(MIXED), tmp_path / "out.xlsx", total=True, alpha=0.99)
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["Summary"]
    rows = {row[0]: row[1:] for row in sheet.values}
    assert rows["Total if fully dependent"][:2] == (approx(levy(325, 0.99)), "at 99%")
    assert rows["cell 1"] == (
        approx(levy(100, 0.999)),
        approx(levy(250, 0.99)),
        "at 99.9%",
        "at 99%",
    )


@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("text", [MIXED, "severity,frequency\nlevy(1),fixed(10)\n"])
def test_an_output_reproduces_itself(save, tmp_path, text, total):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    pertq.run(save(text), first, total=total, alpha=0.99)
    pertq.run(first, second, total=total, alpha=0.99 if total else None)
    assert first.read_text() == second.read_text()
    assert float(pertq.run(first).rows[-1]["alpha"]) == 0.99


@pytest.mark.parametrize(
    ("text", "separator", "decimal"),
    [
        ("severity;frequency;alpha\nlevy(1.0);fixed(10);99,9 %", ";", ","),
        ("severity;frequency;alpha\nlevy(1);fixed(10);0.999", ";", "."),
        ("severity;frequency\nlevy(1);fixed(10)", ";", ","),
        ("severity\tfrequency\tchange\nlevy(1)\tfixed(10)\t-1,5", "\t", ","),
        ('severity,frequency,alpha\nlevy(1),fixed(10),"0,999"', ",", ","),
        ("severity   frequency\nlevy(1)    fixed(10)", ",", "."),
    ],
)
def test_like_the_input(save, tmp_path, capsys, text, separator, decimal):
    output = tmp_path / "out.csv"
    pertq.run(save(text), output, like_input=True)
    assert main(["run", save(text), "--like-input"]) == 0
    assert capsys.readouterr().out == output.read_text()
    (row,) = csv.DictReader(output.read_text().splitlines(), delimiter=separator)
    assert decimal in row["quantile"] and "'" not in output.read_text()
    assert float(row["quantile"].replace(decimal, ".")) == approx(levy(100, 0.999))
    assert pertq.run(output).rows[0]["quantile"] == approx(levy(100, 0.999))


@pytest.mark.parametrize("added", ["Total,,,5", "GRAND TOTAL:,-,0,5", ",Sum,,", "Total (EUR),,,"])
def test_a_total_row_added_by_hand_is_left_out(save, added):
    text = f"name,severity,frequency,budget\nTotal,levy(1),fixed(10),5\n{added}\n"
    result = pertq.run(save(text), total=True)
    assert (result.count, result.failed) == (1, 0)
    assert result.total.quantile == approx(levy(100, 0.999))
    assert "left out as a total, not a model: row 3" in result.notes


@pytest.mark.parametrize("row", ["Total loss of a building,,", "Total,levy(1),"])
def test_an_unfinished_model_is_no_total_row(save, row):
    assert pertq.run(save(f"name,severity,frequency\n{row}\n")).failed == 1


def test_a_redirected_file_gets_a_byte_order_mark_and_a_pipe_none(save, tmp_path):
    source = save("name,severity,frequency\nsociété,levy(1),fixed(10)\n")
    command = [sys.executable, "-m", "pertq", "run", source]
    with (tmp_path / "out.csv").open("wb") as file:
        subprocess.run(command, stdout=file, check=True)
    assert (tmp_path / "out.csv").read_bytes() == b"\xef\xbb\xbf" + subprocess.check_output(command)


@pytest.mark.skipif(os.name != "nt", reason="only Windows locks open files")
def test_an_open_output_is_refused_before_the_work(save, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "compute", lambda job: pytest.fail("the work began"))
    output = tmp_path / "out.xlsx"
    output.write_text("old")
    with output.open(), pytest.raises(pertq.InputError, match="open in another program"):
        pertq.run(save(MIXED), output)
    assert output.read_text() == "old"
