"""What only Windows can show: xlwings' real DLL and COM server, locked files, and cmd."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from excel.com_host import Server
from excel.excel_host import NOT_AVAILABLE
from excel.expected import FREQ, ROW, SEV, VERIFIED, Failure, near
from pertq.cli.main import main
from pertq_excel.calc.addin.link import Link
from pertq_excel.functions import definitions
from pertq_excel.workbook.book import write_workbook

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows; see .ci/windows")
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Server(write_workbook(tmp_path_factory.mktemp("com") / "société 2026.xlsm")[0])
    yield server
    server.stop()


def rows(result):
    return np.atleast_2d(np.array(result, object)).tolist()


def expected_of(definition):
    expected = rows(definition.call(*definition.example))
    assert Failure() not in expected[0]
    return [[near(c, 1e-9) if isinstance(c, float) else c for c in row] for row in expected]


@pytest.mark.parametrize("definition", definitions().values(), ids=list(definitions()))
def test_each_example_through_the_dll_and_the_com_server(server, definition):
    assert rows(server.call(definition.name, *definition.example)) == expected_of(definition)


def test_reference_values_blanks_and_errors_through_com(server):
    assert server.call("PERTQ", 0.999, SEV, FREQ) == VERIFIED
    orders = server.call("PERTQ", 0.999, SEV, FREQ, [[3], [None], ["é"], [NOT_AVAILABLE]])
    assert orders == [[near(ROW["order3"])], [VERIFIED], [Failure("K", "é")], [Failure("#N/A")]]
    assert server.call("PERTQ", 0.999, SEV, FREQ, NOT_AVAILABLE) == Failure("K", "#N/A")


def test_a_long_portfolio_and_its_questions_through_com(server):
    """Thirty exponential losses, of which half is kept, add up to a gamma."""
    names = [[f"Zoé's risk {row}"] for row in range(30)]
    sevs = [["exponential(2)"]] * 30
    spec = server.call("PERTMODEL", sevs, "fixed(1)", "cover(share=0.5)", None, names)
    due = stats.gamma.ppf(0.99, 30)
    assert len(spec) < 255 and server.call("PERTQ", 0.99, spec) == near(due, 1e-5)
    shown = [["value", "warning"]]
    part = server.call("PERTESTIMATE", "contributions", 0.99, spec, None, shown, *names[7])
    assert rows(part) == [[near(due / 30, 1e-5), ""]]


def test_more_than_65535_rows_pass_through_com(server):
    means = server.call("PERTMEAN", [["pareto(2)"]] * 66_000, "poisson(3)")
    assert (len(means), means[-1]) == (66_000, [near(6)])


def test_each_example_through_the_worker_of_calc():
    """Some load SciPy's Fortran libraries while the worker's other thread is reading."""
    link = Link(sys.executable)
    try:
        for name, definition in definitions().items():
            assert rows(link.call(name, list(definition.example))) == expected_of(definition)
    finally:
        link.close()


def test_files_that_are_open_are_named_as_such(tmp_path, capsys):
    import win32file

    book = write_workbook(tmp_path / "open.xlsm")[0]
    assert main(["excel", "install", "--folder", str(tmp_path)]) == 0
    before = sorted(tmp_path.iterdir())
    commands = [["repair", book], ["new", book, "--force"], ["doctor", book]]
    commands += [[action, "--folder", tmp_path] for action in ("install", "remove")]
    exclusively = (win32file.GENERIC_READ, 0, None, win32file.OPEN_EXISTING, 0, None)
    handles = [win32file.CreateFile(str(path), *exclusively) for path in before]
    for command in commands:
        assert main(["excel", *map(str, command)]) != 0
        said = "".join(capsys.readouterr())
        assert "close" in said and "new workbook" not in said
    for handle in handles:
        handle.Close()
    assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("page", ["README.md", "docs/excel.md"])
def test_the_set_up_lines_in_cmd(page, tmp_path):
    """Those that run pertq, where Python lies as the manual has it."""
    python = Path(sys.executable)
    if python.parts[-3:-1] != (".venv", "Scripts"):
        pytest.skip("this Python is not in .venv")
    text = (ROOT / page).read_text("utf-8")
    lines = re.findall(r"^\.\\\.venv\\Scripts\\python -m pertq .*", text, re.MULTILINE)
    book = tmp_path / "capital.xlsm"
    for line in lines:
        done = subprocess.run(
            line.replace(book.name, f'"{book}"'),
            shell=True,
            cwd=python.parents[2],
            env=os.environ | {"APPDATA": str(tmp_path)},
            capture_output=True,
        )
        assert done.returncode == 0, done.stderr
    assert book.is_file()
