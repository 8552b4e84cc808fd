"""Tables of years, and the programmes that are simulated through them."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pertq
from pertq import AccuracyWarning, Compound, Cover, InputError, Portfolio, Years

# The totals are 100, 0, 50, 0 and 140.
TABLE = Years([5, 1, 1, 3, 5, 5], [20, 60, 40, 50, 70, 50], 5, cell=list("aabbba"))
simulated = pytest.warns(AccuracyWarning, match="simulated.*95% interval")


def by_loop(rows, towers):
    """Each year's net losses, one loss after the other."""
    for tower in towers:
        used, after = [0.0] * len(tower), []
        for loss in rows:
            left = loss
            for i, c in enumerate(tower):
                before, used[i] = used[i], used[i] + min(max(loss - c.attachment, 0), c.limit)
                paid = np.clip(np.array([before, used[i]]) - c.annual_deductible, 0, c.annual_limit)
                left -= c.share * (paid[1] - paid[0])
            after.append(left)
        rows = after
    return rows


def test_every_question():
    z = np.array([100, 0, 50, 0, 140])
    assert TABLE.quantile([0.1, 0.4, 0.41, 0.6, 0.8]).tolist() == [0, 0, 50, 50, 100]
    assert TABLE.shortfall([0.2, 0.6, 0.7]) == approx([72.5, 120, (140 + 50) / 1.5])
    assert TABLE.sf([-1, 0, 50, 140]).tolist() == [1, 0.6, 0.4, 0]
    assert TABLE.sf([0, 50], inclusive=True).tolist() == [1, 0.6]
    x = np.array([0, 10, 50, 120, 1e9])
    assert TABLE.limited_mean(x) == approx(np.minimum(z[:, None], x).mean(axis=0))
    assert TABLE.stop_loss(x) == approx((z[:, None] - x).clip(0).mean(axis=0))
    assert (TABLE.variance(), TABLE.skewness()) == approx((z.var(), stats.skew(z)))
    assert TABLE.largest().mean() == approx((60 + 50 + 70) / 5)
    assert set(TABLE.sample(200)) == set(z)


def test_a_level_beyond_the_table_gets_a_warning():
    for ask in (TABLE.quantile, TABLE.shortfall, TABLE.largest().quantile, TABLE.contributions):
        with pytest.warns(AccuracyWarning, match="beyond the table's 5 years"):
            ask(0.81)


def test_a_table_without_a_loss():
    empty = Years([], [], 10).net("cover(1, 2, 3)")
    assert empty.return_periods(5) == ((5, 0, 0, 0, 0),)
    assert (empty.mean(), empty.variance(), empty.sf(0), empty.stop_loss(1)) == (0, 0, 0, 0)


def test_contributions():
    assert TABLE.contributions(0.8) == {"a": 60, "b": 40}
    assert TABLE.contributions(0.6, "shortfall") == approx({"a": 65, "b": 55})
    # The layer is used up by each year's first loss above 30.
    net = TABLE.net("cover(30, 20, reinstatements=[])")
    assert net.contributions(0.6, "shortfall") == approx({"a": 55, "b": 45})
    with pytest.raises(InputError, match="has no cells"):
        Years([1], [1], 2).contributions(0.5)


def test_covers_in_any_order():
    random = np.random.default_rng(0)
    year, loss = random.integers(1, 101, 400), random.lognormal(3, 1, 400)
    towers = [
        [Cover(10, 20, 5, reinstatements=[1]), Cover(30, 50, annual_limit=60, share=0.5)],
        [Cover(annual_deductible=80, annual_limit=30)],
        [Cover(15, 10)],
    ]
    for order in (towers, towers[::-1]):
        net = Years(year, loss, 120)
        for tower in order:
            net = net.net(tower)
        right = [by_loop(loss[year == y], order) for y in range(1, 121)]
        levels = np.arange(1, 120) / 120
        assert net.quantile(levels) == approx(sorted(map(sum, right))[:-1])
        tops = sorted(max(own, default=0) for own in right)
        assert net.largest().quantile(levels) == approx(tops[:-1])


def test_a_price_and_a_batch_of_covers():
    # The layer's totals are 30, 20 and 40; the first 20 of each are reinstated.
    price = TABLE.price("cover(30, 20, reinstatements=[1])", 0.8)
    assert (price.expected_loss, price.exhaustion_probability) == approx((18, 0.2))
    assert price.premium == approx(18 / (1 + 12 / 20))
    assert TABLE.premium(Cover([30, 50], 20)) == approx([18, 6])
    assert TABLE.net(Cover([30, 50], 20, 0, 20)).mean() == approx([46, 52])


def test_as_a_cell():
    book = Portfolio({"table": TABLE, "other": ("exponential(30)", "fixed(1)")})
    z = np.array([100, 0, 50, 0, 140])
    assert book.sf(120) == approx(stats.expon.sf(120 - z, scale=30).mean(), rel=1e-5)
    assert book.largest().cdf(55) == approx(0.6 * stats.expon.cdf(55, scale=30))
    assert book.ceded("cover(50)").mean() == approx(6 + 30 * np.exp(-5 / 3))
    assert sum(book.contributions(0.9).values()) == approx(book.quantile(0.9))
    assert Portfolio(dict.fromkeys("ab", TABLE), "gaussian(0.5)").quantile(0.99) == approx(280)


def test_it_has_a_spec_and_can_be_pickled():
    assert pertq.total(TABLE.spec) == TABLE == pickle.loads(pickle.dumps(TABLE))
    assert pertq.total("years([1, 3], [5k, 2], 4)") == Years([1, 3], [5000, 2], 4)
    assert Years(TABLE.year, TABLE.loss, 6, TABLE.cell) != TABLE
    assert "6 losses in 5 years" in TABLE.net("cover(3)")._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 7], [1, 1], 5), "position 2 is 7, which is beyond the count of 5"),
        (([0], [1], 5), "no whole number from 1 to 5"),
        (([1, 2], [1, -1], 5), "loss at position 2"),
        (([1, 2], [1], 5), "position 2 has no loss"),
        (([1], [1], 0), "count must be a whole number"),
        (([1, 2], [1, 1], 5, ["a", None]), "cell at position 2 is missing"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(InputError, match=message):
        Years(*arguments)


def test_the_published_tower_of_proteus():
    model = Compound("gpd(0.33, 100k, 1m)", "poisson(2)")
    tower = [Cover(a, w, reinstatements=[1] * k) for a, w, k in [(1e6, 1e6, 3), (2e6, 1e6, 2)]]
    tower += [Cover(3e6, 2e6, reinstatements=[1]), Cover(5e6, 5e6)]
    means = [283061.2, 10586.22, 3493.972, 1080.526]
    prices = model.price(tower)
    assert [price.expected_loss for price in prices] == approx(means, rel=1e-5)
    assert model.ceded(tower).mean() == approx(sum(means), rel=1e-5)
    assert model.net(tower).mean() == approx(2000286, rel=1e-6)
    paid = zip([80e3, 40e3, 25e3], prices, strict=False)
    back = sum(premium * (p.expected_loss / p.premium - 1) for premium, p in paid)
    assert back == approx(23111.64, rel=1e-5)


def test_a_ceded_tower_is_exact_where_it_can_be():
    model = Compound("constant(10)", "binomial(4, 0.5)")
    assert model.ceded("cover(1, 2) + cover(5, 1)").sf(9) == approx(1 / 16)
    same = model.ceded([Cover(5, 5, 0, 5), Cover(5, 5, 15, 5)])
    assert same.sf([0, 5]) == approx([15 / 16, 1 / 16])
    assert pertq.total(same.spec) == same
    for ask in (model.ceded, model.price):
        with pytest.raises(InputError, match="overlap"):
            ask(["cover(1, 5)", "cover(2, 5)"])


def test_intervals_cover_the_truth():
    """The first loss of 10 is left as 4, and the second cover takes 2 of each later one."""
    net = Compound("constant(10)", "poisson(1)").net(Cover(4, 6, 0, 6)).net(Cover(8))
    n = np.arange(40)
    chances, z = stats.poisson.pmf(n, 1), np.maximum(8 * n - 4, 0)
    truths = {("mean", None): chances @ z, ("stop_loss", 10): chances @ (z - 10).clip(0)}
    truths |= {("sf", 10): chances @ (z > 10), ("limited_mean", 10): chances @ z.clip(0, 10)}
    truths["variance", None] = chances @ z**2 - (chances @ z) ** 2
    for (question, x), truth in truths.items():
        with simulated:
            found = [net.estimate(x, of=question, seed=s, samples=4000) for s in range(60)]
        assert sum(abs(e.value - truth) <= e.error for e in found) >= 53
        assert max(e.error for e in found) < 0.2 * truth


def test_the_largest_net_loss_under_a_heavy_tail():
    """Only a year's first loss is relieved, by 1."""
    largest = Compound("pareto(1.1)", "fixed(2)").net(Cover(0, 1, 0, 1)).largest()
    x = np.geomspace(1, 1e12, 400_000)
    both = np.trapezoid((x * (x + 1)) ** -1.1, x)
    with simulated:
        mean, tail = largest.estimate(of="mean"), largest.estimate(3, of="sf")
    assert abs(mean.value - (11 + 2**-0.1 / 0.1 - both)) < 2 * mean.error < 0.01
    assert abs(tail.value - (1 - (1 - 3**-1.1) * (1 - 4**-1.1))) < 2 * tail.error < 0.003


def test_a_layer_after_reinstatements_has_a_price():
    net = Compound("constant(10)", "binomial(2, 0.5)").net(Cover(4, 6, reinstatements=[]))
    with simulated:  # only a second loss reaches it
        found = net.estimate("cover(5, 3, reinstatements=[1])", of="premium")
        price = net.price("cover(5, 3, reinstatements=[1])", 0.9)
    assert abs(found.value - 0.75 / 1.25) < 2 * found.error < 0.01
    assert price.standard_deviation == approx(3 * (3 / 16) ** 0.5, rel=0.01)


def test_a_warning_quotes_the_answer_and_not_a_step_on_the_way():
    largest = Compound("constant(10)", "poisson(1)").net(Cover(4, 6, 0, 6)).largest()
    with simulated as caught:
        mean = largest.net(Cover(annual_deductible=5)).mean()
    assert f"is {mean:.6g} ±" in str(caught[0].message)
    assert mean == approx(4 / np.e + 5 * (1 - 2 / np.e), rel=0.005)


def test_an_infinite_mean_under_a_programme():
    model, tower = Compound("pareto(0.8)", "fixed(1)"), [Cover(1, 2, 1), Cover(3, 5, 0, 5)]
    assert model.net(tower).shortfall(0.99) == model.net(tower[0]).net(Cover(0, 3)).mean() == np.inf
    assert model.ceded(tower).mean() == approx(5 * (8**0.2 - 2**0.2), rel=1e-5)


def test_a_covered_portfolio_has_contributions_or_says_why_not():
    book = Portfolio({"a": ("constant(10)", "fixed(1)"), "b": ("constant(4)", "fixed(2)")})
    assert book.net("cover(3, 5)").contributions(0.9) == approx({"a": 5, "b": 6})
    limited = book.net("cover(3, 5, annual_limit=1)")
    with pytest.raises(InputError, match=r"simulate\(years\)"):
        limited.contributions(0.9)
    # Whichever loss comes first is relieved by 1.
    shares = limited.simulate(40_000).contributions(0.9)
    assert shares == approx({"a": 10 - 1 / 3, "b": 8 - 2 / 3}, abs=0.01)


def test_simulate():
    model = Compound("exponential(10)", "poisson(3)")
    table = model.simulate(50_000, seed=1)
    assert table == model.simulate(50_000, seed=1) != model.simulate(50_000)
    assert table.mean() == approx(30, rel=0.02)
    assert table.largest().cdf(20) == approx(np.exp(-3 * np.exp(-2)), abs=0.01)
    with pytest.raises(InputError, match="no single losses"):
        model.largest().simulate(10)
    with pytest.raises(InputError, match="take at most"):
        model.simulate(10**9)


def test_compare_simulates_any_total():
    cell = Compound("exponential(10)", "poisson(3)")
    books = [Portfolio({"a": cell, "b": cell}, how) for how in ("gaussian(0.5)", "contagion(0.2)")]
    for model in (cell.net("cover(5, 5, 3)"), cell.largest(), TABLE, *books):
        rows = {row.method: row for row in model.compare(0.7, samples=50_000)}
        assert abs(rows["monte-carlo"].relative_error) < 0.03
        assert "95% interval" in rows["monte-carlo"].note
