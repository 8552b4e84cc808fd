"""The parts of the add-in that need no LibreOffice."""

import json
import subprocess
import sys

import pytest

from excel.expected import FREQ, SEV, VERIFIED, Failure
from pertq_excel.calc.addin.formulas import calls_in
from pertq_excel.calc.addin.link import Link, WorkerError


def test_the_worker_ignores_the_python_of_libreoffice(monkeypatch, tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    link = Link(sys.executable)
    try:
        assert link.call("PERTQ", [0.999, SEV, FREQ]) == VERIFIED
        assert link.call("PERTQ", [0.999, "größe\n😀", FREQ]) == Failure("sev")
        assert link.call("PERTGONE", []) == Failure("pertq libreoffice install")
    finally:
        link.close()


def test_a_python_that_is_gone(tmp_path):
    with pytest.raises(WorkerError, match=r"cannot start .*pertq libreoffice install"):
        Link(str(tmp_path / "python")).call("PERTLIST", [])


def test_a_python_without_pertq(tmp_path):
    pytest.importorskip("venv")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    python = tmp_path / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    with pytest.raises(WorkerError, match="No module named 'pertq_excel'"):
        Link(str(python)).call("PERTLIST", [])


def test_the_worker_ends_with_its_pipe_even_in_mid_call():
    script = (
        "import sys, time; from pertq_excel.calc import worker\n"
        "worker.answer = lambda *_: (print('busy', flush=True), time.sleep(600))\n"
        "worker.main()"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as worker:
        try:
            print(json.dumps(["PERTLIST", []]), file=worker.stdin, flush=True)
            assert worker.stderr.readline() == "busy\n"  # what it prints is kept from the replies
            worker.stdin.close()
            assert worker.wait(30) == 0
        finally:
            worker.kill()


@pytest.mark.parametrize(
    ("formula", "calls"),
    [
        ("=pertq.Calc.PERTQ(A1; B1;;0)", [["A1", "B1", "", "0"]]),
        ('=1+PERTQ("a;""b)";{1;2|3;4};MAX(1;2))', [['"a;""b)"', "{1;2|3;4}", "MAX(1;2)"]]),
        ("=PERTQ(PERTQ($'x;)'.A1);(2))", [["$'x;)'.A1"], ["PERTQ($'x;)'.A1)", "(2)"]]),
        ('=MYPERTQ(1)&"PERTQ(2)"', []),
    ],
)
def test_finding_calls(formula, calls):
    assert list(calls_in(formula, "PERTQ")) == calls
