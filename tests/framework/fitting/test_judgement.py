import json

import numpy as np
import pytest
from scipy import stats

import pertq
from pertq.cli.main import main
from pertq_excel.functions import PERTFIT

EVEN = (np.arange(400) + 0.5) / 400
LOGNORMAL = np.exp(5 + stats.norm.ppf(EVEN))
YEARS = 2011 + np.arange(400) % 10
RISING = np.repeat(np.arange(2011, 2021), [10, 15, 20, 28, 35, 42, 50, 58, 67, 75])


@pytest.mark.parametrize(
    ("losses", "options", "words"),
    [
        (EVEN**-1.2, {"severity": "pareto"}, "infinite mean"),
        (LOGNORMAL, {"severity": "pareto"}, "is a bad fit, up to"),
        (np.r_[LOGNORMAL[1:], 1e5], {}, "too light"),
        (EVEN**-2.5, {"severity": "pareto"}, "out of all proportion"),
        (np.r_[LOGNORMAL[1:], 1e6], {}, "below a year that was observed: the losses of 2020"),
        (np.minimum(LOGNORMAL, 900), {}, "give --limit 900"),
        (np.r_[LOGNORMAL[::2], LOGNORMAL[1::2][20:], [250] * 20], {}, "20 at 250"),
        (LOGNORMAL, {"date": RISING}, "trend"),
        (LOGNORMAL, {"date": np.r_[1991, YEARS[1:]]}, "the 19 years from 1992 have no losses"),
        (
            np.exp(-70 + 8 * stats.norm.isf(EVEN * stats.norm.sf(9))),
            {"threshold": np.exp(2)},
            "drifting",
        ),
        (
            LOGNORMAL[::16],
            {"severity": None, "date": YEARS[:25], "alpha": 0.99999},
            "differ widely",
        ),
    ],
)
def test_each_flaw_is_named_with_a_cure(losses, options, words):
    result = pertq.fit(losses, **{"severity": "lognormal", "date": YEARS} | options)
    assert [warning for warning in result.warnings if words in warning], result.warnings
    assert all("; " in warning for warning in result.warnings)


def test_inflation_is_advised_only_where_it_could_cause_the_trend():
    def trend(losses, **options):
        return next(w for w in pertq.fit(losses, "pareto", **options).warnings if "trend" in w)

    # Counts that grow by 21% a year, of losses with a = 2, call for prices that grow by 10%.
    years = np.repeat(np.arange(2011, 2021), np.round(50 * 1.21 ** np.arange(10)).astype(int))
    losses = (
        100 * np.random.default_rng(0).permutation(np.linspace(1, 0, len(years), False)) ** -0.5
    )
    advice = trend(losses, threshold=100, date=years)
    assert float(advice.split("--inflation: ")[1].split("%")[0]) == pytest.approx(10, abs=0.3)
    steep = (losses / 100) ** 3 * 100
    for amounts, options in [
        (losses, {"date": years}),
        (losses, {"date": 4031 - years, "threshold": 100}),
        (losses, {"date": years, "threshold": 100, "inflation": "1%"}),
        (steep, {"date": years, "threshold": 100}),
        ({"year": years, "CPI-adjusted cost": losses}, {"threshold": 100}),
    ]:
        assert "inflation" not in trend(amounts, **options)


def test_well_behaved_losses_get_none():
    assert pertq.fit(LOGNORMAL, date=YEARS).warnings == []
    assert pertq.fit(np.round(LOGNORMAL, -1), "lognormal", date=YEARS).warnings == []


SPECS = [
    "lognormal(10, 2)",
    "pareto(1.6, 1000)",
    "gpd(0.5, 7)",
    "weibull(0.6, 1e4)",
    "gamma(3, 50)",
    "burr(2, 0.9, 5000)",
    "loglogistic(1.7, 1000)",
    "loggamma(3, 2, 100)",
    "exponential(40)",
    "lomax(2.5, 300)",
]


def test_few_samples_of_a_family_get_a_warning_when_it_is_fitted():
    rng, warned = np.random.default_rng(0), []
    for spec in SPECS * 5:
        true, size = pertq.severity(spec), rng.choice([100, 300, 1000])
        years = rng.integers(2011, 2021, size)
        warned += pertq.fit(true.isf(rng.random(size)), true.name, date=years).warnings[:1]
    assert len(warned) < 0.05 * 50, warned


def test_warnings_reach_the_terminal_the_json_the_table_and_a_cell(tmp_path, capsys):
    losses = np.minimum(LOGNORMAL, 900)
    rows = [f"{year},{x}" for year, x in zip(YEARS, losses, strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(["year,loss", *rows]))
    options = ["--severity", "lognormal", "--bootstrap", "50", "--json", "-o", f"{tmp_path}/o.csv"]
    assert main(["fit", f"{tmp_path}/in.csv", *options]) == 0
    out, err = capsys.readouterr()
    record = json.loads(out)
    warning = record["warnings"][0]
    assert "--limit 900" in warning
    assert f"pertq: warning: {warning}" in err
    assert record["interval"][0] < record["predictive"] < record["interval"][1]
    assert warning in pertq.run(tmp_path / "o.csv").rows[0]["warnings"]
    shown = [["spec", "warnings", 1, 9]]
    [[spec, short, first, none]] = PERTFIT(losses[:, None], "lognormal", None, None, None, shown)
    assert (spec, first, none) == (record["severity"], warning, "")
    assert "looks like a cap" in short


def test_a_long_fit_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("pertq.support.progress.PATIENCE", 0)
    pertq.fit(LOGNORMAL, "gamma", years=1, bootstrap=20, progress=False)
    assert capsys.readouterr().err == ""
    pertq.fit(LOGNORMAL, "gamma", years=1, bootstrap=20)
    assert "fitting: " in capsys.readouterr().err
