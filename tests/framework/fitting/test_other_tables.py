"""Tables and columns that only look like a list of losses."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from pytest import approx

import pertq
from pertq.cli.main import main

TRAPS = Path(__file__).parent / "traps"
RANDOM = np.random.default_rng(0)
LOSSES, YEARS = RANDOM.lognormal(9, 1.3, 60).round(2), 2015 + np.arange(60) % 10
RATES, COUNTS = 0.3 / np.arange(1, 61) ** 1.3, RANDOM.integers(1, 7, 60)


def fit(columns, **options):
    return pertq.fit(columns, "lognormal", **options)


def advised_quantile(path, capsys):
    assert main(["fit", str(path), "--years", "1"]) == 2
    message = capsys.readouterr().err
    assert "is an event table" in message
    assert main(shlex.split(re.search(r'pertq (quantile .*\)"),', message)[1])) == 0
    return float(capsys.readouterr().out)


def test_an_event_table_gets_the_command_that_uses_it(capsys):
    assert advised_quantile(TRAPS / "elt_rate_ignored.csv", capsys) == approx(2_379_200)
    with pytest.raises(pertq.InputError, match="event table"):
        pertq.fit(TRAPS / "elt_rate_ignored.csv")


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("Rate", RATES, []),
        ("Year", 7 * np.arange(1, 61), ["--years", "500"]),
        ("ReturnPeriod", 1 / RATES, None),
    ],
)
def test_a_refused_table_is_sent_to_curve(name, values, options, tmp_path, capsys):
    path = tmp_path / "in.csv"
    rows = [f"{value},{loss:.0f}" for value, loss in zip(values, LOSSES, strict=True)]
    path.write_text("\n".join([f"{name},Loss", *rows]), "utf-8")
    assert main(["fit", str(path)]) == 2
    assert "pertq curve" in capsys.readouterr().err
    if options is not None:
        assert main(["curve", str(path), "--periods", "10", *options]) == 0


@pytest.mark.parametrize("columns", [{}, {"rate": "Return Period"}])
def test_return_periods_are_not_read_as_rates(columns, tmp_path):
    (tmp_path / "in.csv").write_text("Return Period,Loss\n10,500\n100,900\n", "utf-8")
    with pytest.raises(pertq.InputError, match="exceedance curve"):
        pertq.read_total(tmp_path / "in.csv", columns=columns)


def test_a_real_event_table(public_losses, capsys):
    assert advised_quantile(public_losses / "UShurricane.csv", capsys) == approx(33.2e6, abs=5e4)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("ANNUAL_RATE", RATES, "event table"),
        ("Frequency per year", RATES * 40, "event table"),
        ("Probability", [f"{100 * rate:.2f}%" for rate in RATES], "event table"),
        ("taux", RATES, "event table"),
        ("ReturnPeriod", 1 / RATES, "exceedance curve"),
        ("1 in X years", np.round(1 / RATES), "exceedance curve"),
        ("Exceedance probability", RATES, "exceedance curve"),
    ],
)
def test_rates_under_any_name_are_a_question(name, values, kind):
    columns = {name: values, "Loss": LOSSES}
    with pytest.raises(pertq.InputError, match=f"{kind}.*--amount"):
        fit(columns, years=1)
    assert kind in fit(columns, years=1, amount="Loss").warnings[0]


def test_rates_beside_dates_get_a_warning():
    assert "event table" in fit({"Year": YEARS, "Rate": RATES, "Loss": LOSSES}).warnings[0]


@pytest.mark.parametrize("name", ["Exposure", "Tax rate", "Loss ratio", "Share"])
def test_other_fractions_are_no_rates(name):
    assert fit({name: np.linspace(0.05, 1, 60), "Loss": LOSSES}, years=1).warnings == []


@pytest.mark.parametrize("name", ["sdloss", "maxloss", "sd"])
def test_the_mean_loss_goes_before_its_deviation_and_its_maximum(name):
    result = pertq.fit(TRAPS / f"{name}_taken_for_loss.csv")
    assert "'MeanLoss'" in result.notes[0]
    assert result.quantile == approx(59.7e6, abs=0.05e6)


@pytest.mark.parametrize("mean", ["MeanLoss", "AVGLOSS", "Expected loss", "Average cost", "Mean"])
@pytest.mark.parametrize(
    "other", ["STDLOSS", "Loss std dev", "Loss P95", "Largest loss", "Loss wobble", "Upper cost"]
)
def test_a_figure_about_a_loss_is_never_taken_for_it(mean, other):
    try:
        result = fit({"Year": YEARS, other: LOSSES[::-1] * 3, mean: LOSSES})
    except pertq.InputError as error:
        assert "--amount" in str(error)
    else:
        assert result.severity.parameters["mu"] == approx(np.log(LOSSES).mean())


def test_an_average_alone_may_be_that_of_many_claims():
    with pytest.raises(pertq.InputError, match="--amount"):
        fit({"Year": YEARS, "Average cost": LOSSES})


def test_what_is_left_beside_a_range_of_losses_is_a_question():
    ranges = {"Year": YEARS, "Min loss": LOSSES, "Max loss": 3 * LOSSES}
    with pytest.raises(pertq.InputError, match="--amount"):
        fit(ranges | {"Audit cost": LOSSES[::-1]})
    assert "'Loss'" in fit(ranges | {"Loss": 2 * LOSSES}).notes[0]


@pytest.mark.parametrize(
    "name", ["Event count", "Events", "ClaimNb", "numclaims", "Number of fires", "Claims", "Freq"]
)
def test_a_count_of_losses_in_each_row(name):
    warning = fit({"Year": YEARS, name: COUNTS, "Total Damage": LOSSES}).warnings[0]
    assert f"{name!r} is above 1 in {(COUNTS > 1).sum()} rows" in warning


def test_counts_of_other_things_get_no_warning():
    assert "'Total Events' is above 1" in fit(TRAPS / "events_per_row.csv").warnings[0]
    others = {"Prior claims": COUNTS, "Injuries": COUNTS, "ClaimNb": np.arange(60) + 1}
    assert fit({"Year": YEARS, "Loss": LOSSES} | others).warnings == []


@pytest.mark.parametrize(("name", "words"), [("Trial", "6 simulations"), ("Lag", "triangle")])
def test_simulations_and_triangles(name, words):
    assert words in fit({"Year": YEARS, name: COUNTS, "Loss": LOSSES}).warnings[0]


@pytest.mark.parametrize(
    "tags", ["#date,#value +usd", "yyyy,USD", ",in EUR '000", "(year),(x 1000)", "int,float\n-,k€"]
)
def test_tags_and_units_under_the_header_are_passed_over(tags, tmp_path):
    rows = [f"{year},{loss}" for year, loss in zip(YEARS, LOSSES, strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(["Year,Damage", tags, *rows]), "utf-8")
    result = fit(tmp_path / "in.csv")
    assert result.severity.parameters["mu"] == approx(np.log(LOSSES).mean())
    assert result.frequency.mean() == 6 and "tags or units" in result.notes[1]


@pytest.mark.parametrize("row", ["2020,large", ",1-2M", ",#REF!"])
def test_a_first_loss_that_cannot_be_read_is_no_tag(row, tmp_path):
    assert fit(TRAPS / "tag_row.csv").used == 30
    text = (TRAPS / "tag_row.csv").read_text().replace("#date,#value +usd", row)
    (tmp_path / "in.csv").write_text(text)
    with pytest.raises(pertq.InputError, match="row 2"):
        fit(tmp_path / "in.csv")


def test_a_long_workbook_is_judged_by_its_first_rows_only_if_they_suffice(tmp_path):
    def book(second):
        with xlsxwriter.Workbook(tmp_path / "in.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            sheet.write_row(0, 0, ["Year", "Premium", "Paid", "Incurred"])
            for row in range(1, 1261):
                loss = LOSSES[row % 60]
                sheet.write_row(row, 0, [2020, 5, loss * (second or row > 1200), loss * second])
        return tmp_path / "in.xlsx"

    assert fit(book(0)).used == 60
    with pytest.raises(pertq.InputError, match="may be in 'Paid', 'Incurred'"):
        fit(book(2))
