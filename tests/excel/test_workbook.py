"""The starter workbook, recalculated by a real LibreOffice."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import stats

from excel.expected import (
    ROW,
    VERIFIED,
    Failure,
    approximately,
    near,
    reference_row,
    table,
)
from excel.sheets import MESSAGE, column, drawn, spelt_out


def test_the_stored_values_are_what_the_formulas_give(book, workbook):
    stored = openpyxl.load_workbook(workbook, data_only=True)
    book.recalculate()
    assert book.failures() == []
    for name, rows in book.contents().items():
        held = stored[name].iter_rows(1, len(rows), 1, len(rows[0]), values_only=True)
        assert rows == approximately([["" if c is None else c for c in row] for row in held])


def words_and_numbers(cell):
    """A fitted spec has more digits than the fit promises, so its numbers are compared apart."""
    if not isinstance(cell, str):
        return [cell]
    pieces = re.split(r"(\d+\.\d{9,})", cell)
    return [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


@pytest.mark.parametrize(
    ("release", "sheets", "rel"),
    [
        ("417e494", ["Model", "Risk cells"], 1e-6),
        (
            "458081b",
            ["Model", "Risk cells", "Correlations", "Series", "Fitting", "Scenarios"],
            1e-5,
        ),
        ("458081b", ["Cover", "Workings"], 1e-3),  # they hold a net from the joint lattice
    ],
)
def test_a_released_workbook_recalculates_to_its_stored_values(running, release, sheets, rel):
    running.open((Path(__file__).parents[1] / "released" / release / "calc.xlsx").as_uri())
    stored = running.contents()
    running.recalculate()
    assert running.failures() == []
    contents = running.contents()
    for name in sheets:
        for rows in zip(contents[name], stored[name], strict=True):
            now, before = ([c for cell in row for c in words_and_numbers(cell)] for row in rows)
            assert now == [
                pytest.approx(c, rel=rel, abs=rel / 10) if isinstance(c, float) else c
                for c in before
            ]
    assert running.value("Model!J5") == VERIFIED


def test_the_model_and_its_series_hold_the_reference_values(book, layout):
    assert book.value("Start!B10") == near(ROW["order3"], 1e-9)
    assert book.values("Model!C9:D9") == [["mean of the log", "sd of the log"]]
    book.type("Model!C7", repr(ROW["quantile"]))
    figures = [ROW["shortfall"], 100 * np.e**2, 10 * np.e**4, 1, 0.001]
    assert column(book, "Model!J5:J10") == [VERIFIED, *(near(value, 1e-6) for value in figures)]
    periods = {years: figures for years, _, *figures in book.values("Model!L6:O16")}
    for years in (2, 100, 1000):
        row = reference_row(alpha=1 - 1 / years)
        assert periods[years] == [near(row["quantile"]), near(row["shortfall"], 1e-6)]
    _, upright, _, corner = drawn(book, layout["Model"])
    assert [x for x, _ in upright] == [VERIFIED] * 2
    assert corner[1] == (VERIFIED, near(0.001))

    error = pytest.approx(ROW["order3"] / ROW["quantile"] - 1, abs=1e-7)
    assert column(book, "Series!I5:I7") == [VERIFIED, near(ROW["order3"], 1e-9), error]
    assert column(book, "Series!D12:D22") == [near(ROW[f"order{k}"]) for k in range(11)]
    assert book.shown("Series!E12").startswith("-13.5")


def test_the_model_follows_its_inputs(book, layout):
    severities, frequencies = (book.choices(f"Model!{cell}") for cell in ("B10", "B14"))
    assert {"burr", "lognormal", "lognormal by mean and sd", "weibull"} <= set(severities)
    assert {"binomial", "negbin by mean and variance", "zeromodified"} <= set(frequencies)
    assert set(severities).isdisjoint(frequencies)
    book.fill("Model!B10:D10", [["levy", "2.5", ""]])
    book.fill("Model!B14:D14", [["negbin", "3", "0.2"]])
    book.type("Model!C5", "99.5%")
    row = reference_row("levy(c=2.5)", "negbin(r=3, p=0.2)", 0.995)
    assert book.value("Model!J5") == near(row["quantile"])
    assert book.value("Series!I6") == near(row["order3"])
    assert book.values("Model!C13:E13") == [["r", "p", ""]]
    assert spelt_out(book, layout["Model"]) == {MESSAGE: Failure("mean is infinite")}

    book.fill("Model!B10:D10", [["lognormal by mean and sd", "300", "400"]])
    book.fill("Model!B14:D14", [["negbin by mean and variance", "4", "9"]])
    assert book.values("Model!C9:D9") == [["mean of a loss", "sd of a loss"]]
    assert column(book, "Model!J7:J8") == [near(1200), near(np.hypot(2 * 400, 3 * 300))]


def test_the_charts_of_a_rare_risk(book, layout):
    book.type("Model!B10", "exponential(1000)")
    book.type("Model!C14", "0.3")
    counts = np.arange(1, 30)

    def above(loss):
        return stats.poisson.pmf(counts, 0.3) @ stats.gamma.sf(loss, counts, scale=1000)

    outline, _, curve, _ = drawn(book, layout["Model"])
    assert len(outline) == 122
    for (left, height), (right, _) in zip(outline[1:-1:2], outline[2::2], strict=True):
        assert height == near(above(left) - above(right), 1e-5)
    assert curve[0][0] == 0
    assert [above(x) for x, _ in curve if x] == [near(y, 1e-6) for x, y in curve if x]
    assert book.value("Model!J9") == near(1 - np.exp(-0.3))

    book.type("Model!C14", "0.0005")  # the VaR is 0, and so is every error of the series
    assert drawn(book, layout["Series"]) == [[]]
    assert book.value(f"Model!{MESSAGE}") == ""


def test_no_logarithmic_axis_gets_a_number_that_it_cannot_show(layout):
    guarded = 0
    for chart in (chart for sheet in layout for chart in sheet._charts):
        for axis, values in ((chart.x_axis, "xVal"), (chart.y_axis, "yVal")):
            for series in chart.series if axis.scaling.logBase else ():
                top = re.search(r"!\$(\w+)\$(\d+)", getattr(series, values).numRef.f)
                formula = layout["Workings"][top[1] + top[2]].value.text
                plotted = formula.removesuffix(",NA())").rpartition(",")[2]
                assert f"({plotted}>0)" in formula
                guarded += 1
    assert guarded >= 5


def test_one_bad_input_shows_one_message_and_draws_nothing(book, layout):
    for cell, typed, sheets, words in [
        ("Model!C10", "", ["Model", "Series"], ["needs mu"]),
        ("Model!C5", "", ["Model", "Series"], ["level must lie"]),
        ("Fitting!B8", "abc", ["Fitting"], ["cell 3", "abc"]),
        ("Scenarios!D13", "", ["Scenarios"], ["years is blank"]),
        ("Cover!C6", "paretto(1.5)", ["Cover"], ["did you mean pareto"]),
    ]:
        before = str(book.value(cell))
        book.type(cell, typed)
        for sheet in map(layout.__getitem__, sheets):
            assert spelt_out(book, sheet) == {MESSAGE: Failure(*words)}
            assert not any(drawn(book, sheet))
        book.type(cell, before)
        assert book.value(f"{sheets[0]}!{MESSAGE}") == ""


def test_fitting_and_its_warnings(book):
    assert book.value("Fitting!D17") == "None."
    # Losses whose logarithms have the mean 0 and the standard deviation 2.
    scores = stats.zscore(stats.norm.ppf((np.arange(200) + 0.5) / 200))
    book.fill("Fitting!B6:B205", [[str(loss)] for loss in np.exp(2 * scores)])
    book.fill("Fitting!E6:E9", [[""], [""], [""], ["2"]])
    figures = [ROW["quantile"], ROW["shortfall"], 100 * np.e**2, 10 * np.e**4, 200]
    assert column(book, "Fitting!I5:I9") == near(figures, 1e-5)

    book.fill("Fitting!E5:E6", [["pareto"], ["0.01"]])
    used = int((np.exp(2 * scores) >= 0.01).sum())
    assert book.value("Fitting!E13") == f"poisson(lam={used / 2:g})"
    first, second = column(book, "Fitting!D17:D20")[::3]
    assert "infinite mean" in first
    assert "bad fit" in second and "try Tail" in second

    book.type("Fitting!B8", "'12.5")
    assert book.value(f"Fitting!{MESSAGE}") == Failure("some losses are text")
    book.type("Fitting!B20006", "12.5")
    assert book.value("Fitting!I5") == Failure("room for 20,000")


def test_fitting_ranks_the_families(book):
    losses = stats.weibull_min.ppf((np.arange(200) + 0.5) / 200, 0.6, scale=1000)
    book.fill("Fitting!B6:B205", [[str(loss)] for loss in losses])
    book.type("Fitting!E6", "")
    ranks = dict(book.values("Fitting!H18:I27"))
    assert next(iter(ranks.items())) == ("weibull", 0)
    weibull, lognormal = (
        family.logpdf(losses, *family.fit(losses, floc=0)).sum()
        for family in (stats.weibull_min, stats.lognorm)
    )
    assert ranks["lognormal"] == near(2 * (weibull - lognormal), 1e-4)


def test_a_figure_with_a_warning_shows_both(book):
    doubtful, mean = "lognormal(60, 8)", np.exp(92)
    book.type("Model!B10", doubtful)
    assert book.value("Model!J7") == near(100 * mean)
    book.type("Cover!C6", doubtful)
    assert book.value("Cover!I11") > 8 * np.exp(60)
    book.type("Risk cells!C11", doubtful)
    assert book.value("Risk cells!F11") == near(6 * mean)
    assert book.value("Risk cells!C6") == near(book.value("Risk cells!G11"), 1e-5)
    boxes = ["Model!H12", "Series!J4", "Cover!J5", "Risk cells!E4", "Risk cells!M11", "Total!B19"]
    assert [box for box in boxes if "mean=, sd=" not in book.value(box)] == []
    assert book.shown("Series!C15").startswith("-")
    assert book.value("Series!D15") == near(book.value("Series!I6"))
    assert book.value("Risk cells!M12") == book.value(f"Model!{MESSAGE}") == ""


def test_scenarios(book):
    years = [10, 50, 200]
    losses = np.exp(2 * stats.norm.isf(1 / (100 * np.array(years))))
    book.fill("Scenarios!C12:D14", [[str(x), str(n)] for x, n in zip(losses, years, strict=True)])
    book.type("Scenarios!C6", "100")
    assert column(book, "Scenarios!H5:H6") == near([ROW["quantile"], ROW["shortfall"]], 1e-6)
    assert column(book, "Scenarios!E12:E15") == [*(near(n, 1e-6) for n in years), ""]


def test_a_cover(book):
    row = table("covers")[3]
    assert row["cover"].endswith("16000000, annual_deductible=4000000, reinstatements=[1, 0.5])")
    book.fill("Cover!C5:C7", [[row[name]] for name in ("alpha", "severity", "frequency")])
    book.fill("Cover!C10:C12", [["8000000"], ["16000000"], ["4000000"]])
    book.type("Cover!D15", "50%")
    assert book.value("Cover!C16") == row["cover"]
    mean, _, _, _, premium, rate, gross, net = column(book, "Cover!I5:I12")
    assert [mean, premium] == near([float(row["ceded_mean"]), float(row["premium"])], 1e-6)
    assert (rate, net) == (near(premium / 16e6), near(float(row["net_quantile"]), 1e-3))
    assert book.values("Cover!B26:E26") == [near([100, 0.01, gross, net], 1e-3)]


def test_a_cover_with_a_risk_load(book):
    book.fill("Cover!C6:C7", [["exponential(1m)"], ["fixed(1)"]])
    book.type("Cover!I15", "hazard(0.5)")
    mean, price = 1e6 * (np.exp(-1) - np.exp(-5)), 2e6 * (np.exp(-0.5) - np.exp(-2.5))
    due = [price / (1 + mean / 4e6), price - mean, mean / price]
    assert column(book, "Cover!I16:I18") == near(due, 1e-5)
    book.type("Cover!I15", "hazard(-1)")
    assert "p must be" in book.value("Cover!B3")
    assert column(book, "Cover!I16:I18") == [book.value("Cover!B3")] * 3
    assert book.value("Cover!I5") == near(mean, 1e-6)
    book.type("Cover!I15", "")
    assert [*column(book, "Cover!I16:I18"), book.value("Cover!B3")] == [""] * 4
    assert book.failures() == []
