"""Limits, thresholds of each loss, periods and inflation, against independent likelihoods."""

import json
from datetime import date

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import pertq
from pertq.cli.main import main
from pertq.fitting.predictive import predictive_quantile, quantiles_of
from pertq.fitting.progress import silent
from pertq.model import total_of
from pertq_excel.functions import PERTFIT


def policies(size=1500):
    rng = np.random.default_rng(0)
    losses = rng.lognormal(8, 1.3, size)
    thresholds, limits = rng.choice([0, 500, 2500], size), rng.choice([8e3, 4e4, np.inf], size)
    seen = losses >= thresholds
    return np.minimum(losses, limits)[seen], thresholds[seen], limits[seen]


def best(log_likelihood, start):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 3000}
    found = optimize.minimize(
        lambda p: -log_likelihood(*p), start, (), "Nelder-Mead", options=options
    )
    return found.x, -found.fun


def test_a_censored_fit_agrees_with_scipy():
    losses = 900 * np.random.default_rng(1).weibull(0.7, 400)
    data = stats.CensoredData.right_censored(np.minimum(losses, 2000), losses >= 2000)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    for given in (losses, np.minimum(losses, 2000)):
        found = pertq.fit(given, "weibull", limit="2k").severity.parameters
        assert found == approx({"shape": shape, "scale": scale}, rel=1e-4)


def test_each_loss_has_its_own_threshold_and_limit():
    x, thresholds, limits = policies()

    def log_likelihood(mu, sigma):
        law = stats.lognorm(sigma, scale=np.exp(mu))
        return (np.where(x < limits, law.logpdf(x), law.logsf(x)) - law.logsf(thresholds)).sum()

    point, top = best(log_likelihood, [8, 1])
    result = pertq.fit(x, "lognormal", threshold=thresholds, limit=limits, years=1, bootstrap=200)
    assert list(result.severity.parameters.values()) == approx(point, rel=1e-6)
    assert result.ranking[0].aic == approx(4 - 2 * top)
    reach = stats.lognorm.sf(thresholds, point[1], scale=np.exp(point[0]))
    assert result.frequency.mean() == approx((1 / reach).sum())
    truth = pertq.quantile(0.999, "lognormal(8, 1.3)", "poisson(1500)")
    assert result.interval[0] < truth < result.interval[1]
    assert result.warnings == []
    assert result.plot().axes[0].lines[0].get_ydata().max() == approx(1, abs=0.01)


def test_a_splice_with_limits_and_thresholds_on_both_sides():
    x, thresholds, limits = policies(600)
    thresholds[x > 30_000] = 12_000

    def log_likelihood(mu, sigma, xi, scale, logit):
        body, tail = stats.lognorm(sigma, scale=np.exp(mu)), stats.genpareto(xi, 1e4, 1e4 * scale)
        share, part = special.expit(logit), special.expit(-logit) / body.cdf(1e4)

        def sf(x):
            return np.where(x < 1e4, 1 - part * body.cdf(x), share * tail.sf(x))

        pdf = np.where(x < 1e4, part * body.pdf(x), share * tail.pdf(x))
        return np.log(np.where(x < limits, pdf, sf(x)) / sf(thresholds)).sum()

    result = pertq.fit(x, "lognormal", threshold=thresholds, limit=limits, tail=1e4)
    p = result.severity.parameters
    xi, scale, _ = p["upper"].parameters.values()
    point = np.r_[[*p["body"].parameters.values()], xi, scale / 1e4, special.logit(p["tail"])]
    assert result.ranking[0].aic == approx(10 - 2 * log_likelihood(*point))
    for step in np.r_[np.eye(5), -np.eye(5)] * 1e-3:
        assert log_likelihood(*point + step) < log_likelihood(*point)


def test_inflation_restates_amounts_and_their_threshold():
    rng = np.random.default_rng(2)
    years = np.repeat(np.arange(2011, 2021), 400)
    factors, real = 1.08 ** (2020 - years), 1000 * rng.random(4000) ** (-1 / 1.5)
    result = pertq.fit(real / factors, "pareto", threshold=1000, date=years, inflation="8%")
    seen = real >= 1000 * factors
    a = seen.sum() / np.log(real / (1000 * factors))[seen].sum()
    assert result.severity.parameters == approx({"a": a, "scale": 1000})
    assert result.frequency.mean() == approx(400, rel=0.04)
    assert result.warnings == []


DAYS = np.arange("2018-01-01", "2023-01-01", 10, dtype="datetime64[D]")
AMOUNTS = np.random.default_rng(3).lognormal(5, 1, len(DAYS))


@pytest.mark.parametrize(
    ("since", "until", "first", "end"),
    [
        (2020, None, "2020-01-01", "2023-01-01"),
        ("2019-07", 2021, "2019-07-01", "2022-01-01"),
        (date(2018, 1, 11), "30 Jan 2019", "2018-01-11", "2019-01-31"),
    ],
)
def test_since_and_until_choose_the_losses_and_the_period(since, until, first, end):
    result = pertq.fit(AMOUNTS, "lognormal", date=DAYS, since=since, until=until)
    first, end = np.datetime64(first), np.datetime64(end)
    inside = (first <= DAYS) & (end > DAYS)
    assert result.severity.parameters["mu"] == approx(np.log(AMOUNTS[inside]).mean())
    assert result.left_out["outside the period"] == (~inside).sum()
    length = (end - first).astype(int) / 365.25
    assert result.frequency.mean() == approx(inside.sum() / length, rel=2e-3)


def test_dates_and_groups_may_be_arrays():
    for dates in (DAYS, DAYS.astype("datetime64[ns]"), DAYS.tolist(), DAYS.astype(str)):
        assert pertq.fit(AMOUNTS, "gamma", date=dates).frequency.mean() == len(DAYS) / 5
    groups = np.arange(len(DAYS)) % 2
    fits = pertq.fit(AMOUNTS, "lognormal", date=[None, *DAYS[1:]], by=groups)
    assert fits[1].severity.parameters["mu"] == approx(np.log(AMOUNTS[1::2]).mean())
    assert fits[0].frequency.mean() == 92 / 5


def test_years_always_settle_the_period(tmp_path):
    result = pertq.fit(AMOUNTS, "lognormal", date=DAYS, years=1)
    assert str(result.frequency) == f"poisson(lam={len(DAYS)})"
    assert "the dates run from 2018 to 2022" in result.warnings[0]
    rows = [f"{2001 + i % 3},{2005 + i % 4},{x}" for i, x in enumerate(AMOUNTS)]
    (tmp_path / "two.csv").write_text("\n".join(["year paid,year closed,loss", *rows]))
    assert pertq.fit(tmp_path / "two.csv", "gamma", years=3).frequency.mean() == 61


def test_the_dispersion_never_jumps():
    years = np.repeat([2020, 2021, 2022, 2023], [11, 9, 10, 10])
    fits = [
        pertq.fit(AMOUNTS[:40], "pareto", date=years, years=y) for y in np.arange(4.0, 5.1, 0.02)
    ]
    ratios = np.array([fit.frequency.variance() / fit.frequency.mean() for fit in fits])
    assert (ratios[0], ratios[50]) == approx((1, np.var([11, 9, 10, 10, 0], ddof=1) / 8))
    assert abs(np.diff(ratios)).max() < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": DAYS[:9]}, "date has 9 values for 183 losses"),
        ({"date": "day"}, "names a column"),
        ({"date": ["soon"] * 183}, r"date\[0\]: 'soon'"),
        ({"limit": ["a"] * 183}, "limit must be a number"),
        ({"limit": 5, "threshold": 10}, "limit must be .*above"),
        ({"limit": 1}, "at their limit"),
        ({"threshold": -AMOUNTS}, "threshold must be"),
        ({"since": 2019}, "need dates"),
        ({"date": DAYS, "inflation": 3}, "write 3%"),
        ({"date": DAYS, "since": 2030}, "no loss lies"),
        ({"date": DAYS, "since": 2021, "until": 2020}, "after until"),
        ({"date": DAYS, "since": "01/02/2020"}, "ambiguous"),
        ({"date": [2020] * 183, "since": "2020-06"}, "too coarse"),
        ({"severity": "empirical"}, "give --tail"),
        ({"severity": "uniform"}, "cannot be fitted"),
        ({"severity": "discrete"}, "cannot be fitted"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.fit(AMOUNTS, **{"severity": "lognormal"} | options)


def test_the_default_ranking_keeps_its_families():
    ranked = " ".join(sorted(c.family for c in pertq.fit(AMOUNTS).ranking))
    assert ranked == "burr gamma gandh gpd levy loggamma loglogistic lognormal pareto weibull"


def test_a_gamma_fits_past_the_underflow_of_its_density():
    losses = np.r_[np.random.default_rng(0).gamma(2, 100, 20_000), 3e7, 5e7]
    shape, _, scale = stats.gamma.fit(losses, floc=0)
    assert losses.max() / scale > 1000
    found = pertq.fit(losses, "gamma").severity.parameters
    assert found == approx({"shape": shape, "scale": scale}, rel=1e-5)


def test_a_round_tail_and_its_neighbours():
    losses = np.round(np.random.default_rng(4).pareto(1.6, 2000) * 3000, -2) + 100
    result = pertq.fit(losses, "lognormal", tail=5000, years=4)
    assert (losses == 5000).sum() > 3
    assert len(result.tails) >= 4
    for choice in result.tails:
        xi, _, _ = stats.genpareto.fit(
            losses[losses >= choice.tail], 0.5, floc=choice.tail, scale=5e3
        )
        assert (choice.used, choice.xi) == ((losses >= choice.tail).sum(), approx(xi, abs=1e-3))
    alone = pertq.fit(losses, "lognormal", tail=result.tails[0].tail, years=4)
    assert result.tails[0].quantile == approx(alone.quantile, rel=1e-4)


@pytest.mark.parametrize(("alpha", "rate"), [(0.999, 20), (0.99, 0.012), (0.99, 2000)])
def test_the_predictive_quantile_is_that_of_the_mean_tail(alpha, rate):
    rng = np.random.default_rng(0)
    severities = pertq.severity("lognormal", 0, rng.normal(1.5, 0.15, 12))
    models = pertq.Compound(severities, pertq.frequency("poisson", rate * rng.gamma(9, 1 / 9, 12)))
    with np.errstate(all="ignore"):
        x = predictive_quantile(total_of(models), models.quantile(alpha), alpha, silent)
    assert models.sf(x).mean() == approx(1 - alpha, rel=3e-3)


@pytest.mark.parametrize("rate", [0.0005, 2, 50])
def test_the_replicates_quantiles_have_three_digits(rate):
    body = pertq.severity("pareto", 0.7, 10)
    tails = pertq.severity("gpd", np.linspace(-0.6, 1.2, 19), 140, 150)
    severities = pertq.severity("spliced", body, tails, threshold=150, tail=0.05)
    models = pertq.Compound(severities, pertq.frequency("poisson", rate))
    rough = quantiles_of(total_of(models), 0.999, silent)
    assert rough == approx(models.quantile(0.999), rel=1e-3)


@pytest.mark.parametrize(("size", "options"), [(150, []), (4000, []), (900, ["--inflation", "5%"])])
def test_an_empirical_body_goes_to_a_table_that_runs(tmp_path, capsys, size, options):
    losses = 100 + np.random.default_rng(0).pareto(2, size) * 1000
    rows = [f"{2019 + i % 5},{x}" for i, x in enumerate(losses)]
    (tmp_path / "in.csv").write_text("\n".join(["year,loss", *rows]))
    table = tmp_path / ("it's.xlsx" if options else "out.csv")
    options = [*options, "--threshold", "100", "--tail", "1500", "--bootstrap", "0", "--json"]
    assert (
        main(["fit", f"{tmp_path}/in.csv", "--severity", "empirical", *options, "-o", f"{table}"])
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert pertq.run(table).rows[0]["quantile"] == approx(record["quantile"], rel=1e-6)
    assert len(list(tmp_path.iterdir())) == 2 + (size > 150)
    if "--inflation" not in options:
        assert pertq.severity(record["severity"]).cdf(700) == approx((losses <= 700).mean())


def test_an_empirical_body_is_weighed_against_thresholds_and_limits():
    x, thresholds, limits = policies(6000)
    severity = pertq.fit(x, "empirical", threshold=thresholds, limit=limits, tail=1e4).severity
    at = [300, 1500, 7000, 9000, 20_000]
    assert severity.sf(at) == approx(stats.lognorm(1.3, scale=np.exp(8)).sf(at), abs=0.02)


def test_pertfit_takes_a_tail_and_a_limit(tmp_path, monkeypatch):
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path))
    cells = AMOUNTS[:, None].tolist()
    spec = PERTFIT(cells, "empirical", None, 300)
    assert len(spec) <= 255
    assert pertq.severity(spec).cdf(100) == approx((AMOUNTS <= 100).mean())
    capped = pertq.fit(AMOUNTS, "gamma", limit=400).severity
    assert PERTFIT(cells, "gamma", None, None, 400) == str(capped)
