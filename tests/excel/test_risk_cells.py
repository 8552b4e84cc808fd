"""The sheets Risk cells, Correlations and Total, recalculated by a real LibreOffice."""

import re

import numpy as np
from scipy import stats

import dependent_oracles as oracles
import pertq
from excel.expected import Failure, approximately, near, portfolios, table
from excel.sheets import MESSAGE, column, drawn, spelt_out

TOTAL, SAID = "Risk cells!C6", f"Risk cells!{MESSAGE}"


def fill_risk_cells(book, sevs, freqs, alpha):
    """The first in the top row, and the others after an empty one."""
    first, *others = map(list, zip(sevs, freqs, strict=True))
    rows = [first, ["", ""], *others]
    book.fill("Risk cells!C11:D30", rows + [["", ""]] * (20 - len(rows)))
    book.type("Risk cells!C4", str(alpha))


def gamma(shape, name="", cover=""):
    """Gammas of one scale add up to a gamma, and share it as their shapes do."""
    return [name, f"gamma({shape}, 1)", "fixed(1)", cover]


def only(book, *rows):
    book.fill("Risk cells!B11:E70", [*rows, *[[""] * 4] * (60 - len(rows))])


def var_of(shape, level=0.999):
    return near(stats.gamma.ppf(level, shape), 1e-5)


def test_independent_risk_cells(book):
    alpha, sevs, freqs, quantile = portfolios()[0]
    fill_risk_cells(book, sevs, freqs, alpha)
    total, own, benefit, margin = column(book, "Risk cells!C6:C9")
    assert (total, benefit, margin) == (near(quantile), near(own - quantile), "")
    assert book.values("Risk cells!G71:J71")[0][::2] == [own, near(quantile)]
    assert book.values("Risk cells!F12:M12") == [[""] * 8]

    fill_risk_cells(book, ["gamma(1, 1)", "gamma(3, 1)"], ["fixed(1)"] * 2, 0.99)
    var = stats.gamma.isf(0.01, [1, 3, 4])
    tvar = [1, 3, 4] * stats.gamma.sf(var, [2, 4, 5]) / 0.01
    totals = [4, var[:2].sum(), tvar[:2].sum(), var[2], 1, tvar[2], 1]
    assert book.values("Risk cells!F71:L71") == [near(totals, 1e-5)]
    assert book.values("Risk cells!C6:D6") == [near([var[2], tvar[2]], 1e-5)]
    [parts] = book.values("Risk cells!I13:L13")
    assert parts == near(0.75 * np.array([var[2], 1, tvar[2], 1]), 1e-5)


def test_a_new_level_alone_saves_the_spec_that_the_total_refers_to(book):
    """The workbook was written with another cache folder than Calc's worker has."""
    book.type("Risk cells!C4", "99%")
    assert book.value(TOTAL) == near(book.value("Total!D11"))


def test_sixty_rows_with_covers_and_their_total(book, layout):
    only(book, *(gamma(0.5, f"R{row}", "cover(share=75%)") for row in range(60)))
    assert 4 * book.value(TOTAL) == var_of(30)
    assert 4 * book.value("Risk cells!G70") == var_of(0.5)
    for _, chance, net, margin, tail, _, gross, _ in book.values("Total!B6:I14"):
        assert (gross, 4 * net, margin) == (var_of(30, 1 - chance), var_of(30, 1 - chance), "")
        assert 4 * tail == near(30 * stats.gamma.sf(gross, 31) / chance, 1e-5)
    gross, net = drawn(book, layout["Total"])
    assert (gross[-1], net[-1]) == ((var_of(30), 0.001), (near(gross[-1][0] / 4, 1e-5), 0.001))
    assert column(book, "Total!L6:L14") == [near(0.01 / 60, 1e-4)] * 9


def test_under_annual_terms_the_tvar_by_period_comes_on_request(book):
    only(book, gamma(1, cover="cover(annual_limit=0.5)"))
    assert column(book, "Total!F6:F14") == [""] * 9
    book.type("Total!C18", "always")
    assert book.value("Total!F14") == near(np.log(1000) + 1 - 0.5, 1e-5)


def test_the_tornado(book):
    only(book, gamma(1, "small"), gamma(3, "large"))
    slope = np.diff(np.log(stats.gamma.ppf(0.999, [3.9999, 4.0001])))[0] / 2e-4
    bars = dict(book.values("Total!K6:L14"))
    assert bars["large.severity.scale"] == near(0.0075, 1e-3) == max(filter(None, bars.values()))
    assert bars["small.severity.shape"] == near(slope / 100, 1e-3)
    book.type("Total!L16", "risk cell")
    assert book.values("Total!K6:L8") == [
        ["net losses of large", near(0.0075, 1e-4)],
        ["net losses of small", near(0.0025, 1e-4)],
        ["", ""],
    ]


def test_rows_move_come_and_go_and_the_total_stays_right(book):
    only(book, gamma(1, "a"), gamma(2, "b"), gamma(4, "c"))
    book.move("Risk cells!B11:E11", "Risk cells!B70")  # from one edge to the other
    assert (book.value(TOTAL), book.value("Risk cells!G70")) == (var_of(7), var_of(1))
    for row, shape, total in ((11, 8, 15), (72, 16, 31)):  # above the first and below the last
        book.insert_rows(f"Risk cells!A{row}")
        book.fill(f"Risk cells!B{row}:E{row}", [gamma(shape)])
        assert (book.value(TOTAL), book.value(SAID)) == (var_of(total), "")
    assert "shows no figures" in book.value("Risk cells!E4")
    assert column(book, "Risk cells!G13:G14") == [var_of(2), var_of(4)]
    book.delete_rows("Risk cells!A72")
    book.delete_rows("Risk cells!A11:A13")
    assert (book.value(TOTAL), book.value("Risk cells!G11")) == (var_of(5), var_of(4))
    assert book.value("Risk cells!E4") == ""

    book.move("Risk cells!B11:E11", "Risk cells!B90")
    assert [book.value(TOTAL), book.value(SAID)] == [Failure("below the row Total")] * 2
    book.move("Risk cells!B90:E90", "Risk cells!B11")
    book.insert_rows("Risk cells!A20:A61")
    assert book.value(TOTAL) == var_of(5)
    book.insert_rows("Risk cells!A20")
    assert [book.value(TOTAL), book.value(SAID)] == [Failure("room for 100 rows")] * 2
    book.delete_rows("Risk cells!A20")
    book.delete_rows("Risk cells!A10")
    assert book.value(TOTAL) == Failure("lost its heading")


def test_a_correlation_stays_with_its_pair(book):
    book.fill("Total!B7:B14", [[""]] * 8)  # spares the test their simulations
    only(book, ["a", "gpd(0.4, 1)", "fixed(1)", ""], ["b", "gpd(0.3, 4)", "fixed(1)", ""])
    book.type("Risk cells!C4", "99%")
    book.fill("Correlations!B6:D6", [["B", "a", "0.9"]])
    book.fill("Risk cells!H4:H5", [["gaussian"], ["0"]])
    tail = oracles.conditional("gaussian", 0.9)
    due = oracles.pair_quantile([(1, 0.4, 1), (1, 0.3, 4)], tail, 0.99)
    total, _, _, margin = column(book, "Risk cells!C6:C9")
    assert abs(total - due) < 1.5 * margin < 0.01 * due
    assert total == round(total, -int(np.floor(np.log10(margin))) + 1)

    assert 0 < book.value("Risk cells!I9") < 0.05 * due

    book.move("Risk cells!B11:E12", "Risk cells!B12")
    book.fill("Risk cells!B11:E11", [["new", "constant(100)", "fixed(1)", ""]])
    assert book.value(TOTAL) - 100 == near(due, 0.01)
    book.insert_rows("Correlations!A6")
    book.move("Risk cells!B12:E12", "Risk cells!B20")
    moved = pertq.total(book.value("Total!C16"))
    assert list(moved.cells) == ["new", "b", "a"]
    assert moved.dependence.parameters["corr"].tolist() == [[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]]

    book.delete_rows("Risk cells!A20")
    for cell in (TOTAL, SAID, f"Correlations!{MESSAGE}", f"Total!{MESSAGE}"):
        assert book.value(cell) == Failure("no risk cell is called 'a'")


def dependent_row(book, dependence):
    [row] = (row for row in table("dependence") if row["dependence"] == dependence)
    fill_risk_cells(book, row["severity"].split(" + "), row["frequency"].split(" + "), row["alpha"])
    return float(row["quantile"])


def test_dependent_risk_cells(book):
    book.fill("Total!B7:B14", [[""]] * 8)
    quantile = dependent_row(book, "contagion(0.22)")
    book.fill("Risk cells!H4:H5", [["contagion"], ["0.22"]])
    assert book.value(TOTAL) == near(quantile, 1e-6)

    book.type("Risk cells!H4", "independent")
    quantile = dependent_row(book, "t(0.4, df=6)")
    # The pair with the empty row is not read.
    first, empty, second, third = column(book, "Risk cells!B11:B14")
    book.fill("Correlations!B6:D7", [[first, empty, "-0.9"], [first, second, "0.4"]])
    book.fill("Risk cells!H4:H6", [["t"], ["0.4"], ["6"]])
    assert book.value(TOTAL) == near(quantile, 0.004)
    book.fill("Correlations!B8:D9", [[second, first, "0.9"], [first, third, "-0.9"]])
    assert book.value(SAID) == Failure("comes twice")
    book.type("Correlations!D7", "0.9")
    assert book.value(SAID) == Failure("not positive semi-definite")


def test_every_dependence_on_offer_works_as_it_is_chosen(book):
    book.fill("Risk cells!C11:D17", [["", ""]] * 7)
    for family in (
        "gaussian",
        "t",
        "gumbel",
        "clayton",
        "frank",
        "frank by tau",
        "t by tau",
        "contagion",
    ):
        book.type("Risk cells!H4", family)
        assert pertq.dependence(book.value("Risk cells!H8")).name == family.split()[0]


def test_the_chart_and_a_bad_row(book, layout):
    def bars():
        [chart] = layout["Risk cells"]._charts
        areas = [chart.series[0].cat.strRef.f, *(series.val.numRef.f for series in chart.series)]
        return [column(book, re.sub("['$]", "", area)) for area in areas]

    book.fill("Risk cells!B18:D19", [[name, "lognormal(14, 2)", "poisson(9)"] for name in "AB"])
    names, own, parts = bars()
    assert set(names[:2]) == {"A", "B"}
    assert (names[2], names[-1]) == ("Clients and products", "All others")
    assert sum(own) == near(book.value("Risk cells!G71"))

    book.fill("Risk cells!B18:D19", [[""] * 3] * 2)
    before = book.values("Risk cells!G12:G17")
    book.type("Risk cells!C11", "lognormal(10, -2)")
    message = Failure("row 11, Internal fraud", "sigma")
    for sheet in ("Risk cells", "Total"):
        assert spelt_out(book, layout[sheet]) == {MESSAGE: message}
    assert book.values("Risk cells!G12:G17") == approximately(before)
    assert book.values("Risk cells!C6:D8") == [[Failure()] * 2] * 3
    assert book.values("Risk cells!F71:I71") == [[Failure()] * 4]
    _, own, parts = bars()
    assert not any(own + parts + drawn(book, layout["Total"]) + column(book, "Total!L6:L14"))
