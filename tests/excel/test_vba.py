"""The macros that pertq writes: read back by another library, and run by a VBA interpreter."""

import re
import sys
import zipfile

import openpyxl
import pytest
from pyopenvba import ExcelFile
from pyopenvba.apps.excel import ExcelApplication

from excel.expected import Failure
from excel.ovba import check_against_the_specification, modules_in
from pertq.cli.main import main
from pertq_excel.excel import addin, project, vba
from pertq_excel.excel.package import VBA_PART, read_part, with_part
from pertq_excel.excel.settings import read_settings
from pertq_excel.functions import definitions
from pertq_excel.workbook.book import write_workbook

each_definition = pytest.mark.parametrize(
    "definition", definitions().values(), ids=list(definitions())
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vba")
    return {"book": write_workbook(folder / "book.xlsm")[0], "addin": addin.install(folder)}


@pytest.mark.parametrize("kind", ["book", "addin"])
def test_the_project_reads_back(files, kind):
    documents = check_against_the_specification(files[kind])
    with zipfile.ZipFile(files[kind]) as archive:
        parts = b"".join(archive.read(name) for name in archive.namelist() if name != VBA_PART)
    assert documents == sorted(re.findall(r'Pr [^>]*codeName="(\w+)"', parts.decode("latin-1")))
    assert (b"ms-excel.addin.macroEnabled.main+xml" in parts) == (kind == "addin")
    found, written = modules_in(files[kind]), vba.modules(kind == "addin")
    assert set(found) == {*documents, "xlwings", "Dictionary", *written}
    assert {name: found[name] for name in written} == written
    original = project.read_modules(project.template()[0])["xlwings"]
    lines = original.splitlines()
    lines[1:1] = ["Option Private Module"] * (kind == "addin")
    assert found["xlwings"].splitlines() == lines


def test_the_functions_are_declared_as_xlwings_declares_them(excel):
    ours = vba.modules(False)
    declared = [
        sorted(re.findall(r"^Function .*\)", source, re.MULTILINE))
        for source in (ours[vba.FUNCTIONS_MODULE], excel.vba)
    ]
    assert declared[0] == declared[1]
    for source in ours.values():
        assert source.isascii()
        assert max(map(len, source.splitlines())) <= 1023
        assert not re.search(r"(_\r\n.*){25}", source)  # VBA continues a line 24 times at most


SERVER = """
Public Function CallUDF(module, called, values)
    Dim value
    CallUDF = module & " " & called
    For Each value In values
        CallUDF = CallUDF & " " & TypeName(value)
    Next
End Function
"""
STARTS = "Function XLPy()\nSet XLPy = New Server\nEnd Function"
FAILS = 'Function XLPy()\nErr.Raise 1, , "Could not load"\nEnd Function'


def interpreter(**modules):
    """pyopenvba's, which knows no attribute of a procedure."""
    application = ExcelApplication()
    application.add_workbook()
    application.add_module(SERVER, name="Server", kind="class")
    for name, source in modules.items():
        application.add_module(re.sub(r"Attribute \w+\..*\n", "", source), name=name)
    return application


def functions(xlpy):
    return interpreter(xlwings=xlpy, xlwings_udfs=vba.modules(False)[vba.FUNCTIONS_MODULE])


@each_definition
def test_a_wrapper_passes_values_and_marks_what_is_left_out(definition):
    cells = [
        'Range("A1:A2")' if isinstance(value, list) else '"text"' for value in definition.example
    ]
    kinds = ["Variant()" if "Range" in cell else "String" for cell in cells]
    kinds += ["Error" for argument in definition.arguments[len(cells) :] if argument.optional]
    answer = functions(STARTS).evaluate(f"{definition.name}({', '.join(cells)})")
    assert answer.split() == ["pertq_excel.udfs", definition.name, *kinds]


def test_a_dead_server_gives_a_failure_like_any_other():
    assert functions(FAILS).evaluate("PERTLIST()") == Failure("doctor", "Could not load")


def test_a_range_of_several_areas_is_refused():
    answer = functions(STARTS).evaluate('PERTFIT(Range("A2:A9,C2:C9"), "gpd")')
    assert answer == Failure("argument 1 is several ranges")
    assert functions(STARTS).evaluate('PERTSEV("a", 1, Range("A2,C2"))') == Failure("argument 3")


@pytest.mark.parametrize(
    ("area", "held", "pending"),
    [
        ("A1", "Empty", True),
        ("A1", '""', False),
        ("A2", "Empty", False),
        ("A1:A2", 'Range("B1:B2").Value', True),
        ("A1:A2", 'Range("A1:A2").Value', False),
    ],
)
def test_a_formula_without_a_value_is_not_calculated_yet(area, held, pending):
    """The interpreter always calculates first, so the empty values come from elsewhere."""
    source = vba.modules(False)[vba.FUNCTIONS_MODULE].replace("Private Function", "Function")
    typist = 'Sub Fill()\nRange("A1").Formula = "=1+1"\nEnd Sub'
    application = interpreter(xlwings=STARTS, xlwings_udfs=source, typist=typist)
    application.run("Fill")
    assert application.evaluate(f'pertq_pending(Range("{area}"), {held})') is pending


@pytest.mark.parametrize("call", ['Note("")', "Note(1 / 0)"])
def test_excels_message_filter_is_off_during_a_call_only(call):
    """The interpreter can call no library and lacks LongPtr, so these two are stood in for."""
    written = vba.modules(False)
    waiting = re.sub(r"Private Declare .*\n.*\n", "", written[vba.WAITING_MODULE])
    ole = """
        Public current, during
        Sub CoRegisterMessageFilter(ByVal newFilter, ByRef oldFilter)
            oldFilter = IIf(IsEmpty(current), 7, current)
            current = newFilter
        End Sub
        Function Watched()
            during = current
        End Function
        Function Note(answer)
            Note = answer
        End Function
    """
    source = re.sub(r"server\.CallUDF.*\)", f"Watched() & {call}", written[vba.FUNCTIONS_MODULE])
    application = interpreter(
        xlwings=STARTS, xlwings_udfs=source, ole=ole, waiting=waiting.replace("LongPtr", "Long")
    )
    assert application.evaluate("PERTLIST()") == (Failure("zero") if "/" in call else "")
    assert [application.evaluate(name) for name in ("during", "current")] == [0, 7]


def test_the_add_in_takes_over_links_to_another_copy_of_it(files):
    events = modules_in(files["addin"])["ThisWorkbook"]
    assert (
        "host_WorkbookOpen" in events and "host_" not in modules_in(files["book"])["ThisWorkbook"]
    )
    application = interpreter(
        relink=events[events.index("Sub pertq_relink") :],
        main="Public told\nSub Go()\npertq_relink New Linked\nEnd Sub",
    )
    linked = r"""
        Public Function LinkSources(kind)
            LinkSources = Array("D:\Zoe\PERTQ.xlam", "D:\notpertq.xlam", ThisWorkbook.FullName)
        End Function
        Public Sub ChangeLink(old, target, kind)
            If target = ThisWorkbook.FullName Then told = told & old
        End Sub
    """
    application.add_module(linked, name="Linked", kind="class")
    application.run("Go")
    assert application.evaluate("told") == r"D:\Zoe\PERTQ.xlam"


def test_a_workbook_without_its_python_borrows_the_add_ins():
    source = vba.modules(False)[vba.FUNCTIONS_MODULE].replace("Application.Run", "RunIn")
    others = """
        Function OpenBooks(name)
            If name = "pertq.xlam" Then Set OpenBooks = ActiveWorkbook
        End Function
        Function RunIn(macro)
            If macro = "'" & ActiveWorkbook.Name & "'!XLPy" Then Set RunIn = New Server
        End Function
    """
    source = source.replace("Workbooks", "OpenBooks")
    application = interpreter(xlwings=FAILS, xlwings_udfs=source, others=others)
    assert application.evaluate("PERTLIST()") == "pertq_excel.udfs PERTLIST"


def test_opening_describes_every_function_to_the_wizard():
    """The interpreter lacks IsAddin and MacroOptions, so these two are stood in for."""
    source = vba.modules(False)[vba.WIZARD_MODULE].replace("ThisWorkbook.IsAddin", "isAddin")
    recorder = """
        Public told, isAddin
        Sub Tell(Macro, Description, Category, Optional ArgumentDescriptions)
            told = told & vbLf & Split(Macro, "!")(1) & "|" & Category & "|" & Description
            If IsMissing(ArgumentDescriptions) Then Exit Sub
            told = told & "|" & Join(ArgumentDescriptions, "|")
        End Sub
    """
    source = source.replace("Application.MacroOptions", "Tell")
    application = interpreter(recorder=recorder, pertq_wizard=source)
    application.run("Auto_Open")
    assert application.evaluate("told").strip().split("\n") == [
        "|".join([name, "pertq", d.summary, *(argument.description for argument in d.arguments)])
        for name, d in definitions().items()
    ]


def test_install_and_remove(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("APPDATA", str(tmp_path))
    installed = tmp_path / "Microsoft" / "Excel" / "XLSTART" / "pertq.xlam"
    assert [main(["excel", "install"]) for _ in range(2)] == [0, 0]
    assert list(installed.parent.iterdir()) == [installed]
    assert read_settings(installed.read_bytes())["UDF Modules"] == "pertq_excel.udfs"
    assert [main(["excel", "remove"]) for _ in range(2)] == [0, 0]
    assert capsys.readouterr().out.endswith("Removed.\nThe add-in was not installed.\n")
    assert not installed.exists()
    monkeypatch.delenv("APPDATA")
    assert main(["excel", "install"]) == 2


def test_repair_changes_the_settings_and_the_macros_and_nothing_else(tmp_path, monkeypatch):
    """The workbook has xlwings' untouched macros, as those of the first release have."""
    book = write_workbook(tmp_path / "theirs.xlsm", by_import=True)[0]
    assert read_part(book.read_bytes(), VBA_PART) == read_part(project.template()[0], VBA_PART)
    edited = openpyxl.load_workbook(book, keep_vba=True)
    edited["xlwings.conf"]["A7"], edited["xlwings.conf"]["B7"] = "Mine", "a < b"
    edited["xlwings.conf"]["A8"], edited["xlwings.conf"]["B2"] = None, "their_udfs"
    edited.save(book)
    with ExcelFile(book) as file:
        file.vba_project().add_module("Theirs", "Sub Keep()\r\nEnd Sub\r\n")
        file.save(tmp_path / "edited.xlsm")
    before = (tmp_path / "edited.xlsm").replace(book).read_bytes()

    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "R&D é" / "python.exe"))
    assert [main(["excel", "repair", str(book)]) for _ in range(2)] == [0, 0]
    assert (tmp_path / "theirs (before repair 1).xlsm").read_bytes() == before
    check_against_the_specification(book)
    assert vba.modules(False).items() <= modules_in(book).items()
    assert "Sub Keep()" in modules_in(book)["Theirs"]
    held = read_settings(book.read_bytes())
    assert held["Interpreter_Win"].replace("/", "\\") == r"%USERPROFILE%\R&D é\python.exe"
    assert (held["UDF Modules"], held["Mine"]) == ("their_udfs;pertq_excel.udfs", "a < b")
    assert held["Debug UDFs"] is False
    with zipfile.ZipFile(book) as after:
        changed = [n for n in after.namelist() if after.read(n) != read_part(before, n)]
    assert sorted(changed) == [VBA_PART, f"xl/worksheets/sheet{len(edited.sheetnames)}.xml"]


def test_repair_leaves_alone_what_it_cannot_mend(files, tmp_path, capsys):
    content = files["addin"].read_bytes()
    sheet = "xl/worksheets/sheet1.xml"
    formula = read_part(content, sheet).replace(b't="b">', b't="b"><f>1=0</f>')
    cases = {
        "not a zip file": b"text",
        "has formulas": with_part(content, sheet, formula),
        "has no sheet": project.template()[0],
    }
    for words, damaged in cases.items():
        (tmp_path / "a.xlsm").write_bytes(damaged)
        assert main(["excel", "repair", str(tmp_path / "a.xlsm")]) == 2
        assert words in capsys.readouterr().err
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [damaged]


def test_the_sheet_has_every_setting_that_a_call_looks_up(files):
    """xlwings searches the disk for any other, at every call."""
    source = modules_in(files["book"])["xlwings"]
    per_call = source[source.index("Function XLPyCommand") : source.index("Function NDims")]
    wanted = set(re.findall(r'GetConfig\("([^"]+)"', per_call)) - {"INTERPRETER"}  # a fallback
    assert len(wanted) > 7
    assert wanted <= set(map(str.upper, read_settings(files["book"].read_bytes())))
