"""The add-in, in a real LibreOffice."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from excel.calc_host import SCOPE, Calc, Profile
from excel.expected import FREQ, ROW, SEV, VERIFIED, Failure, approximately, near, reference_row
from pertq_excel.functions import definitions
from pertq_excel.workbook.book import write_workbook

MODEL = f'0.999;"{SEV}";"{FREQ}"'
ORDER_0 = near(ROW["order0"])


@pytest.fixture
def calc(running):
    running.open()
    return running


def ended(pid):
    for _ in range(200):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z"):
                return True
        except OSError:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("definition", definitions().values(), ids=list(definitions()))
def test_each_function_is_in_the_wizard_and_gives_its_example(calc, definition):
    summary, arguments = calc.wizard(definition.name)
    assert summary == definition.summary
    assert arguments == [[argument.name, argument.description] for argument in definition.arguments]
    references = []
    for place, value in enumerate(definition.example):
        rows = value if isinstance(value, list) else [[value]]
        top = 1 + 100 * place
        end = f":{'ABCDEFGH'[len(rows[0]) - 1]}{top + len(rows) - 1}"
        references.append(f"A{top}{end if len(rows) > 1 else ''}")
        calc.fill(references[-1], [[str(cell) for cell in row] for row in rows])
    expected = np.atleast_2d(np.array(definition.call(*definition.example), object))
    area = f"J1:{'JKLMNOPQRSTUV'[expected.shape[1] - 1]}{len(expected)}"
    calc.array_formula(area, f"={definition.name}({';'.join(references)})")
    assert calc.values(area) == approximately(expected.tolist())


def test_a_total_takes_a_matrix_with_blanks(calc):
    calc.fill("A1:C2", [["pareto(2)", "1", ""], ["pareto(2)", "1", "1"]])
    for dependence in ("B1:C2", 'PERTDEP("t";B1:C2;4)'):
        assert calc.evaluate(f'=PERTTOTAL(0.99;A1:A2;"fixed(1)";{dependence})') == near(20)


def test_the_first_formula(calc):
    calc.type("A1", '=PERTQ(0.999, "lognormal(0,2)", "poisson(100)", 3)')
    assert calc.value("A1") == near(ROW["order3"], 1e-9)


def test_a_blank_order_is_no_order_and_a_zero_is_order_zero(calc):
    assert calc.evaluate(f"=PERTQ({MODEL};A1)") == VERIFIED
    for typed, expected in [("0", ORDER_0), ("", VERIFIED), ("=1-1", ORDER_0), ("", VERIFIED)]:
        calc.type("A1", typed)
        assert calc.value("Z1") == expected


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("", VERIFIED),
        ("0", ORDER_0),
        ("A1+0", ORDER_0),
        ("(A1)", VERIFIED),
        ("A1:A1", VERIFIED),
        ("$'Ann''s; (b)'.$B$2", VERIFIED),
        ("$'Ann''s; (b)'.B3", ORDER_0),
        ("Blank", VERIFIED),
        ("Zero", ORDER_0),
        ("INDEX(A1:A3;2)", Failure("K is 0 or blank")),
        ('INDEX(A1:A3;2)&""', VERIFIED),
    ],
)
def test_blanks_behind_each_kind_of_reference(calc, order, expected):
    calc.add_sheet("Ann's; (b)")
    calc.type("Ann's; (b)!B3", "0")
    calc.name("Blank", "$Sheet1.$A$1")
    calc.name("Zero", "$'Ann''s; (b)'.$B$3")
    assert calc.evaluate(f"=PERTQ({MODEL};{order})") == expected


def test_a_table_with_blanks_and_zeros(calc):
    calc.fill("A1:B4", [["0.999", ""], ["0.99", "0"], ["0.5", ""], ["0.5", "0"]])
    calc.fill("C1:C4", [[f'=PERTQ(A{row};"{SEV}";"{FREQ}";B{row})'] for row in range(1, 5)])
    doubt = [Failure("K is 0 or blank")]
    order_0 = near(reference_row(alpha=0.99)["order0"])
    assert calc.values("C1:C4") == [[VERIFIED], [order_0], doubt, doubt]
    calc.array_formula("D1:D4", f'=PERTQ(A1:A4;"{SEV}";"{FREQ}";B1:B4)')
    median = reference_row(alpha=0.5)
    assert calc.values("D3:D4") == [[near(median["quantile"])], [near(median["order0"])]]


def test_a_long_table_of_single_calls(calc):
    calc.fill("A1:B400", [[str(row), "0" if row % 2 else ""] for row in range(1, 401)])
    calc.fill("C1:C400", [[f'=PERTSEV("gpd";B{row};A{row})'] for row in range(1, 401)])
    calc.recalculate()
    assert calc.values("C1:C400") == [
        [f"gpd(xi=0, scale={row}, loc=0)" if row % 2 else Failure("xi")] for row in range(1, 401)
    ]
    calc.type("B1", "")
    assert calc.value("C1") == Failure("xi")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f'=PERTQ(A1;"{SEV}";"{FREQ}")', ["alpha is blank"]),
        (f'=PERTQ(0.999;"{SEV}")', ["freq is blank"]),
        (f'=PERTPROB(A1;"{SEV}";"{FREQ}")', ["loss is blank"]),
        ('=PERTSEV("lognormal";A1;2)', ["mu"]),
        (f"=PERTQ({MODEL};2.6)", ["K", "2.6"]),
        (f'=PERTQ("high";"{SEV}";"{FREQ}")', ["alpha", "high"]),
        (f'=PERTQ(TRUE();"{SEV}";"{FREQ}")', ["alpha", "TRUE"]),
        (f"=PERTQ({MODEL};FALSE())", ["K", "FALSE"]),
        (f'=PERTPROB(DATE(2024;5;2);"{SEV}";"{FREQ}")', ["loss is a date"]),
        ("=PERTQ(0.999;A1:A2;B1:B3)", ["sev is 2 by 1", "freq is 3 by 1"]),
        (f'=PERTES(0.999;"levy(1)";"{FREQ}")', ["mean is infinite"]),
        ('=PERTQ(0.999;"lognormal(0, 0.5)";"poisson(1000)";3;A1)', ["off the verified"]),
    ],
)
def test_bad_input(calc, formula, words):
    assert calc.evaluate(formula) == Failure(*words)


@pytest.mark.parametrize(("typed", "word"), [("TRUE", "TRUE"), ("2024-05-01", "date")])
def test_truth_values_and_dates_in_cells(calc, typed, word):
    calc.type("A1", typed)
    calc.fill("A2", [[str(calc.value("A1"))]])
    calc.fill("B1:B2", [['=PERTSEV("pareto";2;A1)'], ['=PERTSEV("pareto";3;A2)']])
    assert calc.values("B1:B2") == [[Failure(word)], [f"pareto(a=3, scale={calc.value('A1'):g})"]]


def test_check_can_be_turned_off(calc):
    assert calc.evaluate('=PERTQ(0.999;"lognormal(0, 0.5)";"poisson(1000)";3;FALSE())') > 1000


def test_an_error_cell_stays_an_error(calc):
    calc.fill("A1:A2", [["=NA()"], ["3"]])
    calc.evaluate(f"=PERTQ({MODEL};A1)")
    assert calc.shown("Z1") == "#N/A"
    calc.array_formula("B1:B2", f'=PERTQ({MODEL};IFERROR(A1:A2;"#N/A"))')
    assert calc.values("B1:B2") == [[Failure("K", "#N/A")], [near(ROW["order3"])]]


def test_a_saved_document_recalculates(calc, tmp_path):
    for name, kind in [("saved.ods", "calc8"), ("saved.xlsx", "Calc MS Excel 2007 XML")]:
        calc.evaluate(f"=PERTQ({MODEL};A1)")
        calc.type("A1", "3")
        calc.save((tmp_path / name).as_uri(), kind)
        calc.open((tmp_path / name).as_uri())
        calc.type("A1", "")
        assert calc.value("Z1") == VERIFIED


def test_the_next_cell_restarts_a_dead_worker(calc):
    calc.evaluate(f"=PERTQ({MODEL})")
    [worker] = calc.processes("pertq_excel.calc.worker")
    os.kill(worker, signal.SIGKILL)
    assert calc.evaluate(f"=PERTQ({MODEL};3)") == near(ROW["order3"])
    assert len(set(calc.processes("pertq_excel.calc.worker")) - {worker}) == 1


@pytest.mark.slow
def test_decimal_commas_and_the_add_in_from_install_to_removal(tmp_path):
    workbook = write_workbook(tmp_path / "starter.xlsx")[0].as_uri()
    profile = Profile(tmp_path, "de-DE").install()
    assert "ok       the LibreOffice add-in is installed" in profile.pertq("excel", "doctor").stdout
    with Calc(profile) as calc:
        calc.open(workbook)
        calc.recalculate()
        assert calc.shown("Model!J5") == "5.853,06"
        calc.type("Model!D10", "1,5")
        calc.type("Model!C5", "0,99")
        row = reference_row("lognormal(mu=0, sigma=1.5)", FREQ, 0.99)
        assert calc.value("Model!J5") == near(row["quantile"])
        assert calc.value("Series!I6") == near(row["order3"])
        assert calc.failures() == []
        calc.type("Model!C14", "1.5.")  # the first of May
        assert calc.value("Model!J5") == Failure("date")
        calc.type("Model!R1", '=PERTQ("99%"; "lognormal(0; "&D10&")"; "poisson(100)"; R2)')
        calc.type("Model!R3", '=PERTQ(0,99; "pareto("&D10&")"; "poisson(100)")')
        assert calc.value("Model!R1") == near(row["quantile"])
        assert calc.value("Model!R3") == Failure("ambiguous")

        [worker], [office] = map(calc.processes, ["pertq_excel.calc.worker", "soffice.bin"])
        os.kill(office, signal.SIGKILL)
        assert ended(worker)
    assert profile.pertq("libreoffice", "remove", *SCOPE).stdout == "Removed.\n"
    examined = profile.pertq("excel", "doctor")
    assert examined.returncode == 1
    assert "pertq libreoffice install" in examined.stdout
