"""Covers, copulas, the largest loss and tables of values, used together."""

import math

import numpy as np
import pytest
from pytest import approx

import pertq
from pertq import AccuracyError, AccuracyWarning, Compound, Cover, Portfolio

PLAIN = Compound("exponential(100)", "poisson(2)")


def one(severity):
    return Compound(severity, "fixed(1)")


def twins(severity):
    """Twice one loss."""
    return Portfolio(dict.fromkeys("ab", one(severity)), "gaussian(1)")


def test_a_largest_loss_keeps_its_atoms_in_a_portfolio():
    # The larger of two draws from 1 and 3 is 3 with the chance 3/4.
    largest = Compound("empirical([1, 3])", "fixed(2)").largest()
    book = Portfolio({"a": largest, "b": Compound("constant(10)", "binomial(1, 0.5)")})
    assert book.quantile([0.4, 0.9]) == approx([3, 13], rel=1e-12)
    assert [book.sf(11), book.sf(11, inclusive=True)] == approx([3 / 8, 1 / 2])
    assert book.stop_loss(12.5) == approx(3 / 16, rel=1e-5)
    assert book.contributions(0.9) == approx({"a": 3, "b": 10})


@pytest.mark.parametrize(
    ("total", "start", "width", "tail", "tolerance"),
    [
        (one("pareto(0.8)").largest(), 1e9, 1e-2, 1e9**-0.8, 1e-6),
        (one("pareto(0.8)").net("cover(annual_limit=10)"), 1e6, 1e-2, (1e6 + 10) ** -0.8, 1e-4),
        (twins("pareto(0.8)"), 5e4, 10, 25002.5**-0.8, 1e-2),
        (twins("pareto(1.5)").net("cover(annual_limit=10)"), 190, 1e-3, 100**-1.5, 1e-2),
    ],
)
def test_a_thin_annual_layer_on_any_total(total, start, width, tail, tolerance):
    premium = total.premium(Cover(annual_deductible=start, annual_limit=width))
    assert premium == approx(width * tail, rel=tolerance)


def test_a_sliver_of_a_simulated_quantile_draws_a_warning():
    book = Portfolio(dict.fromkeys("ab", one("pareto(1.5)")), "gaussian(0.3)")
    found = book.estimate(0.99)
    with pytest.warns(AccuracyWarning, match="known only as"):
        book.ceded(Cover(annual_deductible=found.value - 5 * found.error)).quantile(0.99)


def test_a_limit_far_above_every_total_leaves_the_mean():
    book = Portfolio({"a": one("exponential(1)").net("cover(annual_limit=1)"), "b": PLAIN})
    assert book.limited_mean([1e9, 1e15]) == approx(200 + 1 / math.e, rel=1e-7)
    # The net of one loss is min(L, 2) + max(L - 5, 0).
    net = one("pareto(1.5)").net("cover(2, 10, annual_limit=3)")
    assert net.limited_mean(1e8) == approx(3 - 2 / 2**0.5 + 2 / 5**0.5 - 2e-4, rel=1e-5)


def test_the_skewness_of_a_joint_net():
    counts = np.arange(60)
    chances = np.exp(counts * math.log(3) - 3) / [float(math.factorial(n)) for n in counts]
    net = 10 * counts - np.maximum(5 * counts - 5, 0)
    variance, third = (chances @ (net - chances @ net) ** k for k in (2, 3))
    found = Compound("constant(10)", "poisson(3)").net("cover(5, 25, 5)").skewness()
    assert found == approx(third / variance**1.5, abs=1e-3)
    # Of one uniform loss, min(L, 1/2) is kept.
    found = one("uniform(0, 1)").net("cover(0.25, 1, 0.25)").skewness()
    assert found == approx(-1 / 256 / (5 / 192) ** 1.5, abs=2e-3)


def test_a_narrow_spread_keeps_its_digits():
    assert one("uniform(1m, 1000001)").variance() == approx(1 / 12)
    assert one("discrete([1m, 1000001], [1, 3])").skewness() == approx(-2 / 3**0.5)
    largest = Compound("uniform(0, 1m)", "poisson(3m)").largest()
    assert [largest.variance(), largest.skewness()] == approx([1 / 9, -2])


def test_nothing_times_infinity_is_nothing():
    endless = Compound("uniform(0, 1)", "mixedpoisson(pareto(0.5))")
    assert endless.ceded("cover(2)").mean() == 0
    book = Portfolio({"a": ("pareto(0.8)", "poisson(0)"), "b": PLAIN}, "contagion(0.3)")
    assert book.variance() == approx(2 * 2 * 100**2 + 0.3 * 200**2)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (Compound("pareto(3)", "mixedpoisson(pareto(0.5))").largest().mean, "count's mean"),
        (one("exponential(1e200)").ceded(Cover(annual_limit=1e200)).variance, "too large"),
        (one("exponential(1e-200)").skewness, "too small"),
    ],
)
def test_a_moment_out_of_reach_is_refused(ask, cause):
    with pytest.raises(AccuracyError, match=cause):
        ask()


@pytest.mark.parametrize(
    "loss", ["constant(100)", "empirical([100])", "layer(pareto(2, 200), 0, 100)"]
)
def test_an_inflated_atom_is_on_its_round_value(loss):
    model = Compound(f"scaled({loss}, 1.1)", "poisson(1)")
    assert model.ceded("cover(110, 50)").sf(0) == 0
    assert pertq.severity(f"truncated(scaled({loss}, 1.1), 0, 110)").mean() == approx(110)


def test_a_variance_in_years_too_rare_to_simulate_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="too low"):
        twins("pareto(2.15)").variance()
    assert twins("pareto(4)").variance() == approx(4 * 2 / 9, rel=1e-2)


def test_a_simulated_tower_lends_no_figure_to_a_portfolio():
    tower = one("exponential(1)").net(["cover(0, 1, 0.5)", "cover(1, 1, 0.5)"])
    with pytest.raises(AccuracyError, match="is simulated"):
        Portfolio({"a": tower, "b": PLAIN}, "gaussian(1)").quantile(0.99)


def test_a_copula_knows_that_a_certain_loss_is_never_nothing():
    assert Portfolio({"a": one("uniform(5, 30)"), "b": PLAIN}, "gaussian(0.5)").cdf(0) == 0


def test_the_largest_of_many_values():
    values = np.sort(np.random.default_rng(0).lognormal(0, 2, 20_000))
    chances = np.diff(np.exp(-5 * np.linspace(1, 0, len(values) + 1)))
    largest = Compound(values, "poisson(5)").largest()
    assert largest.mean() == approx(chances @ values, rel=1e-10)
    assert largest.variance() == approx(chances @ values**2 - (chances @ values) ** 2, rel=1e-9)


def test_a_portfolio_prints_a_named_matrix_in_the_order_of_its_cells():
    matrix = {"a": {"b": 0.5, "c": 0.1}, "b": {"c": 0.2}}
    book = Portfolio(dict.fromkeys("cba", PLAIN), pertq.dependence("gaussian", corr=matrix))
    again = eval(repr(book), vars(pertq))
    assert again.dependence.parameters["corr"][0].tolist() == [1, 0.2, 0.1]


def test_a_cover_that_no_loss_reaches_leaves_the_model_exact():
    assert Compound("constant(2)", "fixed(2)").net("cover(2, 3, 6, 20)").variance() == 0
    assert Compound("pareto(3)", "poisson(0)").net("cover(2, 3, 6)").variance() == 0


def test_samples_under_contagion():
    cells = {
        "a": ("constant(1)", "negbin(mean=2, contagion=0.5)"),
        "b": ("constant(3)", "poisson(1)"),
    }
    book, size = Portfolio(cells, "contagion(0.5)"), 100_000
    drawn = book.sample(size)
    # Given G, the mean is 5 G and the variance 11 G + 2 G².
    assert [drawn.mean(), drawn.var()] == approx([5, 11 + 2 * 1.5 + 25 * 0.5], rel=0.03)
    some_b = 1 - 1.5**-2
    assert np.mean(book.largest().sample(size) == 3) == approx(some_b, abs=0.01)
    assert book.net("cover(1, 2, 0, 2)").sample(size).mean() == approx(5 - 2 * some_b, rel=0.02)
    tower = book.net(["cover(1, 1, 0, 1)", "cover(2, 1, 0, 1)"])
    assert tower.sample(size).mean() == approx(5 - 2 * some_b, rel=0.02)


def test_a_sample_of_a_joint_net_with_a_heavy_count():
    model = Compound("exponential(1)", "mixedpoisson(pareto(1.5))")
    assert np.isfinite(model.net("cover(1, 1, annual_limit=3)").sample(3)).all()
