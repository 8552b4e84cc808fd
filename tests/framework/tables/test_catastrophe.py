"""Event and year tables from files, and `pertq curve`."""

import csv
import json

import pytest
from pytest import approx

import pertq
from pertq import AccuracyWarning, Compound, InputError, Years
from pertq.cli.main import main

YEARS = "Year,EventID,Loss\n1,7,60\n1,9,30\n3,7,50\n"
OASIS = (
    "Period,PeriodWeight,EventId,Year,Month,SummaryId,SampleId,Loss\n"
    "1,0.25,7,1,9,1,-1,55\n1,0.25,7,1,9,1,1,60\n1,0.25,7,1,9,2,1,5\n"
    "1,0.25,8,1,2,1,1,30\n2,0.25,7,2,1,1,2,40\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text)
        return str(path)

    return save


def test_hurricanes(public_losses):
    model = pertq.read_total(public_losses / "UShurricane.csv")
    assert round(model.quantile(0.999), -5) == 33.2e6


def test_the_curves_of_oasis(public_losses):
    table = pertq.read_total(public_losses / "gul_S1_splt.csv", where={"SampleId": 1})
    with (public_losses / "gul_S1_ept.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["EPCalc"] == "2" and r["EPType"] in "24"]
    assert len(rows) == 28
    # Where a period does not divide 1,000, Oasis averages in a whole interpolated year.
    for row in (r for r in rows if 1000 % float(r["ReturnPeriod"]) == 0):
        [found] = table.return_periods(float(row["ReturnPeriod"]))
        value = found.shortfall if row["EPType"] == "4" else found.largest_shortfall
        assert value == approx(float(row["Loss"]), rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n1,0.1,50,4,6,900\n",
        "EventId,SummaryId,EventRate,MeanLoss,SDLoss,MaxLoss\n1,1,0.1,50,10,900\n",
        "annual rate;Mean Loss (USD);Std. Dev.;Exposure\n0,1;50;10;900\n",
    ],
)
def test_the_names_of_vendors(saved, capsys, text):
    assert pertq.read_total(saved(text)) == Compound.from_events([0.1], [50], [10], [900])
    assert "is an event table of 1 rows: loss from" in capsys.readouterr().err


def test_samples_and_summaries(saved):
    def read(sample, summary):
        return pertq.read_total(saved(OASIS), where={"SampleId": sample, "SummaryId": summary})

    assert read(1, 1) == Years([1, 1], [30, 60], 4)  # in the order of their months
    assert read(1, "all") == Years([1, 1], [30, 65], 4)
    assert read("all", 1) == Years([1, 1, 6], [30, 60, 40], 8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (YEARS, {}, "does not say how many years.*count=N"),
        (YEARS, {"count": 2}, "year in row 4 is 3, which is beyond the count of 2"),
        (YEARS + "Total,,140\n", {"count": 4}, "row 5, column A"),
        (OASIS, {}, "row 4, column F: SummaryId holds 1, 2, which are not added up"),
        (OASIS, {"where": {"SummaryId": 1}}, "holds -1, 1, 2.*where={'SampleId': '1'}"),
        (OASIS, {"where": {"SampleId": 5}}, "no row has SampleId 5"),
        (OASIS, {"where": {"SampleId": -1}, "count": 9}, "does not fit 9 years"),
        ("Year,Weight,Loss\n1,0.5,1\n2,0.25,1\n", {}, "row 3.*differ in weight"),
        ("Period,PeriodWeight,Loss\n1,0.000003,1\n", {}, "does not say how many years"),
        ("Rate,Loss\n0.1,5\n-0.2,5\n", {}, "row 3, column A: Rate is -0.2"),
        ("Rate,Loss\n,5\n,6\n", {}, "row 2, column A: Rate is missing, and so is every other"),
        ("Rate,Loss,Exposure\n1,5,9\n1,10,9\n", {}, "in row 3 is 10, which is above its exposure"),
        ("Event,Rate,Loss\n1,1,5\n1,1,6\n", {}, "row 3.*listed again"),
        ("Rate,GrossLoss,NetLoss\n1,5,4\n", {}, "columns={'loss': 'GrossLoss'}"),
        ("Rate,Loss,CV\n1,5,4\n", {}, "'CV' may be the spread"),
        ("Event,Rate,Loss\n1,1,5\n2,1,6\nTotal,2,11\n", {}, "row 4 is a total of other rows"),
        ("Rate,Loss\n1,5\n1,6\n2,1\n4,12\n", {}, "row 5 is a total of other rows"),
        ("Rate,Year,Loss\n1,1,4\n", {}, "event table, and by 'Year' a year table"),
        ("ReturnPeriod,Loss\n10,4\n", {}, "holds return periods"),
        ("Rate,Loss\n1,4\n", {"count": 5}, "takes no number of years"),
    ],
)
def test_it_asks(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        pertq.read_total(saved(text), **options)


def test_a_warning_names_its_row(saved):
    with pytest.warns(AccuracyWarning, match="1 of 2 events, the first in row 3"):
        pertq.read_total(saved("Rate,Loss,SD,Exposure\n1,5,1,9\n1,5,8,9\n"))


def test_chosen_columns():
    frame = {"t": [1, 2], "x": [5, 6], "Peril": ["wind", "quake"]}
    found = pertq.read_total(frame, 2, columns={"year": "t", "loss": "x", "cell": "peril"})
    assert found == Years([1, 2], [5, 6], 2, ["wind", "quake"])


def test_the_command(saved, tmp_path, capsys):
    given = ["curve", saved(YEARS), "--years", "4", "--periods", "2", "--cover", "cover(40)"]
    assert main([*given, "--json"]) == 0
    [record] = json.loads(capsys.readouterr().out)
    assert list(record.values()) == [2, 0, 70, 0, 55, 0, 55, 0, 40]
    assert list(record)[-1] == "net_largest_shortfall"
    assert main([*given, "-o", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "a.png")]) == 0
    with (tmp_path / "out.csv").open() as file:
        assert float(next(csv.DictReader(file))["net AEP TVaR"]) == 55
    assert (tmp_path / "a.png").stat().st_size > 5000
    assert main(["curve", "years([1, 1, 3], [60, 30, 50], 4)", "--periods", "2"]) == 0
    assert capsys.readouterr().out.split()[-5:] == ["2", "0", "70", "0", "55"]
    assert main([*given, "-o", given[1]]) == 2
    assert main(["curve", "pareto(2)", "poisson(1)", "--periods", "0.99"]) == 2


def test_the_cover_command_takes_a_tower(capsys):
    assert main(["cover", "constant(10)", "fixed(1)", "cover(0, 2) + cover(2, 3)", "--json"]) == 0
    assert [layer["premium"] for layer in json.loads(capsys.readouterr().out)] == approx([2, 3])


def test_samples_are_counted_before_rows_are_chosen(saved):
    path = saved("Period,SummaryId,SampleId,Loss\n1,1,1,10\n1,1,2,10\n1,2,1,40\n")
    for where in ({"SampleId": "all", "SummaryId": 2}, {"SummaryId": 2, "SampleId": "all"}):
        assert pertq.read_total(path, 4, where=where) == Years([1], [40], 8)


def test_an_event_twice_in_a_year(saved, capsys):
    text = "Period,EventId,SummaryId,Loss\n1,1,1,10\n1,1,1,20\n1,1,2,1\n"
    found = pertq.read_total(saved(text + "1,1,2,2\n"), 4, where={"SummaryId": "all"})
    assert found == Years([1, 1], [11, 22], 4)
    assert "repeat an event" in capsys.readouterr().err
    with pytest.raises(InputError, match="which rows are one loss"):
        pertq.read_total(saved(text), 4, where={"SummaryId": "all"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EventId,Rate,Loss\n1,0.1,1000\n2,0.2,2000\n3,0.1,500\n,0.4,550\n", "row 5 is a total"),
        ("EventId,Rate,Loss\n1,0.1,1000\n,0.4,550\n", "row 3.*without an event"),
        ("Year,Peril,Loss\n1,WS,10\n1,EQ,20\n1,All Perils,30\n2,WS,5\n2,All Perils,5\n", "total"),
        ("Year,Basis,Loss\n1,Gross,10\n1,Net,8\n", "Basis holds gross, net"),
        ("Rate (%),Loss\n1,5\n", "in events a year"),
        ("Frequency (1 in N years),Loss\n10,5\n", "in events a year"),
        ("Rate,Loss (m),SD (k)\n1,5,4\n", "in the unit of"),
        ("Rate,Loss ($000),SD\n1,5,4\n", "in the unit of"),
        ("Rate,Loss,SD (%)\n1,5,4\n", "in the unit of"),
    ],
)
def test_totals_bases_and_units_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        pertq.read_total(saved(text), 4 if text.startswith("Year") else None)


def test_labels_and_units_that_do_no_harm(saved):
    assert pertq.read_total(saved("Rate (per year),Loss (m),SD (m)\n2,5,0\n")).mean() == 10
    path = saved("Year,Peril,Loss\n1,WS,10\n1,All Other,30\n")
    assert pertq.read_total(path, 4).mean() == 10
    assert pertq.read_total(path, 4, where={"Peril": "All Other"}).mean() == 7.5


def test_dates_order_a_year(saved, capsys):
    for name, late, early in (("Date", "2030-10-01", "2030-02-11"), ("DayOfYear", 200, 31)):
        path = saved(f"Year,{name},Loss\n1,{late},10\n1,{early},20\n")
        assert pertq.read_total(path, 4) == Years([1, 1], [20, 10], 4)
    pertq.read_total(saved("Year,Date,Loss\n1,03/02/2030,10\n1,02/03/2030,20\n"), 4)
    assert "Date does not order" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CatalogTypeCode,YearID,GrossLoss\nSTC,1,100\nRDS,1,5000\n", "holds stc, rds"),
        ("Chance,Loss\n0.1,100\n", "known as a rate or a year"),
        ("Year,Loss,Currency\n1,100,USD\n2,10000,JPY\n", "holds usd, jpy"),
        ("Year,Region,Loss\n1,US,100\n1,EU,200\n1,Worldwide,300\n", "a total of other rows"),
    ],
)
def test_a_table_that_cannot_be_taken_as_it_is(tmp_path, text, message):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(pertq.InputError, match=message):
        pertq.read_total(path, count=10)
