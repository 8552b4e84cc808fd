"""Event and year tables in cells."""

from pytest import approx

from pertq_excel.functions import PERTCURVE, PERTMEAN, PERTPRICE, PERTTABLE

YEARS = [["Year", "Loss", None], [1.0, 60.0, None], [1.0, 30.0, None], [3.0, 50.0, None]]


def test_a_year_table_and_its_curve():
    spec = PERTTABLE([*YEARS, [None] * 3], 4)
    assert spec == "years([1, 1, 3], [60, 30, 50], 4)"
    header, row = PERTCURVE(2, spec, None, "cover(40)")
    assert (header[1], header[-1]) == ("gross AEP", "net OEP TVaR")
    assert row == [2, 0, 70, 0, 55, 0, 55, 0, 40]
    assert PERTPRICE(0.5, spec, None, "cover(0, 10) + cover(50)")[0] == ["expected loss", 7.5, 2.5]


def test_long_tables_fit_a_cell():
    events = [["Rate", "Mean", "SD"], *([0.01, 100.0 + i, 50.0] for i in range(500))]
    years = [["Year", "Loss"], *([i + 1.0, 100.0 + i] for i in range(500))]
    assert PERTMEAN(PERTTABLE(events)) == approx(5 * 349.5)
    assert PERTMEAN(PERTTABLE(years, 1000)) == approx(349.5 / 2)


def test_failures_and_warnings():
    assert "does not say how many years" in PERTTABLE(YEARS)
    assert "beyond the table" in str(PERTCURVE(10, PERTTABLE(YEARS, 4)))
    *_, row, warning = PERTCURVE(10, PERTTABLE(YEARS, 4), None, None, True)
    assert row[1] == 90
    assert "beyond the table" in warning[1]
