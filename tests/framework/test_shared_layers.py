"""Towers whose covers share a part of each loss, against the enumeration of their years."""

import warnings
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from pertq import AccuracyError, AccuracyWarning, Compound, Cover

TOWERS = [  # attachment, limit, annual deductible, annual limit, share
    [(0, np.inf, 0, np.inf, 0.5), (2, 8, 0, 16, 0.5)],
    [(0, np.inf, 0, np.inf, 0.3), (10, 10, 0, 20, 0.7)],
    [(4, 10, 0, np.inf, 0.6), (2, 8, 3, 9, 0.25)],
    [(0, 12, 2, 15, 0.5), (2, 8, 0, 16, 0.5)],
]


def enumerated(tower):
    """Losses of 7 and of 20 each come at the rate 0.5."""
    counts, losses = np.array(list(product(range(20), repeat=2))), np.array([7.0, 20.0])
    net = counts @ losses
    for start, limit, deductible, most, share in tower:
        net -= share * (counts @ (losses - start).clip(0, limit) - deductible).clip(0, most)
    order = np.argsort(net)
    model = Compound("discrete([7, 20], [0.5, 0.5])", "poisson(1)")
    covers = [Cover(a, b, annual_deductible=c, annual_limit=d, share=e) for a, b, c, d, e in tower]
    return model.net(covers), net[order], stats.poisson.pmf(counts, 0.5).prod(axis=1)[order]


@pytest.mark.parametrize("tower", TOWERS)
def test_the_mean(tower):
    net, z, p = enumerated(tower)
    assert net.mean() == approx(p @ z, rel=1e-6)


@pytest.mark.parametrize("tower", TOWERS[:3])
def test_the_other_questions(tower):
    net, z, p = enumerated(tower)
    apart, quantile = z - p @ z, z[p.cumsum().searchsorted(0.95)]
    assert net.variance() == approx(p @ apart**2, rel=1e-3)
    assert net.skewness() == approx(p @ apart**3 / (p @ apart**2) ** 1.5, rel=3e-3)
    assert net.quantile(0.95) == approx(quantile, rel=1e-3)
    assert net.shortfall(0.95) == approx(quantile + p @ (z - quantile).clip(0) / 0.05, rel=1e-3)
    assert net.sf(11.11) == approx(p @ (z > 11.11), rel=1e-3)
    assert net.stop_loss(11.11) == approx(p @ (z - 11.11).clip(0), rel=1e-3)
    assert net.limited_mean(11.11) == approx(p @ z.clip(0, 11.11), rel=1e-3)
    assert net.sample(20_000, seed=1).mean() == approx(p @ z, rel=0.04)


def test_the_largest_loss_leaks_no_warning_of_numpy():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        enumerated(TOWERS[0])[0].largest()


def test_no_skewness_from_years_without_a_loss():
    model = Compound("discrete([3, 1000], [0.9999999, 1e-7])", "poisson(1)")
    total = model.net("cover(annual_deductible=25, annual_limit=100)").ceded("cover(5, 900)")
    with warnings.catch_warnings(), pytest.raises(AccuracyError):
        warnings.simplefilter("ignore", AccuracyWarning)
        total.skewness()
