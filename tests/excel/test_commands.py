"""`pertq excel` and `pertq libreoffice`, and the workbook as a file."""

import re
import subprocess
import sys
import zipfile
from contextlib import nullcontext
from importlib.metadata import distribution
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pytest

from excel.expected import VERIFIED
from pertq.cli.main import main
from pertq_excel.calc import extension
from pertq_excel.excel import project, vba
from pertq_excel.excel import windows as machine
from pertq_excel.excel.settings import this_python
from pertq_excel.functions import definitions
from pertq_excel.workbook.book import write_workbook

RELEASED_SHEETS = ["Start", "Model", "Risk cells", "Families"]
ADDED_SHEETS = ["Correlations", "Series", "Fitting", "Scenarios", "Cover", "Workings", "Total"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        status = main(list(map(str, arguments)))
        return status, "".join(capsys.readouterr())

    return command


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    folder = tmp_path_factory.mktemp("books")
    return [write_workbook(folder / name)[0] for name in ("excel.xlsm", "calc.xlsx")]


def formulas(path):
    cells = (cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row)
    return [getattr(cell.value, "text", cell.value) for cell in cells if cell.data_type == "f"]


def test_the_entry_point_loads_nothing_heavy():
    script = (
        "import sys, pertq; pertq.severity('levy(1)')\n"
        "print(*(m for m in sys.modules if m.startswith(('pertq_excel', 'click', 'xl'))))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert sorted(loaded) == ["pertq_excel", "pertq_excel.plugin"]


def test_the_workbook_is_set_up_for_this_python(books):
    book = openpyxl.load_workbook(books[0], data_only=True)
    assert book.sheetnames == [*RELEASED_SHEETS, *ADDED_SHEETS, "xlwings.conf"]
    settings = dict(book["xlwings.conf"].iter_rows(max_row=2, values_only=True))
    assert settings == {"Interpreter_Win": this_python(), "UDF Modules": "pertq_excel.udfs"}
    assert book["Model"]["J5"].value == VERIFIED
    with zipfile.ZipFile(books[0]) as made:
        assert b"macroEnabled" in made.read("[Content_Types].xml")
        assert sum(name.startswith("xl/charts/chart") for name in made.namelist()) == 9


def test_excel_gets_the_formulas_that_calc_is_tested_with(books):
    in_excel, in_calc = map(formulas, books)
    assert in_excel == [text.replace("pertq.Calc.", "") for text in in_calc]
    assert any("PERT" in text for text in in_excel)


def test_excel_puts_no_at_sign_before_a_function(books):
    """It would in a plain formula. Merged cells can hold no other."""
    for sheet in openpyxl.load_workbook(books[0]):
        cells = (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f")
        plain = [c.coordinate for c in cells if re.search(r"PERT[A-Z]+\(", str(c.value))]
        assert [address for address in plain if address not in sheet.merged_cells] == []


def test_the_import_route_stays(run, monkeypatch):
    assert "ImportPythonUDFs" in run("excel", "new", "a.xlsm", "--by-import")[1]
    monkeypatch.setattr(project, "can_write_vba", lambda: False)
    status, said = run("excel", "new", "b.xlsm")
    assert status == 0 and "ImportPythonUDFs" in said and "pertq[excel]" in said


@pytest.mark.parametrize("page", ["README.md", "docs/excel.md"])
def test_the_lines_for_windows_hold_nothing_that_cmd_and_powershell_read_differently(page):
    text = (Path(__file__).parents[2] / page).read_text("utf-8")
    (block,) = re.findall(r"```bat\n(.*?)```", text, re.DOTALL)
    assert not re.search(r"[%$&;`'~]|activate", block)


def test_inputs_and_results_look_different(books):
    sheet = openpyxl.load_workbook(books[0])["Model"]
    inputs, results = (
        {sheet[cell].fill.fgColor.rgb for cell in cells.split()}
        for cells in ("C5 C7 B10 C10 C14 L6", "B11 C6 J5 J8 N6")
    )
    assert len(inputs) == len(results) == 1
    assert inputs != results


def test_new_never_overwrites_without_force(run, tmp_path):
    (tmp_path / "mine.xlsm").write_text("precious")
    status, said = run("excel", "new", "mine")
    assert (status, (tmp_path / "mine.xlsm").read_text()) == (2, "precious")
    assert "--force" in said
    status, said = run("excel", "new", "mine", "--force")
    assert status == 0
    assert "Trust access" not in said
    assert zipfile.is_zipfile(tmp_path / "mine.xlsm")


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.xls", ".xlsm for Excel"), ("no/folder.xlsx", "cannot write"), (".", "is a folder")],
)
def test_new_refuses_a_bad_name(run, tmp_path, name, words):
    status, said = run("excel", "new", name)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert words in said


def test_only_excel_needs_xlwings(run, monkeypatch, tmp_path):
    monkeypatch.setattr(project, "installed_xlwings", lambda: None)
    assert "pertq[excel]" in run("excel", "new", "a.xlsm")[1]
    assert run("excel", "new", "a.xlsx")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


def test_the_manual_has_the_current_reference(run):
    page = Path(__file__).parents[2] / "docs" / "cell-functions.md"
    assert run("excel", "functions") == (0, page.read_text("utf-8")), (
        f"pertq excel functions > {page}"
    )
    assert all(f"## {name}\n" in page.read_text("utf-8") for name in definitions())


def test_without_libreoffice(run, monkeypatch):
    monkeypatch.setattr(extension, "find_unopkg", lambda: None)
    monkeypatch.setattr(machine, "on_windows", lambda: False)
    for command in (["libreoffice", "install", "--shared"], ["excel", "doctor"]):
        status, said = run(*command)
        assert status != 0
        assert "LibreOffice was not found" in said


def test_root_is_told_to_share(run, monkeypatch):
    monkeypatch.setattr(extension, "is_root", lambda: True)
    status, said = run("libreoffice", "install")
    assert status == 2
    assert "--shared" in said


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """A machine where all is well, until a test changes it."""
    security = r"Software\Microsoft\Office\16.0\Excel\Security"
    registry = {(r"Excel.Application\CurVer", ""): "Excel.Application.16"}

    def query(key, name):
        if (key, name) not in registry:
            raise FileNotFoundError
        return registry[key, name], 0

    winreg = SimpleNamespace(HKEY_CLASSES_ROOT=0, HKEY_CURRENT_USER=1, QueryValueEx=query)
    winreg.HKEY_LOCAL_MACHINE, winreg.OpenKey = 2, lambda root, key: nullcontext(key)
    monkeypatch.setattr(machine, "import_module", {"winreg": winreg}.get)
    monkeypatch.setattr(machine, "on_windows", lambda: True)
    monkeypatch.setattr(machine, "find_spec", lambda name: name)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "Scripts" / "python.exe"))
    monkeypatch.setenv("APPDATA", str(tmp_path))
    for bits in (32, 64):
        (tmp_path / f"xlwings{bits}-{distribution('xlwings').version}.dll").touch()
    return SimpleNamespace(registry=registry, security=security)


def problems(run, *book):
    status, said = run("excel", "doctor", *book)
    lines = said.splitlines()
    found = [a + b for a, b in pairwise(lines) if a.startswith("PROBLEM")]
    assert all("To do: " in problem for problem in found)
    assert status == bool(found)
    return found


def test_the_doctor_on_windows(run, windows, tmp_path, monkeypatch):
    assert problems(run) == []
    policy = windows.security.replace("Software", r"Software\Policies")
    windows.registry |= {(policy, "VBAWarnings"): 4}
    intune = r"Software\Policies\Microsoft\Windows Defender\Policy Manager", "ASRRules"
    windows.registry[intune] = "D4F940AB-401B-4EFC-AADC-AD5F3C50688A=1"
    monkeypatch.setattr(sys, "base_prefix", r"C:\Program Files\WindowsApps\Python.3.12")
    next(tmp_path.glob("xlwings64*")).unlink()
    monkeypatch.setattr(machine, "find_spec", lambda name: None)
    cures = ["python.org", "pywin32", "virtual environment", "trusted location", "child processes"]
    assert all(cure in problem for cure, problem in zip(cures, problems(run), strict=True))
    windows.registry.clear()
    monkeypatch.setattr(project, "installed_xlwings", lambda: None)
    _, no_xlwings, no_excel = problems(run)
    assert "pertq[excel]" in no_xlwings
    assert "Excel was not found" in no_excel


def test_what_the_doctor_finds_in_a_workbook_repair_mends(run, windows, tmp_path, monkeypatch):
    assert problems(run, write_workbook(tmp_path / "fresh.xlsm")[0]) == []
    (bare,) = problems(run, write_workbook(tmp_path / "bare.xlsm", by_import=True)[0])
    assert "lacks the functions" in bare

    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(sys, "executable", "theirs.exe")
        elsewhere.setattr(vba, "definitions", lambda: dict(list(definitions().items())[:-1]))
        book = write_workbook(tmp_path / "theirs.xlsm")[0]
        run("excel", "install")
    found = problems(run, book)
    facts = ["another Python", f"lacks {list(definitions())[-1]}"] * 2
    cures = ["pertq excel install"] * 2 + ["pertq excel repair"] * 2
    assert all(a in it and b in it for a, b, it in zip(facts, cures, found, strict=True))
    assert (run("excel", "repair", book)[0], run("excel", "install")[0]) == (0, 0)
    assert problems(run, book) == []

    monkeypatch.setattr(project, "installed_xlwings", lambda: SimpleNamespace(version="0.1.2"))
    assert "not 0.1.2" in problems(run, book)[-1]


@pytest.mark.skipif(sys.platform == "win32", reason="Wine has no alternate data streams")
def test_the_doctor_on_a_download(run, windows, tmp_path):
    book = write_workbook(tmp_path / "mailed.xlsm")[0]
    Path(f"{book}:Zone.Identifier").touch()
    (blocked,) = problems(run, book)
    assert "Unblock" in blocked


def test_the_doctor_on_files_that_are_no_such_workbook(run, windows, books, tmp_path):
    (tmp_path / "text.xlsm").write_text("no workbook")
    (tmp_path / "renamed.xlsm").write_bytes(books[1].read_bytes())
    assert "cannot be read" in problems(run, "text.xlsm")[0]
    assert "lacks xlwings' macros" in problems(run, "renamed.xlsm")[0]
    assert run("excel", "doctor", "absent.xlsm")[0] == 2


def test_the_doctor_tells_a_workbook_for_calc_from_one_for_the_add_in(
    run, windows, books, tmp_path
):
    assert "Excel shows #NAME?" in run("excel", "doctor", books[1])[1]
    plain = openpyxl.Workbook()
    plain.active["A1"] = "=PERTQ(0.99, B1)"
    plain.save(tmp_path / "plain.xlsx")
    assert "in Excel the add-in" in run("excel", "doctor", "plain.xlsx")[1]

    link = '<Relationship Target="file:///D:\\Zo%C3%A9\\pertq.xlam" TargetMode="External"/>'
    with zipfile.ZipFile(tmp_path / "plain.xlsx", "a") as archive:
        archive.writestr("xl/externalLinks/_rels/externalLink1.xml.rels", link)
    assert "looks for the add-in at" in problems(run, "plain.xlsx")[0]
