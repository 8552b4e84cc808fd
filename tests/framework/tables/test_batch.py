import csv
import errno
import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import openpyxl
import pytest
from scipy import special

import pertq
from pertq.cli.main import main
from pertq.support.doubts import warn
from pertq.tables import batch, models

HEADER = ["name", "severity", "frequency", "alpha"]
GOOD = ["good", "lognormal(0, 2)", "poisson(100)", "0.999"]
LEVY = [["a", "levy(1)", "fixed(10)", "99%"], ["b", "levy(9)", "fixed(5)", "0.99"]]


@pytest.fixture
def save(tmp_path):
    def write(rows, header=HEADER):
        with (tmp_path / "models.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows])
        return str(tmp_path / "models.csv")

    return write


def many_rows(count):
    rng = np.random.default_rng(0)
    forms = ["lognormal(0, {:.4f})", "pareto({:.4f})", "gpd(0.6, {:.4f})"]
    return [
        [f"cell {i}", forms[i % 3].format(rng.uniform(1.2, 2.5)), f"poisson({20 + i % 97})", ""]
        for i in range(count)
    ]


@pytest.mark.parametrize("name", ["clean.csv", "european.csv", "unicode.txt", "titled.xlsx"])
def test_one_table_as_people_save_it(saved_tables, name):
    rows = pertq.run(saved_tables / name).rows
    expected = [409158703.2, 279230203.7, 2488.387850]
    assert [row["quantile"] for row in rows] == pytest.approx(expected, rel=1e-7)
    assert "Fraude externe, société" in rows[0].values()
    assert "=Execution" in rows[2].values()


def test_each_saved_bad_row_names_its_own_cause(saved_tables):
    first, *bad, last = pertq.run(saved_tables / "bad-rows.csv").rows
    assert [first["quantile"], last["quantile"]] == pytest.approx([5853.060117, 1784213.209])
    causes = [
        "lognormal?",
        "sigma",
        "(10.5, 2.1)",
        "(1000)",
        "0.999",
        "swapped",
        "variance",
        "#N/A",
    ]
    assert all(cause in row["problem"] for cause, row in zip(causes, bad, strict=True))


def test_a_bad_row_keeps_its_place_and_withholds_the_total(save, capsys):
    bad = [["x", "pareto(1,2)", "poisson(1)", ""], ["y", "levy", "", ""], [*GOOD[:3], "99.9"]]
    assert main(["run", save([GOOD, *bad, GOOD]), "--total"]) == 1
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert list(rows[0]) == [*HEADER, *models.RESULT_COLUMNS, "contribution"]
    assert [row["problem"].partition(":")[0] for row in rows] == [
        "",
        "row 3, column B",
        "row 4",
        "row 5, column D",
        "",
    ]
    assert [row["quantile"][:8] for row in rows] == ["5853.060", "", "", "", "5853.060"]
    assert "no total" in err


def test_levels_and_orders(save):
    rows = [
        [*GOOD, "3"],
        [*GOOD[:3], "", ""],
        ["far", "lognormal(0, 0.5)", "poisson(100)", "", "3"],
    ]
    result = pertq.run(save(rows, [*HEADER, "Order"]), alpha="99%")
    quantiles = [row["quantile"] for row in result.rows[:2]]
    assert quantiles == pytest.approx([5852.55348450608, 2488.38784951], rel=1e-7)
    assert result.rows[0]["shortfall"] == pytest.approx(9470.70688366, rel=1e-6)
    assert "off the verified" in result.rows[2]["problem"]
    assert (result.failed, result.notes) == (1, ["the table's own alpha, not 0.99, holds in 1 row"])


def test_the_total_of_levy_cells(save):
    total, unit = pertq.run(save(LEVY), total=True).total, 0.5 / special.erfinv(0.01) ** 2
    figures = [total.quantile, total.dependent_total, total.diversification, *total.contributions]
    assert figures == pytest.approx(np.array([625, 325, -300, 250, 375]) * unit, rel=1e-6)
    assert total.shortfall == np.inf


def test_a_total_needs_one_level(save):
    with pytest.raises(pertq.InputError, match=r"different levels .* --alpha"):
        pertq.run(save([GOOD, *LEVY]), total=True)
    assert pertq.run(save([GOOD, *LEVY]), total=True, alpha=0.995).total.alpha == 0.995


NAMES = ["=1+1", "+cmd", "-x", "@SUM(A1)", "<r>x</r>", "http://example.org", "société", "007"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_stays_text_and_any_output_is_an_input(save, tmp_path, suffix):
    source, output = save([[name, *GOOD[1:]] for name in NAMES]), tmp_path / f"out{suffix}"
    pertq.run(source, output, total=True)
    assert pertq.run(output, total=True).rows == pertq.run(source, total=True).rows
    if suffix == ".xlsx":
        book = openpyxl.load_workbook(output)
        assert [cell.value for cell in book["Results"]["A"][1:]] == NAMES
        assert not any(c.data_type == "f" for sheet in book for row in sheet.rows for c in row)
    else:
        assert not any(
            line.startswith(tuple("=+-@")) for line in output.read_text("utf-8").split("\n")
        )


def test_the_report(save, tmp_path):
    pertq.run(save(LEVY), tmp_path / "report.xlsx", total=True)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    summary, about = (
        {row[0]: row[1] for row in book[name].values} for name in ("Summary", "About")
    )
    assert summary["Total at 99%"] == pytest.approx(3978665.24069, rel=1e-7)
    assert summary["Expected shortfall"] == "infinite"
    assert len(book["Summary"]._charts) == 1
    assert about["pertq"] == pertq.__version__
    assert f"pertq {pertq.__version__}" in about["Plugin packages"]


def test_a_users_column_named_like_a_result_is_kept(save):
    (row,) = pertq.run(save([[*GOOD, "expert"]], [*HEADER, "method"])).rows
    assert (row["method (input)"], row["method"]) == ("expert", "inversion")


def test_formulas_without_stored_values_say_so(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    book.active.append([*GOOD[:3], "=1-0.01"])
    book.save(tmp_path / "fresh.xlsx")
    (row,) = pertq.run(tmp_path / "fresh.xlsx").rows
    assert row["problem"].startswith("row 2, column D: the formula has no stored value")


def test_never_over_the_input(save, tmp_path):
    source = save([GOOD])
    (tmp_path / "link.csv").hardlink_to(source)
    with pytest.raises(pertq.InputError, match="is the input"):
        pertq.run(source, tmp_path / "link.csv")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("accident", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "disk full"), 2)]
)
def test_an_accident_leaves_the_old_file(save, tmp_path, monkeypatch, suffix, accident, status):
    source, output, calls = save(many_rows(300)), tmp_path / f"out{suffix}", []
    output.write_text("old")

    def second_block_fails(job):
        calls.append(job)
        if len(calls) == 2:
            raise accident
        return models.compute(job)

    monkeypatch.setattr(batch, "compute", second_block_fails)
    assert main(["run", source, "-o", str(output)]) == status
    assert output.read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["models.csv", output.name]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_terminated_job_leaves_nothing(save, tmp_path):
    source = save(
        [["x", f"layer(pareto(1.2), limit={50 + i})", "poisson(9)", ""] for i in range(3000)]
    )
    command = [sys.executable, "-m", "pertq", "run", source, "-o", str(tmp_path / "out.csv")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(os.listdir(tmp_path)) < 2 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=60)[1].endswith("pertq: error: interrupted\n")
    assert os.listdir(tmp_path) == ["models.csv"]


def test_a_terminal_gets_a_table(save, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "120")
    assert main(["run", save([GOOD, ["[bold]x", "levi", "poisson(1)", ""]])]) == 1
    out = capsys.readouterr().out
    assert "5853.0601" in out
    assert "[bold]x, row 3, column B: unknown severity 'levi'; did you mean levy?" in out


def test_a_long_run_shows_progress(save, capsys, monkeypatch):
    monkeypatch.setattr("pertq.support.progress.PATIENCE", 0)
    source = save(many_rows(256))
    pertq.run(source, progress=False)
    assert capsys.readouterr().err == ""
    pertq.run(source)
    assert capsys.readouterr().err.startswith("rows: 50% done")


@pytest.mark.parametrize(("name", "encoding"), [("勤息表ジガ", "cp932"), ("낚꼇륭 빰놂", "cp949")])
def test_an_east_asian_code_page_is_not_taken_for_western(tmp_path, name, encoding):
    source = tmp_path / "models.csv"
    source.write_text(f"name,severity,frequency\n{name},levy,fixed(2)\n", encoding)
    with pytest.raises(pertq.InputError, match="--encoding"):
        pertq.run(source)
    assert pertq.run(source, encoding=encoding).rows[0]["name"] == name


def test_results_do_not_depend_on_the_split(save, tmp_path):
    source, outputs = save(many_rows(1500)), [tmp_path / f"{i}.csv" for i in range(3)]
    pertq.run(source, outputs[0])
    with ThreadPoolExecutor(3) as threads:
        pertq.run(source, outputs[1], executor=threads)
    assert main(["run", source, "--workers", "2", "-o", str(outputs[2])]) == 0
    assert len({output.read_bytes() for output in outputs}) == 1


def test_a_block_that_fails_is_tried_once_more(save, monkeypatch):
    source, accidents = save([GOOD]), [ValueError("the worker died")]

    def compute(job):
        if accidents:
            raise accidents.pop()
        return models.compute(job)

    monkeypatch.setattr(batch, "compute", compute)
    with ThreadPoolExecutor(1) as threads:
        assert round(pertq.run(source, executor=threads).rows[0]["quantile"]) == 5853
        accidents += [MemoryError()] * 2
        with pytest.raises(pertq.PertqError, match=r"a block of rows was lost \(MemoryError"):
            pertq.run(source, executor=threads)


def test_a_dask_cluster_that_loses_a_worker_midway(save, tmp_path, monkeypatch):
    import distributed

    source, killed = save(many_rows(4000)), []
    pertq.run(source, tmp_path / "local.csv")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        victim, in_order = cluster.workers[0].pid, batch.in_order

        def kill_after_the_first_block(*arguments):
            for block in in_order(*arguments):
                if not killed:
                    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                    killed.append(victim)
                yield block

        monkeypatch.setattr(batch, "in_order", kill_after_the_first_block)
        address = cluster.scheduler_address
        assert main(["run", source, "--scheduler", address, "-o", str(tmp_path / "far.csv")]) == 0
    assert killed
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()


def test_a_warning_on_the_total_reaches_the_report(tmp_path):
    rows = [dict(zip(HEADER, [name, "pareto(1.5)", "poisson(3)"], strict=False)) for name in "ab"]
    real = pertq.Portfolio.contributions

    def doubtful(*arguments):
        warn("the contributions are rough")
        return real(*arguments)

    with mock.patch.object(pertq.Portfolio, "contributions", doubtful):
        result = pertq.run(rows, tmp_path / "report.xlsx", total=True)
    assert "the total: the contributions are rough" in result.notes
    summary = openpyxl.load_workbook(tmp_path / "report.xlsx").worksheets
    assert any("contributions are rough" in str(row) for sheet in summary for row in sheet.values)
