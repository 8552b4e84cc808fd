from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest

import pertq

AMOUNTS = [1250.5, 980.0, 15400.25, 2300.0, 1234567.75, 4100.5, 760.0, 9999.5]
DATES = [date(2019 + i // 2, 1 + 10 * (i % 2), 13 + i) for i in range(8)]


@pytest.fixture
def fitted(tmp_path):
    def fit(lines, **options):
        (tmp_path / "losses.csv").write_text("\n".join(lines), encoding="utf-8")
        return pertq.fit(tmp_path / "losses.csv", "lognormal", **options)

    return fit


def assert_read_right(result):
    logs = np.log(AMOUNTS)
    assert result.severity.parameters == pytest.approx({"mu": logs.mean(), "sigma": logs.std()})
    assert str(result.frequency) == "poisson(lam=2)"


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "spell",
    [
        str,
        "${:,.2f}".format,
        "EUR {:,.2f}".format,
        "{:.8E}".format,
        lambda x: f"{german(x)} €",
        lambda x: f"{x:,.2f} kr".replace(",", "\u202f").replace(".", ","),
        lambda x: f"CHF {x:,.2f}".replace(",", "'"),
        lambda x: str(x).replace(".", ","),
    ],
)
def test_spellings_of_amounts(fitted, spell):
    rows = [f"{day};{spell(x)}" for day, x in zip(DATES, AMOUNTS, strict=True)]
    assert_read_right(fitted(["Date;Amount", *rows]))


@pytest.mark.parametrize(
    "form",
    [
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %b %Y",
        "%Y-%m-%dT10:30:00Z",
        "%m/%d/%Y 9:05 PM",
        "%Y%m%d",
        "%Y-%m",
        "%b %Y",
        "%Y",
        "%y",
    ],
)
def test_spellings_of_dates(fitted, form):
    rows = [f"{day.strftime(form)};{x}" for day, x in zip(DATES, AMOUNTS, strict=True)]
    assert_read_right(fitted(["Date;Amount", *rows]))


def test_a_workbook_with_a_title_numbers_and_a_sum(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Loss register"], ["Currency", "EUR"], [], ["Claim no", "Occurred", "Gross"]]:
        book.active.append(row)
    for i, (day, x) in enumerate(zip(DATES, AMOUNTS, strict=True)):
        book.active.append([7 * i + 100, datetime(day.year, day.month, day.day), x])
    book.active.append(["Total", None, sum(AMOUNTS)])
    book.active.row_dimensions[6].hidden = book.active.row_dimensions[2].hidden = True
    book.save(tmp_path / "losses.xlsx")
    result = pertq.fit(tmp_path / "losses.xlsx", "lognormal")
    assert_read_right(result)
    assert result.notes[0] == "amounts are from the column 'Gross', dates from 'Occurred'"
    assert "hidden rows count too (1)" in result.notes[1]
    assert "taken for a sum" in result.notes[2]


def table(header="year;loss", amounts=AMOUNTS, last=""):
    return [header, *(f"{d.year};{x}{last}" for d, x in zip(DATES, amounts, strict=True))]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            table(amounts=["1.250", "980", "15.400", "2.300", "7", "8", "9", "10"]),
            "row 2, .*--decimal",
        ),
        (table(amounts=[*AMOUNTS[:7], "9,5"]), "row 9, column B: '9,5' does not fit"),
        (table(amounts=[*AMOUNTS[:7], "about 9"]), "row 9, column B: 'about 9' is not an amount"),
        (table(amounts=[*AMOUNTS[:6], "$5", "€6"]), "EUR among amounts in USD"),
        (table("year;gross loss;net loss", last=";5"), "'gross loss', 'net loss'.*--amount"),
        (table("year;loss;date paid", last=";2024-05-06"), "'year', 'date paid'.*--date"),
        ([*table(), "soon;5"], "row 10, column A: 'soon' is not a date"),
        (["loss", *map(str, AMOUNTS)], "--years"),
        (list(map(str, AMOUNTS)), "no header"),
    ],
)
def test_ambiguities_get_a_message(fitted, lines, message):
    with pytest.raises(pertq.InputError, match=message):
        fitted(lines)


def test_options_settle_them(fitted):
    assert_read_right(fitted(table("year;gross loss;net loss", last=";5"), amount="Gross Loss"))
    assert_read_right(fitted(["loss", *map(str, AMOUNTS)], years=4))
    thousands = table(amounts=[f"{n}.000" for n in (1, 5, 2, 8, 3, 4, 7, 6)])
    mu = fitted(thousands, decimal=",").severity.parameters["mu"]
    assert mu == pytest.approx(np.log(1000 * np.arange(1, 9)).mean())


def test_years_without_losses_count_and_dispersion_shows(fitted):
    counts = {2010: 30, 2011: 2, 2013: 45, 2014: 3}
    rng = np.random.default_rng(0)
    rows = [f"{year};{rng.lognormal():.5f}" for year, n in counts.items() for _ in range(n)]
    frequency = fitted(["year;loss", *rows]).frequency
    assert frequency.name == "negbin"
    assert frequency.mean() == pytest.approx(16)
    assert frequency.variance() == pytest.approx(np.var([30, 2, 0, 45, 3], ddof=1))


def test_an_incomplete_last_year_is_named_and_counted_in_part(fitted):
    days = [date(2020, 1, 1) + timedelta(5 * i) for i in range(183)]
    result = fitted(["date;loss", *(f"{day};{i % 7 + 1}" for i, day in enumerate(days))])
    assert "the last year, 2022, is incomplete" in result.notes[1]
    assert result.frequency.mean() == pytest.approx(73, rel=0.01)
