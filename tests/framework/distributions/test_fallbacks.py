"""Plugins with only the required hooks, and SciPy's distributions, against their twins."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pertq
from plugin_kit import bare, example, installed

LEVELS = [0.99, 0.999, 0.999999]


@pytest.fixture(autouse=True, scope="module")
def _plugins():
    with installed(
        lomax=example("lomax"),
        geometric=example("geometric"),
        power=bare("power", lambda x: 1 - x**-1.5, lambda x: 1.5 * x**-2.5),
        flat=bare("flat", lambda x: x, lambda x: 1 + 0 * x),
        boxed=bare("boxed", lambda x: np.clip(x - 1, 0, 1), lambda x: 1.0 * (abs(x - 1.5) <= 0.5)),
        nil=bare(
            "nil", lambda x: (x >= 0) * (1 - 0.25 / (1 + x) ** 2), lambda x: 0.5 / (1 + x) ** 3
        ),
        naive=bare("naive", lambda x: x**2 / (1 + x**2), lambda x: 2 * x / (1 + x**2) ** 2),
    ):
        yield


def assert_twins(model, twin, levels=LEVELS):
    model, twin = pertq.Compound(*model), pertq.Compound(*twin)
    for measure in (
        lambda m: m.quantile(levels),
        lambda m: m.quantile(levels, order=3, check=False),
        lambda m: m.shortfall(0.999),
        lambda m: m.mean(),
    ):
        assert_allclose(measure(model), measure(twin), rtol=1e-6)


@pytest.mark.parametrize("a", [0.6, 0.8, 1, 1.001, 1.2, 2, 3])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_lomax_from_cdf_and_pdf_matches_gpd(a, scale):
    model = (f"lomax({a}, {scale})", "poisson(100)")
    assert_twins(model, (f"gpd({1 / a}, {scale / a})", "poisson(100)"))
    assert np.isinf(pertq.Compound(*model).shortfall(0.999)) == (a <= 1)


@pytest.mark.parametrize("p", [0.01, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("sev", ["lognormal(0, 2)", "pareto(0.8)"])
def test_a_geometric_from_its_mgf_matches_negbin(sev, p):
    assert_twins((sev, f"geometric({p})"), (sev, f"negbin(1, {p})"))


def test_an_mgf_alone_runs_out_of_digits_with_a_word():
    assert_twins(("pareto(0.8)", "geometric(1e-4)"), ("pareto(0.8)", "negbin(1, 1e-4)"), 0.999)
    with pytest.raises(pertq.AccuracyError, match="could not be verified"):
        pertq.quantile(1 - 1e-9, "pareto(0.8)", "geometric(1e-6)")


def test_a_huge_finite_mean_is_not_called_infinite():
    with pytest.raises(pertq.AccuracyError, match="severity_mean"):
        pertq.severity(stats.lognorm(20)).mean()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("spec", "twin"),
    [
        ("power({0})", "pareto(1.5, {0})"),
        ("flat({0})", "gpd(-1, {0})"),
        ("boxed({0})", "gpd(-1, {0}, {0})"),
        ("nil({0})", "layer(pareto(2, {1}), {0})"),
        ("naive({0})", "loglogistic(2, {0})"),
    ],
)
def test_support_and_atoms_need_not_be_declared(spec, twin, scale):
    sev, twin = (pertq.severity(text.format(scale, scale / 2)) for text in (spec, twin))
    assert_allclose(sev.support(), twin.support(), rtol=1e-14)
    assert_allclose(*(sum(mass for _, mass in s.atoms()) for s in (sev, twin)), atol=1e-12)
    assert_twins((sev, "poisson(10)"), (twin, "poisson(10)"), 0.999)


def test_the_tail_keeps_its_digits_for_arrays_of_parameters():
    a, x = np.array([0.6, 3, 12]), np.geomspace(1e-3, 1e20, 24)[:, None]
    sev, tails = pertq.severity("lomax", a), (1 + x) ** -a
    assert_allclose(sev.sf(x), tails, rtol=1e-11)
    assert_allclose(sev.isf(tails), x + 0 * a, rtol=1e-9)


@pytest.mark.parametrize("a", [1 + 1e-4, 1.01, 50])
def test_a_mean_that_is_barely_finite(a):
    assert_allclose(pertq.severity("lomax", a).mean(), 1 / (a - 1), rtol=1e-8)


@pytest.mark.parametrize(
    ("frozen", "twin"),
    [
        (stats.lognorm(2), "lognormal(0, 2)"),
        (stats.levy(), "levy(1)"),
        (stats.fisk(1.5), "loglogistic(1.5, 1)"),  # its sf has no digits in the tail
        (stats.burr(1.5, 1), "loglogistic(1.5, 1)"),
        (stats.pareto(1.2, scale=1e12), "pareto(1.2, 1e12)"),
        (stats.genpareto(-0.3), "gpd(-0.3, 1)"),
        (stats.betaprime(1, 2), "gpd(0.5, 0.5)"),
        (stats.truncnorm(0, np.inf), "gandh(0, 1, 0, 0)"),
    ],
)
def test_a_frozen_scipy_distribution_is_a_severity(frozen, twin):
    sev = pertq.severity(frozen)
    assert pickle.loads(pickle.dumps(sev)) == sev == pertq.severity(str(sev))
    assert_twins((frozen, "poisson(10)"), (twin, "poisson(10)"), 0.999)


@pytest.mark.parametrize(
    ("frozen", "cause"),
    [(stats.norm(), "negative"), (stats.poisson(3), "continuous"), (stats.gamma(-1), "accept")],
)
def test_unfit_scipy_distributions_are_refused(frozen, cause):
    with pytest.raises(pertq.InputError, match=cause):
        pertq.severity(frozen)


def test_a_tail_whose_density_underflows_keeps_its_mean():
    means = pertq.severity(stats.lomax([0.1, 0.22, 0.6, 3], scale=[1, 1, 1e200, 1])).mean()
    assert_allclose(means, [np.inf, np.inf, np.inf, 0.5], rtol=1e-9)
    with pytest.raises(pertq.AccuracyError, match="too nearly infinite"):
        pertq.severity(stats.lognorm(40)).mean()  # exp(800)
