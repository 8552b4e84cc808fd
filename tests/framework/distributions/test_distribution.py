"""Distributions as values, SciPy's among them, and the messages for a user's mistakes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pertq
from pertq.frontend import ModelRows
from plugin_kit import example, installed


def test_histograms_differ_and_print_specs_that_read_back():
    histograms = [
        stats.rv_histogram(([1, 0, 3], k * np.r_[0, 1, 3, 7]), density=False) for k in (1, 9)
    ]
    small, large = (pertq.severity(histogram(loc=2)) for histogram in histograms)
    assert small != large and small != pertq.severity(histograms[0])
    assert pertq.severity(str(large)) == large == pickle.loads(pickle.dumps(large))
    x, twin = np.linspace(0.1, 70, 50), histograms[1](loc=2)
    assert_allclose(
        [large.cdf(x), large.sf(x), large.pdf(x)],
        [twin.cdf(x), twin.sf(x), twin.pdf(x)],
        atol=1e-15,
    )
    assert large.mean() == pytest.approx(twin.mean())


class Flat(stats.rv_continuous):
    def _pdf(self, x):
        return np.full_like(x, 1 / self.b)

    def _cdf(self, x):
        return x / self.b


def test_a_subclass_is_told_apart_by_its_state_and_does_not_pass_for_a_spec():
    one, same, other = (pertq.severity(Flat(a=0, b=b, name="uniform")()) for b in (2, 2, 3))
    assert one == same == pickle.loads(pickle.dumps(one))
    assert one != other and one != pertq.severity(stats.uniform())
    assert str(one).startswith("<a Python object")


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_objects_are_severities():
    sev = stats.exp(stats.Normal(mu=0, sigma=2))
    assert pertq.quantile(0.999, sev, stats.poisson(100)) == pytest.approx(5853.06, abs=0.005)
    with pytest.raises(pertq.InputError, match="negative support"):
        pertq.severity(stats.Normal())
    with pytest.raises(pertq.InputError, match="swapped"):
        pertq.severity(stats.poisson(3))


def test_the_hash_follows_the_parameters():
    models = [pertq.Compound(f"layer(pareto({a}))", "poisson(1)") for a in range(1, 200)]
    assert len(set(map(hash, models))) == len(models)
    twins = [pertq.severity("lognormal", zero, [1, 2]) for zero in (0.0, -0.0)]
    assert len({*twins, pertq.severity("lognormal", 0, [1, 3])}) == 2


def test_unpickled_parameters_are_read_only():
    made = pertq.severity("mixture", [0.5, 1], [4.0, 5.0], [0.5, 0], pertq.severity("levy", [1, 2]))
    found = pickle.loads(pickle.dumps(made, protocol=4)).parameters
    for array in (found["w1"], found["sev1"].parameters["values"], found["sev2"].parameters["c"]):
        assert not array.flags.writeable


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: pertq.severity("levy", [1, 2]).cdf([1, 2, 3]), "do not broadcast"),
        (lambda: pertq.severity("levy", [1, 2]).isf([0.1, 0.2, 0.3]), "do not broadcast"),
        (lambda: pertq.frequency("poisson", [1, 2]).mgf([0, -1, -2]), "do not broadcast"),
        (lambda: pertq.frequency("negbin(2, 0.5)").mgf([0.1, 1]), "index 1 is beyond the range"),
        (lambda: pertq.frequency("negbin(2, 0.5)").mgf(1 + 1j), "beyond the range"),
        (lambda: pertq.frequency("geometric(0.5)").mgf(1), "beyond the range"),
        (lambda: pertq.frequency("mixedpoisson(pareto(2))").mgf(0.01), "beyond the range"),
        (lambda: pertq.frequency("poisson(2)").mgf(np.nan), "not NaN"),
        (lambda: pertq.severity("lognormal", 0, [1, np.nan]), "sigma .* not nan at index 1"),
        (lambda: pertq.severity("lognormal(100000, 50000)"), "mean=, sd="),
        (lambda: pertq.Compound.from_events([1, 2], [5]), "position 2 has no loss"),
        (lambda: pertq.Compound.from_events([1, -2], [5, 6]), "rates at position 2"),
    ],
)
def test_a_users_mistake_is_not_laid_on_the_plugin(mistake, cause):
    with (
        installed(geometric=example("geometric")),
        pytest.raises(pertq.InputError, match=cause) as caught,
    ):
        mistake()
    assert not isinstance(caught.value, pertq.PluginError)


def test_moments_given_as_mu_and_sigma_draw_a_warning():
    for spec in ("lognormal(100, 50)", "layer(lognormal(100, 50), 1)"):
        with pytest.warns(pertq.AccuracyWarning, match="mean=, sd=") as caught:
            pertq.Compound(spec, "poisson(10)")
        assert [warning.filename for warning in caught] == [__file__]
    rows = ModelRows(["lognormal(10, 2)", "lognormal(100, 50)"], ["poisson(1)"] * 2)
    assert list(rows.quantile(0.99).problems) == [1]
    assert not rows.quantile(0.99, check=False).problems
