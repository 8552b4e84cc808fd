"""The validator's sheets, held against closed forms."""

from math import log

import openpyxl
import pytest
from pytest import approx
from scipy import stats

import pertq
from pertq.cli.main import main
from pertq.tables.validation import figures
from pertq.tables.validation.study import RiskCell, Study

FIRST = ["Summary", "Results", "About"]
QUICK = [*FIRST, "Levels", "Exceedance", "Shortfall", "Methods"]
# One gamma loss each, of one scale: the total is gamma(4), of which "=a" carries a quarter.
GAMMAS = [
    {"name": "=a", "severity": "gamma(1, 10)", "frequency": "fixed(1)"},
    {"name": "b", "severity": "gamma(3, 10)", "frequency": "fixed(1)"},
]
TOTAL = stats.gamma(4, scale=10)


def report(folder, rows, **options):
    pertq.run(rows, folder / "report.xlsx", **options)
    return openpyxl.load_workbook(folder / "report.xlsx")


def lines(sheet):
    """Each row by its first cell."""
    return {row[0]: [cell for cell in row[1:] if cell is not None] for row in sheet.values}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return report(tmp_path_factory.mktemp("report"), GAMMAS, total=True, validate=True)


def test_levels_and_the_exceedance_curve(book):
    alphas = [0.9, 0.95, 0.99, 0.995, 0.999, 0.9997]
    levels = lines(book["Levels"])
    assert levels["Total"] == approx([40, *TOTAL.ppf(alphas)])
    assert levels["=a"] == approx([10, *stats.expon(scale=10).ppf(alphas)])
    assert lines(book["Exceedance"])[200] == approx(
        [0.005, *(stats.gamma(shape, scale=10).isf(0.005) for shape in (4, 3, 1))]
    )


def test_shortfall_contributions(book):
    whole = 40 * stats.gamma(5, scale=10).sf(TOTAL.ppf(0.999)) / 0.001
    assert lines(book["Shortfall"])["=a"] == approx([whole / 4, 0.25, 10 * log(1000) + 10], 1e-5)
    assert lines(book["Shortfall"])["Total"] == approx([whole])
    assert lines(book["Levels"])["Total: expected shortfall"][4] == approx(whole)


def test_the_tornado_is_of_the_total(book):
    part = 0.75 * TOTAL.ppf(0.999)
    found = lines(book["Sensitivities"])["b: severity.scale"]
    assert found[:5] == approx([10, part / 100, -part / 100, 0.75, part / 10], 1e-4)


def test_charts_and_text(book):
    assert [len(book[name]._charts) for name in book.sheetnames[3:]] == [0, 1, 1, 0, 1]
    assert not [c for sheet in book for row in sheet.rows for c in row if c.data_type == "f"]


def test_covers_problems_and_what_does_not_apply(tmp_path):
    rows = [
        {"name": "severity", "severity": "lognormal(0, 2)", "frequency": "poisson(100)"},
        {"name": "frequency", "severity": "layer(pareto(1), limit=10)", "frequency": "fixed(1)"},
        {"name": "wild", "severity": "pareto(0.5)", "frequency": "fixed(1)", "alpha": 0.98},
        {"name": "bad", "severity": "pareto(-1)", "frequency": "fixed(1)"},
    ]
    rows[0]["cover"] = "cover(share=0.25)"
    book = report(tmp_path, rows, validate=True)
    levels, methods = lines(book["Levels"]), lines(book["Methods"])
    assert levels["severity"][6] == approx(0.75 * 5853.0601)
    assert (levels["wild"][0], levels["wild"][3]) == ("infinite", approx(2500))
    assert [methods["severity"][i] for i in (1, 3, 5)] == approx([5853.0601, 5852.5535, 5063.3398])
    assert methods["severity"][6] == approx(5063.3398 / 5853.0601 - 1)
    assert "see the sheet Results" in levels["bad"][0] and "Shortfall" not in book
    assert lines(book["Sensitivities"])["wild: severity.scale"][1] == approx(25)
    assert pertq.run(tmp_path / "report.xlsx").count == 4


def test_a_table_of_nothing_but_problems(tmp_path):
    book = report(tmp_path, [{"severity": "x", "frequency": "y"}], total=True, validate=True)
    assert "see the sheet Results" in lines(book["Methods"])["cell 1"][0]


def test_what_takes_time_is_optional(tmp_path):
    assert report(tmp_path, GAMMAS, total=True).sheetnames == QUICK
    assert report(tmp_path, GAMMAS * 51).sheetnames == FIRST
    words = ["run", str(tmp_path / "report.xlsx"), "-o"]
    assert main([*words, str(tmp_path / "a.csv"), "--validate"]) == 2
    assert report(tmp_path, GAMMAS, validate=False).sheetnames == FIRST
    with pytest.raises(pertq.InputError, match="at most 5,000 rows"):
        report(tmp_path, GAMMAS * 2501, validate=True)


def test_a_simulated_total():
    cells = {
        name: pertq.Compound(f"exponential({mean})", "fixed(1)") for name, mean in ("a1", "b3")
    }
    own = [RiskCell(name, 0.99, 0.0, cell, cell) for name, cell in cells.items()]
    study = Study(own, pertq.Portfolio(cells, "gaussian(0.9999)"), 0.99, in_full=True)
    total, interval, *_ = figures.levels(study, float).rows  # all but comonotone: exponential(4)
    assert total[1:5] == approx([4, *stats.expon(scale=4).ppf([0.9, 0.95, 0.99])], 5e-3)
    assert 0 < interval[4] < 5e-3 * total[4]
    assert figures.shortfall(study, float).rows[0][1:3] == approx([3 + 3 * log(100), 0.75], 5e-3)
    quick = figures.exceedance(study._replace(in_full=False), float)
    assert quick.columns[-1][0] == "Total"
    assert [row[-1] for row in quick.rows] == approx([4 * log(row[0]) for row in quick.rows], 5e-3)
    *_, total, _, _ = figures.levels(study._replace(in_full=False), float).rows
    assert total[:3] == ["Total", approx(4), approx(4 * log(10), 5e-3)]
