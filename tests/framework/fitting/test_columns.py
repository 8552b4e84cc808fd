"""One set of losses under many headers and spellings gives the clean result or a question."""

import csv
import random
from datetime import date, timedelta

import numpy as np
import pytest

import pertq
from pertq.fitting.loss_file import read_losses

RNG = np.random.default_rng(5)
AMOUNTS = (10 * np.round(RNG.lognormal(7, 1.4, 40)) + 10).tolist()
DAYS = [date(2017, 1, 14) + timedelta(int(d)) for d in np.sort(RNG.integers(0, 1790, 40))]

CLEAR = (
    "amount|Loss|PAID|Amount Paid|ClaimAmount|claim_amt|Gross Loss (EUR)|Total Incurred|claimcst0|"
    "Schadenhöhe|Schadenaufwand|Montant du sinistre|Coût|Importe|DAMAGE_PROPERTY|Payment|"
    "Loss net of deductible|amountPaidOnBuildingClaim|Cost ('000 US$)|UltimateIncurredClaimCost"
)
VAGUE = "size|Claim|Impact|Total|Value|EUR|x|V3|Gross|Severity|Individuals Affected|Exposure"
DATED = "date|Date of Loss|AccidentDate|Schadendatum|date_survenance|Occurred|EVENT_DT|Fecha"
DATE_FORMS = "%Y-%m-%d|%d.%m.%Y|%m/%d/%Y|%d-%b-%y|%d%b%Y:00:00:00|%B %d, %Y|%Y%m%d|%b-%y|%Y|FY%Y"
SPELLINGS = [
    "{:.0f}".format,
    "{:,.0f}".format,
    "${:,.2f}".format,
    "{:.2f} EUR".format,
    lambda x: f"{x / 1000:.2f}K",
    lambda x: f"${x / 1e6:.5f}M" if x > 20_000 else f"${x:,.0f}",
    lambda x: f"{x / 1e6:.5f} Mio. €".replace(".", ",", 1),
    lambda x: f"{x / 1000:.2f} kEUR",
]


def decoys(r):
    def whole(low, high):
        return [r.randint(low, high) for _ in AMOUNTS]

    def skewed():
        return [round(r.lognormvariate(8, 1), 2) for _ in AMOUNTS]

    def days(first, length):
        return [date(first, 1, 1) + timedelta(d) for d in whole(0, length)]

    kinds = {
        "Age|CLMAGE|Claimant age|Alter|Days open|Speed": whole(18, 90),
        "ClaimNum|Claim|Claim #|CLAIMID|IDpol|Schadennummer|Loss Ref|Case": whole(100_000, 999_999),
        "Severity|Damage|Loss category|Impact|Claims|ClaimNb|Cost centre|Rating": whole(1, 4),
        "Month|Loss month|Period|Development year": whole(1, 12),
        "Day|Hour|Week": whole(1, 23),
        "Time|Zip|Model|Year built|Engine": whole(1960, 2015),
        "Premium|Deductible amount|Sum insured|Policy limit|veh_value|Recovery|Income": skewed(),
        "Reserve|Legal costs|Building value|Loan amount|Population|Net loss|Mileage": skewed(),
        "Loss ratio|Exposure|Latitude|logloss": [round(r.random(), 4) for _ in AMOUNTS],
        "Date of birth|DOB|Policy start date|Inception": days(1985, 9000),
        "Date reported|Closed": [day + timedelta(r.randint(0, 400)) for day in DAYS],
        "Type|Status": [r.choice(["Total loss", "Fire", "Marine 12", "Open"]) for _ in AMOUNTS],
    }
    chosen = r.sample(sorted(kinds), r.randint(0, 5))
    return {r.choice(names.split("|")): kinds[names] for names in chosen}


def read(path):
    losses = read_losses(path, {}, None, None, None)
    if losses.undated:
        raise pertq.InputError(losses.undated)
    return losses.amounts.tolist(), losses.dates[:, 0].tolist()


def test_the_clean_result_or_a_question(tmp_path):
    answered = 0
    for seed in range(150):
        r = random.Random(seed)
        clear, dated = r.random() < 0.75, r.random() < 0.9
        columns, form = decoys(r), r.choice(DATE_FORMS.split("|"))
        if not clear:  # beside a vague name, nothing could tell that this is not the loss
            columns.pop("Net loss", None)
        name = r.choice((CLEAR if clear else VAGUE).split("|"))
        columns[name] = list(map(r.choice(SPELLINGS), AMOUNTS))
        if dated:
            columns[r.choice(DATED.split("|"))] = [day.strftime(form) for day in DAYS]
        else:
            columns = {k: v for k, v in columns.items() if k not in ("Date reported", "Closed")}
        names = r.sample(sorted(columns), len(columns))
        with (tmp_path / "losses.csv").open("w", encoding="utf-8", newline="") as file:
            rows = [names, *zip(*map(columns.get, names), strict=True)]
            csv.writer(file, delimiter=r.choice(",;\t")).writerows(rows)
        try:
            amounts, years = read(tmp_path / "losses.csv")
        except pertq.InputError as error:
            assert any(f"--{o}" in str(error) for o in ("amount", "date", "decimal")), (seed, names)
            continue
        assert amounts == pytest.approx(AMOUNTS), (seed, names)
        assert years == [day.year for day in DAYS], (seed, names)
        answered += 1
    assert answered > 80


@pytest.fixture
def losses(tmp_path):
    def read(text, **named):
        (tmp_path / "losses.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_losses(tmp_path / "losses.csv", named, None, None, None)

    return read


@pytest.mark.parametrize("name", ["Age", "x", "Policy limit", "ClaimNum"])
def test_the_only_column_left_is_not_taken(losses, name):
    with pytest.raises(pertq.InputError, match=f"'{name}'.*--amount"):
        losses(f"Year,{name}|" + "|".join(f"2020,{x}" for x in AMOUNTS))


@pytest.mark.parametrize(
    "text", ['year,loss|2020,"103,558"|2021,"2,500"|2021,980', 'loss|"103,558"|"2,500"|980']
)
def test_quoted_thousands_need_no_option(losses, text):
    assert losses(text).amounts.tolist() == [103_558, 2500, 980]


@pytest.mark.parametrize("cell", ["12 ABC", "5 TBD", "3 months", "1-2M"])
def test_not_any_letters_are_a_currency(losses, cell):
    with pytest.raises(pertq.InputError, match="not an amount"):
        losses(f"loss|10|200|3000|40|{cell}")


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        ("2009/10 2010/11 2011/12 2012/13", [2009, 2010, 2011, 2012]),
        ("1999-00 2000-01 FY2001/2002 FY02/03", [1999, 2000, 2001, 2002]),
        ("2021-03-01 1900-01-01 2022-05-06 9999-12-31", [2021, 0, 2022, 0]),
        ("2021-03-01 0000-00-00 2022-05-06 1899-12-30", [2021, 0, 2022, 0]),
        ("98 99 0 1", [1998, 1999, 2000, 2001]),
        ("2021 0 2022 2023", [2021, 0, 2022, 2023]),
        ("1970-01-01 1971-04-05 1973-05-06 1974-01-01", [1970, 1971, 1973, 1974]),
    ],
)
def test_fiscal_years_and_placeholders(losses, cells, years):
    text = "date,loss|" + "|".join(f"{cell},{3**i}" for i, cell in enumerate(cells.split()))
    assert losses(text, date="date").dates[:, 0].tolist() == years


def test_days_are_not_years(losses):
    assert "day or a year" in losses("date,loss|Jan-14,5|Mar-03,70|Apr-27,900").undated


def test_sums_must_add_up(losses):
    rows = "Fire,100|Fire,250|Fire Total,350|Theft,70|Theft Total,70|Grand Total,420"
    assert losses(f"type,loss|{rows}").amounts.tolist() == [100, 250, 70]
    assert losses("type,loss|Total,420|a,100|b,250|c,70").amounts.tolist() == [100, 250, 70]
    stale = losses("type,loss|a,100|b,250|c,70|Total,999")
    assert stale.amounts.tolist() == [100, 250, 70, 999]
    assert "row 5, 'Total', is not the sum" in stale.remarks.warnings[0]


def test_a_column_of_currencies_is_noticed(losses):
    assert "EUR and JPY" in losses("loss,ccy|10,EUR|5000,JPY|70,EUR").remarks.warnings[0]


def table(**columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "|".join(";".join(map(str, row)) for row in rows)


SKEWED = [int(x) for x in np.random.default_rng(6).lognormal(6, 1.2, 40) + 1]


@pytest.mark.parametrize(
    ("name", "decoy"),
    [
        ("Schadelast", "Verzekerd bedrag"),
        ("Pagado", "Monto asegurado"),
        ("Importo liquidato", "Importo riservato"),
        ("Total Damages ('000 US$)", "Total Affected"),
        ("All Costs", "Net Loss (Barrels)"),
        ("Cost", "Lives lost"),
        ("Economic losses per year", "Homes damaged"),
        ("Total (EUR m)", "Net sales"),
    ],
)
def test_counts_and_sums_insured_are_no_rivals(losses, name, decoy):
    assert losses(table(**{decoy: SKEWED, name: AMOUNTS})).amounts.tolist() == AMOUNTS


@pytest.mark.parametrize("name", ["Verzekerd bedrag", "Net sales", "Total floor", "Homes damaged"])
def test_a_vague_word_does_not_make_something_else_a_loss(losses, name):
    with pytest.raises(pertq.InputError, match="--amount"):
        losses(table(**{name: AMOUNTS}))


def test_claims_may_be_counts_or_amounts(losses):
    few = [count // 20 + 1 for count in SKEWED]
    assert losses(table(Claims=few, Payment=AMOUNTS)).amounts.tolist() == AMOUNTS
    for name in ("Claims", "Total outlay"):
        with pytest.raises(pertq.InputError, match="--amount"):
            losses(table(**{name: AMOUNTS, "Handling cost": SKEWED}))


def test_a_total_is_taken_if_its_rivals_add_up_to_it(losses):
    parts = {"repair cost": AMOUNTS, "other cost": SKEWED}
    whole = np.add(AMOUNTS, SKEWED).tolist()
    assert losses(table(**parts, **{"total cost": whole})).amounts.tolist() == whole
    with pytest.raises(pertq.InputError, match="--amount"):
        losses(table(**parts, **{"total cost": whole[::-1]}))


def test_units_in_a_column_of_their_own(losses):
    text = "PROPDMG,PROPDMGEXP,sex|25,K,M|2.5,M,M|0,?,M|1.5,b,M|70,,M"
    assert losses(text).amounts.tolist() == [25e3, 2.5e6, 0, 1.5e9, 70]
    with pytest.raises(pertq.InputError, match=r"row 7, column B: '\+' is not a unit"):
        losses(text + "|3,K,M".replace("K", "+") + "|4,K,M" * 5)
    assert losses("DMGEXP,DMG|K,25|M,2.5|K,700").amounts.tolist() == [25e3, 2.5e6, 7e5]
    assert losses("loss,unit|25,kEUR|70,EUR|3,units").amounts.tolist() == [25e3, 70, 3]
    same = losses("loss,unit|25,million|2.5,million|700,million")
    assert same.amounts.tolist() == [25, 2.5, 700]
    assert "units of 'million'" in same.remarks.notes[-1]


def test_the_start_of_an_event_goes_before_its_end(losses):
    ends = [day + timedelta(200) for day in DAYS]
    found = losses(table(EventEnd=ends, EventStart=DAYS, loss=AMOUNTS))
    assert found.dates[:, 0].tolist() == [day.year for day in DAYS]


def test_a_start_may_be_that_of_the_cover(losses):
    starts = [day - timedelta(500) for day in DAYS]
    assert "--date" in losses(table(StartDate=starts, ClaimDate=DAYS, loss=AMOUNTS)).undated


def test_a_mostly_empty_date_of_loss_is_a_question(losses):
    few = [day if i % 10 == 0 else "" for i, day in enumerate(DAYS)]
    assert "--date" in losses(table(incident_date=few, filed=DAYS, loss=AMOUNTS)).undated


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("date", lambda day: f"{day:%B} 3–5, {day.year}"),
        ("timestamp", lambda day: (day - date(1970, 1, 1)).days * 86_400),
        ("date", lambda day: (day - date(1970, 1, 1)).days * 86_400_000),
        ("date", lambda day: (day - date(1970, 1, 1)).days),
        ("date", lambda day: (day - date(1899, 12, 30)).days),
        ("date", lambda day: f"{day:%y%j}"),
        ("date", lambda day: int(f"{day:%d%m%Y}")),
        ("date", lambda day: f"{day:%m%d%Y}"),
        ("date", lambda day: f"{day:%d-%b-%y} 12.00.00.000000 AM"),
        ("date", lambda day: f"{day}-17.45.03.120000"),
        ("period", lambda day: f"{day:%YM%m}"),
        ("period", lambda day: f"Q{(day.month + 2) // 3} '{day:%y}"),
        ("period", lambda day: f"H{1 + day.month // 7} {day.year}"),
        ("year", lambda day: round(day.year + day.timetuple().tm_yday / 367, 3)),
    ],
)
def test_unusual_dates(losses, name, spell):
    found = losses(table(**{name: map(spell, DAYS)}, loss=AMOUNTS))
    assert found.dates[:, 0].tolist() == [day.year for day in DAYS]


def test_a_period_is_not_cut_from_days_of_unknown_origin():
    days = [(day - date(1970, 1, 1)).days for day in DAYS]
    assert "from 2017 to 2021; SAS" in pertq.fit(AMOUNTS, "lognormal", date=days).notes[0]
    with pytest.raises(pertq.InputError, match="since and until need dates written"):
        pertq.fit(AMOUNTS, "lognormal", date=days, since=2019)


def test_days_that_would_lie_in_the_future_count_from_1960(losses):
    days = [date.today() - timedelta(90 * i) for i in range(40)]
    found = losses(table(date=[(day - date(1960, 1, 1)).days for day in days], loss=AMOUNTS))
    assert found.dates[:, 0].tolist() == [day.year for day in days]


def test_footnotes(losses):
    found = losses("loss,year|R 10,2020|R 250[1],2021|R 7*,2021||Source: annual report")
    assert found.amounts.tolist() == [10, 250, 7]
    with pytest.raises(pertq.InputError, match="not an amount"):
        losses("loss,year|10,2020|see below|250,2021|7,2021|8,2021")


def test_yearly_totals_and_codes_for_unknown_get_a_warning():
    assert "one row" in pertq.fit(AMOUNTS, "lognormal", date=range(1980, 2020)).warnings[0]
    assert "a code" in pertq.fit(AMOUNTS + [9_999_999] * 3, "lognormal").warnings[0]
