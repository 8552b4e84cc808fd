"""Wrappers against closed forms, around built-ins and around three-hook plugins."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pertq
from pertq.distributions.distribution import kernel_of
from pertq.testing import check_family
from plugin_kit import example, installed


@pytest.fixture(autouse=True, scope="module")
def _lomax():
    with installed(lomax=example("lomax")):
        yield


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("lower", "upper"), [(0, 1e-9), (0.5, 3), (1e9, 1e10), (1e30, np.inf)])
def test_truncation_keeps_its_digits_in_either_tail(lower, upper, scale):
    sev = pertq.severity("truncated", f"gpd(0.5, {scale})", lower * scale, upper * scale)
    # Above a bound a GPD is again one; cut at the top, its cdf is only rescaled.
    excess = stats.genpareto(0.5, lower * scale, (1 + lower / 2) * scale)
    kept, q = excess.cdf(upper * scale), np.array([0.9, 0.5, 0.01])
    x = excess.ppf((1 - q) * kept)
    assert_allclose(sev.isf(q), x, rtol=1e-9)
    assert_allclose(sev.sf(x), q, rtol=1e-9)
    assert_allclose(sev.cdf(x), 1 - q, rtol=1e-9)


@pytest.mark.parametrize("a", [0.5, 1.001, 2.5])
@pytest.mark.parametrize("family", ["gpd", "lomax"])
def test_the_mean_of_a_layer(family, a):
    inner = f"gpd({1 / a}, {1 / a})" if family == "gpd" else f"lomax({a})"
    attachment, limit = np.array([0, 5, 1e6, 5]), np.array([10, 100, 1e7, np.inf])
    due = ((1 + attachment + limit) ** (1 - a) - (1 + attachment) ** (1 - a)) / (1 - a)
    assert_allclose(pertq.severity("layer", inner, attachment, limit).mean(), due, rtol=1e-8)


def test_an_unlimited_layer_of_a_barely_finite_mean():
    # E[L; L > 5] is the whole mean times the tail of a log-gamma whose rate is 1 less.
    beyond = stats.gamma.sf(np.log(5) * np.array([0.05, 1.05]), 3)
    due = 21**3 * beyond[0] - 5 * beyond[1]
    assert_allclose(pertq.severity("layer(loggamma(3, 1.05), 5)").mean(), due, rtol=1e-10)


def test_a_splice_is_its_definition():
    sev = pertq.severity("spliced(lognormal(0, 1), lomax(1.5), threshold=4, tail=0.05)")
    body, upper = stats.lognorm(1), stats.lomax(1.5)
    assert_allclose(sev.cdf([0.1, 4]), 0.95 * body.cdf([0.1, 4]) / body.cdf(4), rtol=1e-12)
    assert_allclose(sev.sf([5, 1e40]), 0.05 * upper.sf([5, 1e40]) / upper.sf(4), rtol=1e-10)
    due = 0.95 * body.expect(ub=4, conditional=True) + 0.05 * (4 + 5 / 0.5)
    assert_allclose(sev.mean(), due, rtol=1e-8)


@pytest.mark.parametrize(
    "spec",
    [
        "truncated(layer(lomax(2), 1, 5), 1, 5)",
        "layer(spliced(lognormal(0, 1), gpd(0.5, 1, 3), 3, 0.1), 1)",
        "mixture(0.5, layer(pareto(2), 2, 3), 0.5, layer(gamma(2, 1), 1, 3))",
        "truncated(gamma(30, 1e12), upper=1e12)",
    ],
)
def test_nested_wrappers_pass_the_checks_and_survive_a_round_trip(spec):
    check_family(spec)
    sev = pertq.severity(spec)
    assert pickle.loads(pickle.dumps(sev)) == sev == pertq.severity(str(sev))


def test_array_parameters_give_what_each_member_gives():
    def quantile(sigma, threshold):
        body = pertq.severity("lognormal", 0, sigma)
        sev = pertq.severity("spliced", body, "pareto(1.5)", threshold, 0.1)
        return pertq.quantile(0.999, sev, "poisson(20)")

    singles = [[quantile(sigma, t) for t in (2, 30)] for sigma in (0.5, 2)]
    assert_allclose(quantile([[0.5], [2]], [2, 30]), singles, rtol=1e-6)


def test_what_a_wrapper_remembers_is_freed_with_it():
    sev = pertq.severity("spliced", "lognormal(0, 1)", "pareto(1.5)", np.array([2.0, 3.0]), 0.1)
    sev.sf(5)
    threshold = weakref.ref(sev.parameters["threshold"])
    parameters = weakref.ref(kernel_of(sev).p)
    del sev
    gc.collect()
    assert threshold() is None and parameters() is None
