import json

import numpy as np
import pytest
from scipy import stats

import pertq
from pertq.cli.main import main
from plugin_kit import ROOT, example, installed

EXAMPLE = str(ROOT / "docs" / "examples" / "losses.csv")


def inner(severity):
    return severity.parameters["sev"] if severity.name == "truncated" else severity


@pytest.mark.parametrize("name", ["danishuni.csv", "DanishFireData_univariate.txt"])
def test_the_published_danish_fits(public_losses, name):
    for threshold, used, xi, scale in [(10, 109, 0.49698, 6.97545), (20, 36, 0.68415, 9.63510)]:
        result = pertq.fit(public_losses / name, "gpd", threshold=threshold)
        expected = {"xi": xi, "scale": scale, "loc": threshold}
        assert result.severity.parameters == pytest.approx(expected, rel=2e-5)
        assert (result.used, result.frequency.mean()) == (used, pytest.approx(used / 11))
    result = pertq.fit(public_losses / name, "lognormal")
    assert result.severity.parameters == pytest.approx(
        {"mu": 0.786950, "sigma": 0.716555}, abs=1e-6
    )
    best = result.ranking[0]
    assert (round(best.ks, 4), round(best.ad, 4), round(best.aic)) == (0.1375, 87.1933, 8120)


def test_the_danish_files_agree(public_losses):
    files = [
        ("danishuni.csv", None),
        ("DanishFireData_univariate.txt", None),
        ("danishmulti.csv", "total"),
    ]
    fits = [
        pertq.fit(public_losses / name, "lognormal", threshold=1, tail=10, amount=amount)
        for name, amount in files
    ]
    assert fits[0].quantile == fits[1].quantile == pytest.approx(fits[2].quantile, rel=1e-5)
    assert fits[0].severity.parameters["tail"] == 109 / 2167
    assert fits[0].severity.parameters["upper"].parameters["xi"] == pytest.approx(0.49698, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "threshold", "used", "years"),
    [("secura.csv", 1_200_000, 371, 14), ("norwegianfire.csv", 500, 9181, 21)],
)
def test_public_files_need_only_a_threshold(public_losses, name, threshold, used, years):
    result = pertq.fit(public_losses / name, threshold=threshold)
    assert (result.used, result.frequency.mean()) == (used, pytest.approx(used / years))
    assert used / years * threshold < result.quantile < np.inf


@pytest.mark.parametrize(
    ("spec", "threshold"),
    [
        ("levy(3e5)", 2e5),
        ("lognormal(10, 2)", 5000),
        ("pareto(1.4, 20000)", 20000),
        ("gpd(0.6, 0.007, 0.01)", 0.01),
        ("gpd(-0.3, 7, 10)", 10),
        ("weibull(0.6, 1e9)", 1e8),
        ("gamma(3, 50)", 60),
        ("burr(2, 0.8, 5000)", 1500),
        ("loglogistic(1.7, 1000)", 300),
        ("loggamma(3, 1.5, 100)", 130),
        pytest.param("gandh(50, 10, 1.2, 0.15)", 40, marks=pytest.mark.slow),
    ],
)
def test_parameters_are_recovered_from_truncated_samples(spec, threshold):
    true = pertq.severity(spec)
    losses = true.isf(np.random.default_rng(3).uniform(0, true.sf(threshold), 200_000))
    found = inner(pertq.fit(losses, true.name, threshold=threshold).severity)
    assert found.parameters == pytest.approx(true.parameters, rel=0.06)
    assert (
        np.log(found.pdf(losses) / found.sf(threshold)).sum()
        >= np.log(true.pdf(losses) / true.sf(threshold)).sum()
    )


def test_closed_form_estimates_and_statistics():
    losses = np.random.default_rng(0).lognormal(3, 1.2, 300)
    result, logs = pertq.fit(losses), np.log(losses)
    assert [c.aic for c in result.ranking if c.aic] == sorted(
        c.aic for c in result.ranking if c.aic
    )
    found = next(c for c in result.ranking if c.family == "lognormal")
    assert found.severity.parameters == pytest.approx(
        {"mu": logs.mean(), "sigma": logs.std()}, 1e-7
    )
    law = stats.lognorm(logs.std(), scale=np.exp(logs.mean()))
    assert found.ks == pytest.approx(stats.kstest(losses, law.cdf).statistic, rel=1e-5)
    assert found.aic == pytest.approx(4 - 2 * law.logpdf(losses).sum())
    assert (result.frequency, result.quantile) == (None, None)


def test_a_three_hook_plugin_fits_like_its_built_in_twin():
    losses = 500 * np.random.default_rng(1).pareto(1.5, 2000)
    shape, _, scale = stats.genpareto.fit(losses, floc=0)
    with installed(lomax=example("lomax")):
        found = pertq.fit(losses, "lomax").severity.parameters
    assert found == pytest.approx({"a": 1 / shape, "scale": scale / shape}, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "family", "count"),
    [("truncated(lognormal(3, 1.8), lower=10)", "lognormal", 300), ("gpd(0.5, 7, 10)", "gpd", 110)],
)
def test_the_interval_covers_at_about_its_rate(spec, family, count, monkeypatch):
    monkeypatch.setattr("pertq.fitting.bootstrap.predictive_quantile", lambda *_: None)  # for speed
    rng, covered, true = np.random.default_rng(0), 0, pertq.severity(spec)
    truth = pertq.quantile(0.999, true, f"poisson({count / 10})")
    for seed in range(100):
        losses = true.isf(rng.random(rng.poisson(count)))
        result = pertq.fit(losses, family, threshold=10, years=10, bootstrap=300, seed=seed)
        covered += result.interval[0] < truth < result.interval[1]
    assert 88 <= covered < 100  # a binomial(100, 0.95) is outside seven times in a thousand


def test_the_interval_is_seeded():
    def interval(seed):
        return pertq.fit(EXAMPLE, "gpd", threshold=1e4, bootstrap=50, seed=seed).interval

    assert interval(1) == interval(1) != interval(2)
    assert "rough" in pertq.fit(EXAMPLE, "gpd", threshold=1e4, bootstrap=50).notes[-1]


def test_what_is_left_out_is_counted_and_the_threshold_itself_is_kept():
    result = pertq.fit(
        [np.nan, 0, -3, -4, 9.99, 10, 10, 12, 20, 50], "pareto", threshold=10, years=2
    )
    assert result.left_out == {"blank": 1, "zero": 1, "negative": 2, "below the threshold": 1}
    assert result.severity.parameters["a"] == pytest.approx(5 / np.log(1.2 * 2 * 5))
    assert str(result.frequency) == "poisson(lam=2.5)"
    assert "too few" in result.notes[-1]


PARETO_LIKE = 10 * np.exp(np.random.default_rng(2).gamma(0.7, 1, 400))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"losses": [1, 2, 3]}, "too few losses"),
        ({"losses": [5] * 20, "severity": "gamma"}, "some spread"),
        ({"losses": PARETO_LIKE, "severity": "lognormal", "threshold": 10}, "no interior maximum"),
        ({"losses": PARETO_LIKE, "tail": 1e9}, "the tail from .*too few"),
        ({"losses": PARETO_LIKE, "threshold": 20, "tail": 15}, "tail must be .*above"),
        ({"losses": PARETO_LIKE, "threshold": -1}, "threshold"),
        ({"losses": PARETO_LIKE, "years": 0}, "years"),
        ({"losses": PARETO_LIKE, "bootstrap": 1e9}, "bootstrap"),
        ({"losses": PARETO_LIKE, "severity": "layer"}, "cannot be fitted"),
        ({"losses": PARETO_LIKE, "severity": "lognormel"}, "did you mean"),
        ({"losses": ["a"]}, "losses"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.fit(**arguments)


def test_groups_go_to_a_table_that_run_reads(tmp_path, capsys):
    options = ["--severity", "gpd", "--threshold", "10000", "--by", "LINE", "--bootstrap", "0"]
    assert main(["fit", EXAMPLE, *options, "--json", "-o", str(tmp_path / "fitted.xlsx")]) == 0
    records, rows = json.loads(capsys.readouterr().out), pertq.run(tmp_path / "fitted.xlsx").rows
    assert {r["name"]: r["used"] for r in records} == {"fraud": 331, "systems": 154}
    assert [row["quantile"] for row in rows] == pytest.approx([r["quantile"] for r in records])


def test_the_plots_show_the_losses_against_the_fit():
    result = pertq.fit(EXAMPLE, "pareto", threshold=1e5)
    tail, qq = result.plot().axes
    assert len(tail.lines[0].get_xdata()) == result.used
    largest = 1e5 * (0.5 / result.used) ** (-1 / result.severity.parameters["a"])
    assert qq.lines[0].get_xdata().max() == pytest.approx(largest)
