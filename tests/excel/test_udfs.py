"""The xlwings adapter: the VBA that xlwings writes, and what its converters make of cells."""

import datetime
import math
import os
import re
import textwrap
from decimal import Decimal

import pytest

from excel.excel_host import (
    DIVISION_BY_ZERO,
    NOT_AVAILABLE,
    OMITTED,
    SPILL,
    Excel,
    column,
    reference,
)
from excel.expected import FREQ, ROW, SEV, VERIFIED, Failure, near
from pertq_excel import functions
from pertq_excel.excel.lite import lite_module
from pertq_excel.functions import definitions
from pertq_excel.functions.cells import finite

VBA_RESERVED = """
abs addressof and any array as attribute boolean byref byte byval call case cbool cbyte ccur cdate
cdbl cdec cdecl cint circle clng clnglng clngptr close const csng cstr currency cvar cverr date
debug decimal declare defbool defbyte defcur defdate defdbl defdec defint deflng defobj defsng
defstr defvar dim do doevents double each else elseif empty end endif enum eqv erase error event
exit false fix for friend function get global gosub goto if imp implements in input inputb int
integer is lbound len lenb let like line lock long longlong longptr loop lset me mid mod name new
next not nothing null on open option optional or paramarray preserve print private property pset
public put raiseevent redim rem resume return rset scale seek select set sgn shared single spc
static step stop string sub tab then to true type typeof ubound unlock until variant wend while
with withevents write xor
"""
# Names that the generated code uses, or that xlwings treats specially.
WRAPPER_NAMES = "app application argsarray caller err failed range thisworkbook xlpy"


def declarations(vba):
    found = re.findall(r"^Function (\w+)\((.*)\)$", vba, re.MULTILINE)
    return {name: arguments.split(", ") if arguments else [] for name, arguments in found}


def test_every_function_is_imported_once(excel):
    assert sorted(re.findall(r"^Function (\w+)", excel.vba, re.MULTILINE)) == sorted(definitions())
    assert "Function PERTQ(alpha, sev, Optional freq, Optional K, Optional check)" in excel.vba
    assert declarations(excel.vba)["PERTSEV"] == ["family", "ParamArray parameters()"]


@pytest.mark.parametrize("function", definitions())
def test_the_vba_is_within_the_rules_of_the_language(excel, function):
    declared = declarations(excel.vba)[function]
    names = [text.split()[-1].removesuffix("()").lower() for text in declared]
    taken = {*VBA_RESERVED.split(), *WRAPPER_NAMES.split(), *map(str.lower, definitions())}
    if any("ParamArray" in text for text in declared):
        taken.add("k")  # the wrapper's loop counter
        assert not any("Optional" in text for text in declared)
    assert taken.isdisjoint(names)
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z][a-z0-9_]{0,254}", name) for name in names)
    assert len(",".join(names)) <= 254
    assert re.fullmatch(r"PERT[A-Z]+", function)  # with digits it could be a cell's address


def test_the_vba_fits_the_editor(excel):
    assert excel.vba.isascii()
    assert max(map(len, excel.vba.splitlines())) <= 1023
    assert "CommandBars" not in excel.vba
    assert "Volatile" not in excel.vba


@pytest.mark.parametrize("definition", definitions().values(), ids=list(definitions()))
def test_the_wizard_has_every_description_uncut(excel, definition):
    shown = excel.wizard[definition.name]
    texts = [shown["Description"], *(shown["ArgumentDescriptions"] or [])]
    assert texts == [definition.summary, *(a.description for a in definition.arguments)]
    assert all(text.endswith(".") and len(text) <= 255 for text in texts)
    assert shown["Category"] == "pertq"


@pytest.mark.parametrize("order", [OMITTED, reference(None), reference(""), "", reference("  ")])
def test_an_omitted_or_blank_order_is_no_order(excel, order):
    assert excel.call("PERTQ", 0.999, SEV, FREQ, order) == VERIFIED


def test_an_order_of_zero_is_an_order(excel):
    assert excel.call("PERTQ", 0.999, SEV, FREQ, reference(0.0)) == near(ROW["order0"])


@pytest.mark.parametrize("level", ["99.9%", "0,999", " 99,9\u00a0% ", Decimal("0.999")])
def test_levels_as_people_type_them(excel, level):
    assert excel.call("PERTQ", reference(level), SEV, FREQ, "3") == near(ROW["order3"], 1e-9)


GOOD = {"alpha": 0.999, "sev": SEV, "freq": FREQ, "K": 3.0, "check": True}
DATE = datetime.datetime(2024, 5, 2, tzinfo=datetime.UTC)
NEVER_RIGHT = [(NOT_AVAILABLE, "#N/A"), (DIVISION_BY_ZERO, "#DIV/0!"), (SPILL, "#SPILL!")]
NEVER_RIGHT += [(-2146826239, "an error"), (DATE, "date"), ("#PERTQ! earlier", ": earlier")]


@pytest.mark.parametrize(
    ("name", "cell", "word"),
    [
        *((name, cell, word) for name in GOOD for cell, word in NEVER_RIGHT),
        *((name, None, "blank") for name in ("alpha", "sev", "freq")),
        *((name, True, "TRUE") for name in ("alpha", "sev", "freq", "K")),
        *((name, "high", "high") for name in GOOD),
        ("alpha", 99.9, "write 0.999"),
        ("alpha", 1.0, "between 0 and 1"),
        ("freq", 100.0, "poisson(100)"),
        ("sev", "pareto(1,2)", "ambiguous"),
        ("K", 2.6, "2.6"),
        ("K", -1.0, "-1"),
        ("K", 1e300, "whole number"),
        ("check", 2.0, "TRUE or FALSE"),
    ],
)
def test_a_bad_cell_is_named_and_spoils_only_itself(excel, name, cell, word):
    alone = GOOD | {name: reference(cell)}
    assert excel.call("PERTQ", *alone.values()) == Failure(name, word)
    among = GOOD | {name: column(GOOD[name], cell, GOOD[name])}
    good = [near(ROW["order3"])]
    assert excel.call("PERTQ", *among.values()) == [good, [Failure(name, word)], good]


def test_ranges_of_unequal_size(excel):
    result = excel.call("PERTQ", 0.999, column(SEV, SEV), column(FREQ, FREQ, FREQ))
    assert result == Failure("sev is 2 by 1", "freq is 3 by 1")


def test_an_array_constant_is_a_range(excel):
    assert excel.call("PERTQ", ((0.999,), (0.999,)), SEV, FREQ) == [[VERIFIED]] * 2


def test_infinity_and_nan_never_reach_a_cell(excel):
    assert excel.call("PERTES", 0.999, "levy(1)", FREQ) == Failure("mean is infinite")
    assert excel.call("PERTQ", 0.999, "pareto(a=0.001)", FREQ) == Failure()
    assert finite(float("nan")) == Failure("not a number")


def test_a_message_fits_in_a_vba_array(excel):
    assert len(excel.call("PERTQ", 0.999, "#PERTQ! " + "long " * 200, FREQ)) == 255


def test_an_exception_becomes_text(monkeypatch):
    monkeypatch.setattr("pertq_excel.functions.results.ModelRows", lambda *_, **__: 1 / 0)
    found = functions.PERTMEAN(SEV, "poisson(12.34)")
    assert re.match("#PERTQ! PERTMEAN .*ZeroDivisionError", found)
    monkeypatch.undo()
    assert functions.PERTMEAN(SEV, "poisson(12.34)") == near(12.34 * math.e**2)


def test_other_peoples_plugins_appear(tmp_path):
    plugin = """
        from pertq import Family, hookimpl, positive

        @hookimpl
        def severity_family():
            return Family("tailed", {"a": positive()})

        @hookimpl
        def severity_cdf(x, p):
            return 1 - (1 + x) ** -p.a

        @hookimpl
        def severity_pdf(x, p):
            return p.a * (1 + x) ** (-p.a - 1)
    """
    (tmp_path / "tailed.py").write_text(textwrap.dedent(plugin))
    info = tmp_path / "tailed-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tailed\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pertq]\ntailed = tailed\nbroken = no_such_module\n")
    with Excel(environment=os.environ | {"PYTHONPATH": str(tmp_path)}) as excel:
        listed = {row[0]: row[1:] for row in excel.call("PERTLIST")}
        spec = excel.call("PERTSEV", "tailed", 2.0)
        assert excel.call("PERTQ", 0.99, spec, "fixed(1)") == near(9)
    assert listed["tailed"][:2] == ["severity", "a"]
    assert listed["broken"][-1] == Failure("no_such_module")


def test_the_module_for_lite_declares_the_same_functions(excel, tmp_path):
    """Lite itself cannot be run here, but it takes the decorators of classic xlwings."""
    (tmp_path / "main.py").write_text(lite_module())
    with Excel("main", os.environ | {"PYTHONPATH": str(tmp_path)}) as lite:
        assert declarations(lite.vba) == declarations(excel.vba)
        for name, shown in lite.wizard.items():
            assert shown | {"Category": "pertq"} == excel.wizard[name]
        orders = column(None, NOT_AVAILABLE)
        spec = lite.call("PERTSEV", "lognormal", 0.0, 2.0)
        assert lite.call("PERTQ", 0.999, spec, FREQ, orders) == [[VERIFIED], [Failure("K")]]
