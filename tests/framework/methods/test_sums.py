"""Sums of independent totals that are not all plain sums of losses."""

import numpy as np
import pytest
from scipy import integrate, stats

from pertq import Compound, Cover, Portfolio
from random_covers import check_average, check_quantiles, check_tail, paid


def added(*models):
    return Portfolio(dict(zip("ab", models, strict=True)))


def shares(book, alpha, measure):
    return list(book.contributions(alpha, measure=measure).values())


def test_a_capped_loss_and_a_plain_one():
    """For X and Y exponential, min(X, 1) + Y has the tail (1 + min(x, 1)) exp(-x)."""
    loss = Compound("exponential(1)", "fixed(1)")
    total = added(loss.net(Cover(annual_deductible=1)), loss)
    x = np.log(2000)
    assert total.quantile(0.999) == pytest.approx(x, rel=1e-6)
    assert total.sf([-1, 0, 0.5, 3, np.inf]) == pytest.approx(
        [1, 1, 1.5 * np.exp(-0.5), 2 * np.exp(-3), 0], rel=1e-6
    )
    assert total.shortfall(0.999) == pytest.approx(x + 1, rel=1e-6)
    assert total.mean() == pytest.approx(2 - np.exp(-1))
    assert total.variance() == pytest.approx(2 - 2 * np.exp(-1) - np.exp(-2), rel=1e-5)
    # Given a total above 1, X is uniform below 1 with chance 1/2, and else at its cap.
    for measure, whole in [("quantile", x), ("shortfall", x + 1)]:
        assert shares(total, 0.999, measure) == pytest.approx([0.75, whole - 0.75], rel=1e-5)


def test_atoms_stay_exact():
    model = Compound("exponential(1)", "fixed(1)")
    total = added(*(model.ceded(Cover(0, np.inf, 1, cap)) for cap in (0.7, np.pi / 3)))
    top, chance = 0.7 + np.pi / 3, np.exp(-2.7 - np.pi / 3)
    assert total.quantile([0.3, 0.99]) == pytest.approx([0, top], rel=1e-12)
    assert (total.sf(top), total.sf(top, True)) == pytest.approx((0, chance), rel=1e-5)
    assert total.shortfall(0.99) == pytest.approx(top, rel=1e-6)
    for measure in ("quantile", "shortfall"):
        assert shares(total, 0.99, measure) == pytest.approx([0.7, np.pi / 3], rel=1e-5)


def test_many_losses_and_a_batch():
    big = Compound("exponential(1)", "fixed(100000)")
    loss = Compound("exponential(500)", "fixed(1)")
    x = added(big, loss.net(Cover(annual_deductible=[300, 1000]))).quantile(0.99)
    law = stats.gamma(1e5)
    for cap, own in zip([300, 1000], x, strict=True):
        body = integrate.quad(lambda y, own=own: np.exp(-y / 500) / 500 * law.sf(own - y), 0, cap)
        assert body[0] + np.exp(-cap / 500) * law.sf(own - cap) == pytest.approx(0.01, rel=1e-3)


def test_a_net_of_both_kinds_of_terms_among_the_members():
    rng, size, cover = np.random.default_rng(3), 200_000, Cover(100, 200, 50, reinstatements=[1])
    year = np.repeat(np.arange(size), rng.poisson(2, size))
    losses = rng.exponential(100, len(year))
    years = np.bincount(year, losses, size) - paid(cover, year, losses, size)
    years += rng.gamma(2, 30, size)
    net = Compound("exponential(100)", "poisson(2)").net(cover)
    total = added(net, Compound("gamma(2, 30)", "fixed(1)"))
    x = check_quantiles(total, years, [0.99])[0]
    check_tail(total, years, 0.9 * x)
    check_average(total.shortfall(0.99), x + 100 * (years - x).clip(0))
    assert sum(shares(total, 0.99, "shortfall")) == pytest.approx(total.shortfall(0.99), rel=1e-3)
