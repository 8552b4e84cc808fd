"""Variance, skewness, limited means, the largest loss and samples."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import pertq
from pertq import Compound, Portfolio


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ("lognormal(3, 3.5)", stats.lognorm(3.5, scale=np.exp(3))),
        ("pareto(3.2, 1e9)", stats.pareto(3.2, scale=1e9)),
        ("weibull(0.2, 1e-6)", stats.weibull_min(0.2, scale=1e-6)),
        ("gpd(-0.4, 2, 1)", stats.genpareto(-0.4, 1, 2)),
        ("truncated(exponential(2), 1, 5)", stats.truncexpon(2, 1, 2)),
        ("scaled(gamma(50, 1), 3)", stats.gamma(50, scale=3)),
    ],
)
def test_moments_of_a_fixed_and_a_poisson_count(spec, law):
    fixed, poisson = Compound(spec, "fixed(4)"), Compound(spec, "poisson(4)")
    assert fixed.variance() == approx(4 * law.var(), rel=1e-8)
    assert fixed.skewness() == approx(law.stats("s") / 2, rel=1e-7)
    assert poisson.variance() == approx(4 * law.moment(2), rel=1e-8)
    assert poisson.skewness() == approx(law.moment(3) / law.moment(2) ** 1.5 / 2, rel=1e-7)


def test_infinite_moments_are_reported_as_such():
    model = Compound(pertq.severity("pareto", [0.8, 1.5, 2, 2.5, 3, 3.5]), "poisson(2)")
    assert np.isinf(model.variance()).tolist() == [True] * 3 + [False] * 3
    assert np.isinf(model.skewness()).tolist() == [True] * 5 + [False]
    assert np.isinf(model.stop_loss(10)).tolist() == [True] + [False] * 5
    assert np.isfinite(model.limited_mean(10)).all()
    assert Compound("constant(1)", "scipy.zipf(2.5)").variance() == np.inf
    assert Compound("levy(1)", "poisson(0)").variance() == 0
    assert Compound("constant(0.1)", "fixed(3)").skewness() == 0


def test_the_ends_of_the_limited_mean_and_the_stop_loss():
    model, x = Compound("gamma(2, 1)", "poisson(3)"), [-2, 0, np.inf]
    assert model.limited_mean(x) == approx([-2, 0, 6])
    assert model.stop_loss(x) == approx([8, 6, 0])


def test_the_largest_loss_of_a_poisson_count_of_paretos_is_frechet():
    book = Portfolio({"a": ("pareto(4, 2)", "poisson(40)"), "b": ("pareto(4, 2)", "poisson(41)")})
    largest, law = book.largest(), stats.invweibull(4, scale=6)
    assert largest.quantile([0.5, 0.999]) == approx(law.ppf([0.5, 0.999]))
    assert largest.sf(30) == approx(law.sf(30))
    assert (largest.mean(), largest.variance(), largest.skewness()) == approx(law.stats("mvs"))
    assert largest.limited_mean(7) == approx(integrate.quad(law.sf, 0, 7)[0])
    assert largest.shortfall(0.99) == approx(law.expect(lb=law.ppf(0.99), conditional=True))
    assert stats.kstest(largest.sample(500), law.cdf).pvalue > 0.01
    assert pickle.loads(pickle.dumps(largest)) == largest
    assert Compound("pareto(0.9)", "poisson(2)").largest().mean() == np.inf


def test_the_largest_of_a_table_of_events():
    largest = Compound.from_events([0.5, 0.1], [10, 70]).largest()
    assert largest.sf([10, 70], inclusive=True) == approx(-np.expm1([-0.6, -0.1]))
    assert largest.mean() == approx(-10 * np.expm1(-0.6) - 60 * np.expm1(-0.1))
    assert largest.quantile([0.5, 0.9, 0.95]).tolist() == [0, 10, 70]


@pytest.mark.parametrize(("n", "size"), [(3, 4000), (10**7, 300)])
def test_a_sample_follows_the_total(n, size):
    book = Portfolio({"a": ("gamma(2, 1)", f"fixed({n})"), "b": ("gamma(1, 1)", "fixed(2)")})
    drawn = book.sample(size, seed=1)
    assert stats.kstest(drawn, stats.gamma(2 * n + 2).cdf).pvalue > 0.01
    assert np.array_equal(drawn, book.sample(size, seed=1))


def test_a_batch_is_sampled_along_the_first_axis():
    model = Compound(pertq.severity("constant", [1.0, 5.0]), "fixed(2)")
    assert model.sample(3).tolist() == [[2, 10]] * 3
    with pytest.raises(pertq.InputError, match="whole number"):
        model.sample(2.5)
    with pytest.raises(pertq.InputError, match="at most"):
        model.sample(10**12)
