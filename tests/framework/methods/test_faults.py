"""Kinds of model that once got a wrong answer or none, each against a value from elsewhere."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

from pertq import AccuracyError, AccuracyWarning, Compound, Cover, Portfolio
from pertq.methods.inversion.local import Local
from pertq.methods.totals import joint

with (Path(__file__).parents[2] / "reference/faults.csv").open() as file:
    ROWS = list(csv.DictReader(file))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["kind"])
def test_reference(row):
    found = eval(row["call"], {"Compound": Compound, "Cover": Cover, "Portfolio": Portfolio})
    assert found == approx(float(row["right"]), rel=float(row["tolerance"]), abs=0)


def erlang_tail(x, rate, shape=1):
    """Of a Poisson number of gamma(shape, 1) losses."""
    n = np.arange(1, int(rate + 12 * rate**0.5 + 40))
    return stats.poisson.pmf(n, rate) @ special.gammaincc(shape * n, x)


def erlang_quantile(alpha, rate, shape=1):
    top = 3 * shape * (rate + 30)
    return optimize.brentq(lambda x: erlang_tail(x, rate, shape) - (1 - alpha), 0, top, xtol=1e-12)


@pytest.mark.parametrize("rate", [150, 3000, 20_000])
@pytest.mark.parametrize("terms", [(0, 5), (3, 4)])
def test_annual_terms_that_are_used_up_every_year(rate, terms):
    net = Compound("exponential(1)", f"poisson({rate})").net(Cover(0.5, 2, *terms))
    for alpha in 0.01, 0.999:
        found, x = net.estimate(alpha), erlang_quantile(alpha, rate) - terms[1]
        assert abs(found.value - x) <= found.error <= 1e-3 * x
    assert net.sf(x) == approx(0.001, rel=1e-3)
    excess = integrate.quad(erlang_tail, x + terms[1], 2 * x, (rate,), points=[1.1 * x])[0]
    assert net.stop_loss(x) == approx(excess, rel=1e-4)


@pytest.mark.parametrize("limit", [30, 1e15])
def test_a_narrow_cell_beside_a_wide_one(limit):
    """Of one exponential loss, min(L, 1) is kept. A lattice up to the limit would not see it."""
    small = Compound("exponential(1)", "fixed(1)").net(Cover(0, np.inf, 1, limit))
    book = Portfolio({"small": small, "large": ("exponential(1)", "fixed(4000)")})
    x, law = book.quantile(0.9), stats.gamma(4000)
    body = integrate.quad(lambda y: np.exp(-y) * law.sf(x - y), 0, 1)[0]
    assert body + np.exp(-1) * law.sf(x - 1) == approx(0.1, rel=2e-4)
    weighted = integrate.quad(lambda y: y * np.exp(-y) * law.pdf(x - y), 0, 1)[0]
    density = integrate.quad(lambda y: np.exp(-y) * law.pdf(x - y), 0, 1)[0]
    capped = np.exp(-1) * law.pdf(x - 1)
    due = (weighted + capped) / (density + capped)
    assert book.contributions(0.9)["small"] == approx(due, abs=1e-5 * x)


@pytest.mark.parametrize("alpha", [0.5, 0.9, 0.995])
def test_the_contributions_of_the_manuals_book_add_up_and_match_a_simulation(alpha):
    capped = Compound("pareto(1.5, 100k)", "poisson(8)").net("cover(annual_deductible=10m)")
    book = Portfolio({"property": capped, "motor": ("gamma(2, 5k)", "poisson(300)")})
    parts = book.contributions(alpha, "shortfall")
    assert sum(parts.values()) == approx(book.shortfall(alpha), rel=1e-9)
    rng, size = np.random.default_rng(0), 400_000
    year = np.repeat(np.arange(size), rng.poisson(8, size))
    own = np.bincount(year, 1e5 * (1 + rng.pareto(1.5, len(year))), size).clip(max=1e7)
    motor = rng.gamma(2 * rng.poisson(300, size), 5e3)
    worst = np.argsort(own + motor)[round(alpha * size) :]
    assert list(parts.values()) == approx([own[worst].mean(), motor[worst].mean()], rel=0.01)


@pytest.mark.parametrize("x", [1e9, 1e12, 1e15, 1e23, 1e200])
def test_a_limited_mean_at_a_very_large_limit(x):
    light = Compound("gamma(2, 100)", "negbin(r=2, mean=3)")
    assert light.limited_mean(x) == approx(600, rel=1e-6)
    assert light.net(Cover(100, 100, 50)).limited_mean(x) == approx(
        light.net(Cover(100, 100, 50)).mean(), rel=1e-6
    )
    # The total of 5 Lévy losses is levy(25), whose mean is infinite.
    z = (25 / (2 * x)) ** 0.5
    due = x * special.erf(z) + 25 * (np.exp(-z * z) / (np.pi**0.5 * z) - special.erfc(z))
    assert Compound("levy(1)", "fixed(5)").limited_mean(x) == approx(due, rel=1e-6)


def test_the_variance_of_a_total_that_hardly_varies():
    model = Compound("constant(1m)", "poisson(2000)")
    n = np.arange(1500, 2500)
    chances, kept = stats.poisson.pmf(n, 2000), 1e6 * np.minimum(n, 1830)
    due = chances @ (kept - chances @ kept) ** 2
    assert model.net(Cover(0, np.inf, 1830e6, 1e15)).variance() == approx(due, rel=1e-5)


def test_a_sliver_of_an_event_tables_quantile_is_exact_or_comes_with_a_warning():
    """With at most two events in a year, every pair can be listed."""
    losses = np.random.default_rng(1).lognormal(14, 1, 3000)
    model = Compound(losses, "fixed(2)")
    x = np.quantile(np.add.outer(losses, losses), 0.99, method="inverted_cdf")
    half = model.ceded(Cover(annual_deductible=x / 2)).estimate(0.99)
    assert abs(half.value - x / 2) <= half.error <= 1e-5 * half.value
    with pytest.warns(AccuracyWarning, match="known only as .* ±"):
        sliver = model.ceded(Cover(annual_deductible=x - 2000)).estimate(0.99)
    assert abs(sliver.value - 2000) <= sliver.error


def test_unround_atoms_under_a_copula():
    """At one level for both, the first loss comes in 1% of years and the second in 4%."""
    cells = {"a": ("constant(1234.567)", "binomial(1, 0.01)")}
    cells["b"] = ("discrete([3.1415926, 271828.18], [1, 1])", "binomial(1, 0.08)")
    book = Portfolio(cells, "gaussian(1)")
    for x, reaching, passing in [(271828.18, 0.04, 0.01), (3.1415926, 0.08, 0.04)]:
        assert (book.sf(x, inclusive=True), book.sf(x)) == approx((reaching, passing), rel=0.02)


def test_two_contagions_in_one_portfolio():
    """Under contagion, Poisson cells of one severity are one cell with a negbin count."""
    sevs = "lognormal(3, 1)", "pareto(4.5, 30)"
    groups = {
        sev: Portfolio({"a": (sev, "poisson(2)"), "b": (sev, "poisson(3)")}, f"contagion({c})")
        for sev, c in zip(sevs, (0.5, 0.1), strict=True)
    }
    plain = {"plain": Compound("gamma(2, 20)", "counts([0.5, 0.2, 0.3])")}
    book = Portfolio(groups | plain)
    same = {sev: (sev, f"negbin(r={r}, mean=5)") for sev, r in zip(sevs, (2, 10), strict=True)}
    same = Portfolio(same | plain)
    for ask in [
        lambda m: m.quantile([0.5, 0.999]),
        lambda m: [m.variance(), m.skewness(), m.largest().quantile(0.99)],
        lambda m: list(m.contributions(0.99).values()),
        lambda m: list(m.standalone(0.99).values()),
        lambda m: m.premium(Cover(30, 50, reinstatements=[1])),
    ]:
        assert ask(book) == approx(ask(same), rel=1e-5)
    cover = Cover(30, 50, 20, 100)
    assert book.net(cover).quantile(0.99) == approx(same.net(cover).quantile(0.99), rel=1e-3)
    assert np.mean(book.sample(100_000) > same.quantile(0.9)) == approx(0.1, abs=0.004)


@pytest.mark.parametrize("shapes", [(2, 30), (0.5, 3), (1, 7), (6, 1.5)])
def test_scipys_beta_near_zero(shapes):
    law = stats.beta(*shapes, scale=2e7)
    x = Compound(f"scipy.beta({shapes[0]}, {shapes[1]}, scale=2e7)", "fixed(2)").quantile(0.995)
    tail = integrate.quad(lambda q: law.sf(x - law.isf(q)), 0, 1, points=[1e-3, 0.01, 0.1])[0]
    assert tail == approx(0.005, rel=1e-4)


def test_a_refusal_advises_a_less_extreme_level_only_at_an_extreme_one():
    """The median lies in the gap between two humps, where rounding alone decides it."""
    humps = Compound("exponential(1)", "mixedpoisson(discrete([1000, 4000], [1, 1]))")
    with pytest.raises(AccuracyError) as refusal:
        humps.quantile(0.5)
    assert "extreme" not in str(refusal.value)
    with pytest.raises(AccuracyError, match="try a less extreme level"):
        Compound("exponential(1)", "poisson(3)").quantile(1 - 1e-16)


def test_a_step_along_a_polynomial_whose_last_terms_were_rounded_to_zero():
    """The tail is exp(-8 step), and the polynomial's root is 2e-4 off."""
    taylor = np.append((-8.0) ** np.arange(8) / special.factorial(np.arange(8)), [0, 0])
    step, error, _ = Local(1.0, 1.0, 0.0, 0.0, taylor).root(np.exp(-8 * 0.18))
    assert 1e-5 < abs(step - 0.18) < 10 * error


@pytest.mark.parametrize("seed", range(4))
def test_several_levels_of_a_portfolio_at_once(seed):
    """Cells of exponential losses with one p make one negbin count."""
    rng, levels, n = (
        np.random.default_rng(seed),
        np.array([0.9, 0.99, 0.995, 0.9999]),
        np.arange(1, 999),
    )
    for *r, p in rng.uniform([0.5, 0.5, 0.1], [6, 6, 0.6], (25, 3)):
        cells = {i: ("exponential(1)", f"negbin({own}, {p})") for i, own in enumerate(r)}
        x = Portfolio(cells).quantile(levels)
        tails = stats.nbinom.pmf(n, sum(r), p) @ special.gammaincc(n[:, None], x)
        assert tails == approx(1 - levels, rel=1e-5)


@pytest.mark.parametrize("rate", [300, 1000, 20_000])
def test_the_price_of_a_cover_that_is_exhausted_every_year(rate):
    model = Compound("pareto(1.5, 100k)", f"poisson({rate})")
    for cover, most in [
        ("cover(100k, 1m, reinstatements=[1, 1])", 3e6),
        ("cover(annual_limit=20m)", 2e7),
    ]:
        price = model.price(cover)
        assert (price.expected_loss, price.standard_deviation) == approx((most, 0), abs=1e-6 * most)


def test_a_skewness_without_digits_comes_with_a_warning():
    rare = Compound("exponential(1)", "poisson(20)").ceded(Cover(annual_deductible=80))
    nearly_fixed = Compound("pareto(1.5, 100k)", "poisson(200)").ceded(Cover(annual_limit=2e7))
    unseen = Compound("exponential(1)", "poisson(20)").ceded(Cover(0, np.inf, 100, 10))
    for total in rare, nearly_fixed, unseen:
        with pytest.warns(AccuracyWarning):
            total.skewness()


def test_the_moments_under_a_deductible_that_is_never_reached():
    net = Compound("lognormal(10, 1)", "poisson(1)").net("cover(250k, annual_deductible=20m)")
    assert (net.variance(), net.skewness()) == approx((np.exp(22), np.exp(1.5)), rel=1e-4)


def test_a_probability_far_below_the_least_loss():
    capped = Compound("uniform(1m, 2m)", "poisson(0.4)").net(Cover(annual_deductible=3e6))
    book = Portfolio({"capped": capped, "plain": ("uniform(5m, 9m)", "poisson(0.3)")})
    assert book.sf([1e-3, 1]) == approx(-np.expm1(-0.7), rel=1e-6)


def test_a_limited_mean_never_exceeds_the_mean():
    assert Compound("gamma(2, 5k)", "poisson(300)").limited_mean(5e6) <= 3e6 * (1 + 1e-14)


def test_a_heavy_tail_beyond_a_remote_term_is_not_taken_for_nothing():
    """So far out the total is one Pareto loss, of which there are two a year."""
    cells = {"a": ("pareto(1.5, 1e5)", "poisson(2)"), "b": ("gamma(2, 1e4)", "poisson(30)")}
    beyond = Portfolio(cells, "gaussian(0.3)").net(Cover(annual_limit=1e15))
    assert (beyond.mean(), beyond.variance()) == approx((4, np.inf), rel=1e-3)
    net = Compound("pareto(2.05, 1e5)", "poisson(2)").net("cover(1m, 4m, reinstatements=[1])")
    with pytest.raises(AccuracyError, match="years too rare to resolve"):
        net.net(Cover(annual_limit=1e15)).variance()


def test_a_scipy_formula_that_overflows_far_out():
    mean = 3e5 * 2 / 2.1 * special.beta(3 / 2.1, 1.1 / 2.1)
    model = Compound("scipy.mielke(2, 2.1, scale=1e5)", "poisson(3)")
    assert model.mean() == approx(mean)
    assert model.severity.cdf(1e300) == 1


def test_a_net_quantile_that_no_lattice_resolves_stays_between_its_fences(monkeypatch):
    monkeypatch.setattr(joint, "JOINT", joint.JOINT[:1])
    net = Compound("exponential(1)", "poisson(20000)").net(Cover(1, 1, 4700, 3))
    found, gross = net.estimate(0.995), erlang_quantile(0.995, 20000)
    assert gross - 3.001 <= found.value <= gross + 0.001 and found.error < 3.1


@pytest.mark.parametrize("limit", [1e4, 1e7, 1e15])
def test_a_premium_on_an_event_table_under_a_limit_that_stands_for_none(limit):
    losses = np.random.default_rng(0).lognormal(3, 1, 200)
    layer = (losses - 10).clip(0)
    due = (np.add.outer(layer, layer) - 30).clip(0).mean()
    assert Compound(losses, "fixed(2)").premium(Cover(10, limit, 30)) == approx(due, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sev", "freq", "cover", "due"),
    [
        (
            "[18, 127, 128], [33, 1, 22]",
            "negbin(r=15.3, mean=32.3)",
            Cover(0, 153, 0, 459, 0.75),
            3865.75,
        ),
        (
            "[17, 30, 31], [1, 8, 24]",
            "zeromodified(poisson(47.4), 0.5)",
            Cover(16, 1e15, 178, 713, 0.25),
            1767.75,
        ),
    ],
)
def test_a_net_whose_atoms_come_in_clusters(sev, freq, cover, due):
    """The right values are from the exact oracle of the sweep over compositions."""
    assert Compound(f"discrete({sev})", freq).net(cover).quantile(0.995) == approx(due, rel=1e-3)
