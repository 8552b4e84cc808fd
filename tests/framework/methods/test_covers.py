"""Ceded and net totals and premiums, against tables, closed forms and simulation."""

import csv
from itertools import product
from math import exp, factorial
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import pertq
from pertq import Compound, Cover
from random_covers import (
    check_average,
    check_quantiles,
    check_tail,
    paid,
    random_case,
    random_cover,
)

with (Path(__file__).parents[2] / "reference/covers.csv").open() as file:
    ROWS = list(csv.DictReader(file))
MODEL = Compound("lognormal(4.6, 1.2)", "poisson(4)")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["severity"])
def test_reference(row):
    model, cover = Compound(row["severity"], row["frequency"]), row["cover"]
    assert model.ceded(cover).mean() == pytest.approx(float(row["ceded_mean"]), rel=1e-7)
    assert model.premium(cover) == pytest.approx(float(row["premium"]), rel=1e-7)
    found = model.net(cover).estimate(float(row["alpha"]))
    assert abs(found.value - float(row["net_quantile"])) <= found.error <= 1e-3 * found.value


def pareto_classes(attachment, limit, losses, indices, years=1):
    """Poisson classes with these expected losses to the layer."""
    cells = {}
    for loss, a in zip(losses, indices, strict=True):
        each = attachment * ((1 + limit / attachment) ** (1 - a) - 1) / (1 - a)
        cells[str(a)] = f"pareto({a}, {attachment})", f"poisson({years * loss / each})"
    return pertq.Portfolio(cells)


def test_bear_and_nemlick_1990():
    book = pareto_classes(40, 160, [360, 90], [0.9, 0.95])
    first = book.premium(Cover(40, 160, annual_deductible=360)) / 0.75
    assert first / 120 == pytest.approx(1.57555, abs=5e-6)
    fourth = 360 + book.premium(Cover(40, 160, 0.75 * 360, 0.75 * 840)) / 0.75
    assert fourth / 120 == pytest.approx(5.204248, abs=5e-7)
    book = pareto_classes(300, 700, [200, 280, 420], [1.5, 1.3, 1.1], years=3)
    commission = 0.25 * (3600 - book.ceded(Cover(300, 700, share=0.8)).limited_mean(3600))
    assert commission / 45 == pytest.approx(8.238332, abs=5e-7)


def test_other_published_covers():
    sundt = Compound("lomax(1.2, 100)", "poisson(0.5)")
    assert sundt.premium(Cover(0, 100, 100, reinstatements=[1, 1])) == pytest.approx(
        4.31935, abs=5e-6
    )
    notebook = Compound("gpd(0.834, 83.34)", "poisson(0.5)").ceded(Cover(100, 100, 0, 200))
    assert notebook.mean() == pytest.approx(16.88705, abs=5e-6)
    bahnemann = Compound("lognormal(7.6, 2.4)", "negbin(mean=1.2, contagion=0.1)")
    assert bahnemann.premium(Cover(limit=2e6, annual_limit=3e6)) == pytest.approx(
        33998.59, abs=5e-3
    )
    sizes = Compound("discrete([5, 10, 20], [2, 3, 5])", "negbin(r=1, mean=2)")
    assert sizes.premium(Cover(annual_deductible=15)) == pytest.approx(18.80741, abs=5e-6)


def check_exactly(total, values, chances, rel):
    """Every question, against a distribution that is known value by value."""
    values, where = np.unique(np.round(values, 9), return_inverse=True)
    chances = np.bincount(where, chances)
    mean, below = values @ chances, chances.cumsum()
    variance, third = ((values - mean) ** k @ chances for k in (2, 3))
    levels = np.array([0.3, 0.9, 0.999])
    x = values[np.searchsorted(below, levels)]
    excess = (values - x[:, None]).clip(0) @ chances
    assert total.quantile(levels) == pytest.approx(x, rel=1e-9, abs=1e-9)
    assert total.sf(x) == pytest.approx((values > x[:, None]) @ chances, rel=rel, abs=1e-9)
    assert total.sf(x, inclusive=True) == pytest.approx((values >= x[:, None]) @ chances, rel=rel)
    assert total.cdf(x + 0.3) == pytest.approx((values <= x[:, None] + 0.3) @ chances, rel=rel)
    assert total.mean() == pytest.approx(mean, rel=1e-6)
    assert total.limited_mean(x) == pytest.approx(mean - excess, rel=rel, abs=1e-9)
    assert total.shortfall(0.9) == pytest.approx(x[1] + 10 * excess[1], rel=rel)
    assert total.variance() == pytest.approx(variance, rel=rel)
    assert total.skewness() == pytest.approx(third / variance**1.5, rel=10 * rel)


@pytest.mark.parametrize(
    "cover",
    [
        Cover(20, 20, 10, reinstatements=[0]),
        Cover(20, 20, 30, share=0.5),
        Cover(annual_deductible=60, annual_limit=100),
        Cover(20, 50, share=0.8),
    ],
    ids=str,
)
def test_three_sizes_of_loss(cover):
    sizes, rates = np.array([10, 40, 100]), np.array([0.8, 0.5, 0.2])
    counts = np.array(list(product(range(18), range(16), range(13))))
    chances = stats.poisson.pmf(counts, rates).prod(axis=1)
    layer = counts @ (sizes - cover.attachment).clip(0, cover.limit)
    ceded = cover.share * (layer - cover.annual_deductible).clip(0, cover.annual_limit)
    model = Compound.from_events(rates, sizes)
    check_exactly(model.ceded(cover), ceded, chances, 1e-5)
    check_exactly(model.net(cover), counts @ sizes - ceded, chances, 1e-3)


def test_premiums_on_an_event_table():
    """With at most two events in a year, every pair can be listed."""
    losses = np.random.default_rng(0).lognormal(3, 1, 200)
    layer = (losses - np.array([[5], [30]])).clip(0, 40)
    pairs = (layer[:, :, None] + layer[:, None, :]).reshape(2, -1)

    def mean(low, width):
        return sum(p * (c - low).clip(0, width).mean(1) for p, c in [(0.5, layer), (0.25, pairs)])

    found = Compound(losses, "binomial(2, 0.5)").premium(Cover([5, 30], 40, 7, reinstatements=[1]))
    assert found == pytest.approx(mean(7, 80) / (1 + mean(7, 40) / 40), rel=1e-6)
    halved = Compound(
        pertq.severity("scaled", pertq.severity(losses), [1, 0.5]), "binomial(2, 0.5)"
    )
    cover = Cover([5, 15], [40, 20], [7, 3.5], reinstatements=[1])
    assert halved.premium(cover) == pytest.approx(found * [1, 0.5], rel=1e-6)


def test_a_level_past_the_annual_limit_is_never_too_extreme():
    ceded = MODEL.ceded(Cover(annual_limit=[500, 700]))
    assert ceded.quantile(1 - 1e-15).tolist() == [500, 700]


def test_one_loss_under_both_kinds_of_terms():
    """Of one exponential loss, this cover pays what lies between 130 and 180."""
    net = Compound("exponential(100)", "fixed(1)").net(Cover(100, 200, 30, 50))
    levels = np.array([0.5, 0.72, 0.8, 0.84, 0.999])
    loss = -100 * np.log1p(-levels)
    found = net.estimate(levels)
    assert np.all(abs(found.value - (loss - (loss - 130).clip(0, 50))) <= found.error + 1e-12)
    assert net.sf([140, 300]) == pytest.approx(np.exp([-1.9, -3.5]), rel=1e-3)
    assert net.shortfall(0.99) == pytest.approx(100 * np.log(100) + 50, rel=1e-3)


def test_both_kinds_of_terms_with_a_mixed_count():
    """Each loss keeps 2 and puts 1 into the layer, so the net rises with the count."""
    net = Compound("constant(3)", "mixedpoisson(uniform(1, 5))").net(Cover(2, 1, 2, 3))
    due = integrate.quad(lambda rate: stats.poisson.sf(7, rate) / 4, 1, 5)[0]
    assert net.sf(3 * 7 - 3 + 0.5) == pytest.approx(due, rel=1e-6)


def test_annual_terms_on_gamma_sums():
    def tail(x):
        return sum(exp(-3) * 3**n / factorial(n) * stats.gamma.sf(x, n) for n in range(1, 40))

    model = Compound("exponential(1)", "poisson(3)")
    for start, width in [(5, 4), (5, 1e-7), (12, np.inf)]:
        ceded, end = model.ceded(Cover(0, np.inf, start, width)), min(width, 60)
        first = integrate.quad(lambda y, start=start: tail(start + y), 0, end)[0]
        second = integrate.quad(lambda y, start=start: 2 * y * tail(start + y), 0, end)[0]
        assert ceded.mean() == pytest.approx(first, rel=1e-5)
        assert ceded.variance() == pytest.approx(second - first**2, rel=1e-5)


def test_the_price_of_a_layer_that_every_loss_fills():
    model, none = Compound("constant(10)", "poisson(1)"), exp(-1)
    price = model.price(Cover(2, 5, share=0.5, reinstatements=[0.5]), 0.99)
    mean = 2.5 * (none + 2 * (1 - 2 * none))
    premium = mean / (1 + 0.5 * (1 - none))
    deviation = (6.25 * (none + 4 * (1 - 2 * none)) - mean**2) ** 0.5
    expected = [mean, deviation, 1 - none, 1 - 2 * none, premium, premium / 2.5, 40, 35]
    assert list(vars(price).values()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 5, 6, 7, 8, 9, 10, 11])
def test_a_simulation_agrees(seed):
    model, cover, gross, ceded = random_case(np.random.default_rng(seed), 40_000, most=8)
    for total, years in [(model.ceded(cover), ceded), (model.net(cover), gross - ceded)]:
        x = check_quantiles(total, years, [0.9, 0.99])[0]
        check_tail(total, years, 1.0371 * x + 1.013)
        check_average(total.limited_mean(x), years.clip(0, x), x)
        check_quantiles(total, total.sample(20_000, seed), [0.9])


@pytest.mark.parametrize("seed", range(12))
def test_ceded_and_net_add_up_to_the_gross(seed):
    model, cover, _, _ = random_case(np.random.default_rng(100 + seed), 1)
    assert model.ceded(cover).mean() + model.net(cover).mean() == pytest.approx(model.mean(), 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_wider_cover_never_raises_the_net_quantile(seed):
    c = random_cover(np.random.default_rng(seed))
    terms = np.array([c.attachment, c.limit, c.annual_deductible, c.annual_limit, 0.5 * c.share])
    wider = terms[:, None] * np.where(np.eye(5, 6, 1), [[0.5], [2], [0.5], [2], [2]], 1)
    low, high = MODEL.net(Cover(*wider)).estimate(0.99).interval
    assert np.all(low[1:] <= high[0])
    assert low[0] <= MODEL.quantile(0.99)


@pytest.mark.parametrize("empty", [[], Cover(limit=0), Cover(5, 9, 2, 0), Cover(np.inf)], ids=str)
def test_an_empty_cover_changes_nothing(empty):
    assert MODEL.net(empty).estimate(0.999) == MODEL.estimate(0.999)
    if empty:
        assert list(vars(MODEL.price(empty)).values())[:6] == [0] * 6


def test_a_cover_that_is_never_reached_cedes_nothing():
    model = Compound("uniform(0, 10)", "poisson(3)")
    for cover in Cover(10, 5), Cover(20, 5, 1, reinstatements=[1]), Cover(5, 5, 1e6):
        price = model.price(cover)
        assert list(vars(price).values())[:6] == [0] * 6
        assert model.ceded(cover).quantile(0.999) == model.ceded(cover).shortfall(0.999) == 0
        assert price.net_quantile == pytest.approx(price.gross_quantile, rel=1e-4)


def test_an_infinite_mean():
    model = Compound("levy(1)", "fixed(4)")  # the total is levy(16)
    area = integrate.quad(stats.levy(scale=16).sf, 100, 600)[0]
    assert model.premium(Cover(annual_deductible=100, annual_limit=500)) == pytest.approx(
        area, 1e-6
    )
    assert model.premium(Cover(10, 50)) == pytest.approx(
        4 * integrate.quad(stats.levy.sf, 10, 60)[0]
    )
    assert model.premium(Cover(10)) == model.net(Cover(10, 50, 5)).shortfall(0.9) == np.inf
    assert model.net(Cover(10, annual_deductible=5)).mean() < 45


def test_many_quotes_are_one_call():
    terms = (
        [[0], [100], [300]],
        [50, 400, np.inf],
        [[0], [70], [0]],
        [100, np.inf, 900],
        [1, 0.5, 1],
    )
    batch = Cover(*terms)
    singles = [Cover(*row) for row in np.broadcast(*terms)]
    for ask in [
        MODEL.premium,
        lambda cover: MODEL.ceded(cover).quantile(0.99),
        lambda cover: MODEL.ceded(cover).sf(20),
        lambda cover: MODEL.net(cover).mean(),
        lambda cover: MODEL.net(Cover(cover.attachment, cover.limit, share=cover.share)).sf(900),
    ]:
        assert ask(batch).ravel() == pytest.approx(list(map(ask, singles)), rel=2e-6)
    models = Compound(pertq.severity("lognormal", 4.6, [1, 1.2]), "poisson(4)")
    cover = Cover(100, 200, 50, reinstatements=[1])
    assert models.premium(cover)[1] == pytest.approx(MODEL.premium(cover))
    assert models.net(cover).quantile(0.9)[1] == MODEL.net(cover).quantile(0.9)


def test_a_portfolio_puts_all_its_losses_into_the_layer():
    halves = pertq.Portfolio(dict.fromkeys("ab", ("lognormal(4.6, 1.2)", "poisson(2)")))
    cover = Cover(200, 400, 100, reinstatements=[1])
    whole = list(vars(MODEL.price(cover)).values())
    assert list(vars(halves.price(cover)).values()) == pytest.approx(whole, rel=1e-4)


def test_many_small_losses_under_a_layer():
    """Losses of 1 stay out of the layer, so their Poisson count just adds to the rest."""
    book = pertq.Portfolio(
        {"a": ("constant(1)", "poisson(1e5)"), "b": ("constant(5k)", "poisson(1)")}
    )
    net, counts = book.net(Cover(1000, 2000, 1000, 4000)), np.arange(20)
    kept = 5000 * counts - (2000 * counts - 1000).clip(0, 4000)
    low, high = net.estimate(0.99).interval
    below = [
        stats.poisson.cdf(x - kept, 1e5) @ stats.poisson.pmf(counts, 1) for x in (low - 1, high)
    ]
    assert below[0] <= 0.99 <= below[1]


def test_a_tower_is_on_the_same_losses():
    levels = [0.9, 0.999]
    joined = MODEL.net(Cover(100, 900)).quantile(levels)
    assert MODEL.net("cover(100, 400) + cover(500, 500)").quantile(levels) == pytest.approx(joined)
    annual = MODEL.net([Cover(0, np.inf, 900, 100), Cover(0, np.inf, 1000, 500, 0.5)])
    gross = MODEL.quantile(0.999)
    assert annual.quantile(0.999) == pytest.approx(gross - 350)
    with pytest.raises(pertq.InputError, match="overlap"):
        MODEL.net([Cover(100, 400), Cover(300, 400, share=0.5)])
    with pytest.raises(pertq.InputError, match="overlap"):
        MODEL.net([Cover(100, 400), Cover(annual_deductible=900)])


def test_towers_with_annual_terms():
    rng, size = np.random.default_rng(1), 200_000
    year = np.repeat(np.arange(size), rng.poisson(4, size))
    losses = rng.lognormal(4.6, 1.2, len(year))
    low, high = Cover(100, 400, 50, reinstatements=[1]), Cover(500, 1000, share=0.8)
    kept = np.bincount(year, losses, size) - paid(low, year, losses, size)
    check_quantiles(MODEL.net([low, high]), kept - paid(high, year, losses, size), [0.9, 0.99])

    high = Cover(500, 1000, reinstatements=[])
    tower, years = MODEL.net([low, high]), kept - paid(high, year, losses, size)
    ceded = MODEL.ceded(low).mean() + MODEL.ceded(high).mean()
    assert tower.mean() == pytest.approx(MODEL.mean() - ceded)
    with pytest.warns(pertq.AccuracyWarning, match="simulated.*95% interval"):
        found = tower.estimate(0.99)
    assert found.method == "monte-carlo"
    assert abs(found.value - np.quantile(years, 0.99)) < 5 * found.error < 0.1 * found.value
    with pytest.warns(pertq.AccuracyWarning, match="the shortfall is .* 95% interval"):
        assert tower.shortfall(0.9) == pytest.approx(np.sort(years)[-size // 10 :].mean(), 0.015)
    with pytest.raises(pertq.AccuracyError, match="no reliable variance"):
        tower.variance()
    book = pertq.Portfolio({"tower": tower, "other": MODEL})
    assert book.mean() == pytest.approx(2 * MODEL.mean() - ceded)
    with pytest.warns(pertq.AccuracyWarning, match="simulated.*95% interval"):
        found = book.estimate(0.99)
    both = years + np.bincount(year, losses, size)[::-1]
    assert abs(found.value - np.quantile(both, 0.99)) < 5 * found.error < 0.1 * found.value


def test_covers_in_turn():
    inner = MODEL.net(Cover(100, 400, 50))
    assert inner.net(Cover(annual_deductible=600, share=0.5)).quantile(0.99) == pytest.approx(
        300 + inner.quantile(0.99) / 2
    )
    with pytest.warns(pertq.AccuracyWarning, match="simulated.*95% interval"):
        assert inner.net(Cover(100)).largest().quantile(0.999) == pytest.approx(100)
    assert MODEL.net(Cover(100)).largest().quantile(0.999) == 100


@pytest.mark.parametrize("severity", ["lognormal(0, 2)", "gamma(2, 3)", "pareto(3.5, 3)"])
def test_a_huge_annual_limit_is_as_good_as_none(severity):
    model = Compound(severity, "poisson(100)")
    free, huge = Cover(5), Cover(5, annual_limit=1e15)
    figures = list(vars(model.price(free)).values())
    figures[5] = figures[4] / 1e15
    assert list(vars(model.price(huge)).values()) == pytest.approx(figures, rel=1e-6)
    assert model.net(huge).shortfall(0.99) == pytest.approx(model.net(free).shortfall(0.99))


def test_the_variance_under_a_remote_limit():
    """For one Pareto loss of index 1.5, E[min(L, x)^2] is 4 sqrt(x) - 3."""
    ceded = Compound("pareto(1.5)", "fixed(1)").ceded(Cover(annual_limit=[1e2, 1e6, 1e12]))
    x = np.array([1e2, 1e6, 1e12])
    assert ceded.variance() == pytest.approx(4 * x**0.5 - 3 - (3 - 2 / x**0.5) ** 2, rel=1e-5)


def test_a_layer_far_below_the_quantile():
    """The total of 20 Lévy losses is levy(400). Past 2,400 one of them is over 120.

    So those years all use up the annual terms, which take 15 off.
    """
    found = Compound("levy(1)", "fixed(20)").net(Cover(100, 1000, 5, 15)).estimate(0.7)
    assert abs(found.value - (stats.levy(scale=400).isf(0.3) - 15)) <= found.error < 3


def test_covers_on_dependent_cells():
    """Under contagion, Poisson cells of one severity are one cell with a negbin count."""
    cells = dict.fromkeys("ab", ("lognormal(4.6, 1.2)", "poisson(2)"))
    book = pertq.Portfolio(cells, dependence="contagion(0.5)")
    one, cover = Compound("lognormal(4.6, 1.2)", "negbin(r=2, mean=4)"), Cover(200, 400, 100)
    assert book.premium(cover) == pytest.approx(one.premium(cover))
    assert book.net(cover).quantile(0.99) == pytest.approx(one.net(cover).quantile(0.99), rel=1e-3)
    joined = pertq.Portfolio(cells, dependence="gaussian(1)")
    gross = 2 * Compound(*cells["a"]).quantile(0.99)
    assert joined.ceded(Cover(annual_deductible=1000)).quantile(0.99) == pytest.approx(gross - 1000)
    doubled = Compound("lognormal(4.6, 1.2)", "poisson(2)").ceded(Cover(0, np.inf, 10_000, 2500))
    variance = joined.ceded(Cover(0, np.inf, 20_000, 5000)).variance()  # one year in 20,000
    assert variance == pytest.approx(4 * doubled.variance(), rel=0.015)
    with pytest.raises(pertq.InputError, match="or cover each cell"):
        joined.net(cover)
