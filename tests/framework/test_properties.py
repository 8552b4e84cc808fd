"""Laws that every model obeys, on seeded random models."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pertq
import random_models


def heavy_batch(seed, count, scale=1.0):
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.uniform(0.5, 4, count)
    severities = [
        pertq.severity("lognormal", mu=np.log(scale), sigma=rng.uniform(0.7, 3.5, count)),
        pertq.severity("pareto", a=rng.uniform(0.4, 3, count), scale=scale),
        pertq.severity("levy", c=scale * rng.uniform(0.5, 2, count)),
    ]
    frequencies = [
        pertq.frequency("poisson", mean),
        pertq.frequency("negbin", r=rng.uniform(2, 50, count), mean=mean),
        pertq.frequency("fixed", np.round(mean)),
    ]
    return pertq.Compound(severities[seed % 3], frequencies[seed // 3 % 3])


def member(distribution, row, make):
    values = {k: v[row] if np.ndim(v) else v for k, v in distribution.parameters.items()}
    return make(distribution.name, **values)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e12, 1e200])
def test_scale_equivariance(seed, scale):
    unit, scaled = heavy_batch(seed, 12), heavy_batch(seed, 12, scale)
    assert scaled.quantile(0.999) / scale == pytest.approx(unit.quantile(0.999), rel=1e-7)
    assert scaled.shortfall(0.999) / scale == pytest.approx(unit.shortfall(0.999), rel=1e-6)
    expected = unit.quantile(0.999, 5, check=False)
    assert scaled.quantile(0.999, 5, check=False) / scale == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_rising_in_the_level_and_never_below_q0(seed):
    model, levels = heavy_batch(seed, 6), 1 - np.geomspace(0.5, 1e-6, 12)[:, None]
    quantiles = model.quantile(levels)
    assert quantiles.shape == (12, 6)
    assert np.all(np.diff(quantiles, axis=0) > 0)
    assert np.all(quantiles >= model.quantile(levels, order=0))
    assert np.all(model.shortfall(levels) > quantiles)


@pytest.mark.parametrize("seed", range(9))
def test_arrays_equal_scalars(seed):
    batch = heavy_batch(seed, 9000)
    estimates, series = batch.estimate(0.995), batch.quantile(0.995, 4, check=False)
    for row in (0, 1, 4500, 8999):
        sev = member(batch.severity, row, pertq.severity)
        one = pertq.Compound(sev, member(batch.frequency, row, pertq.frequency))
        assert type(one.quantile(0.995)) is float
        assert estimates.value[row] == pytest.approx(one.quantile(0.995), rel=1e-8)
        assert estimates.method[row] == one.estimate(0.995).method
        assert series[row] == pytest.approx(one.quantile(0.995, 4, check=False), rel=1e-12)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    model, results = heavy_batch(0, 9000), []
    for threads in ("1", "3"):
        monkeypatch.setenv("PERTQ_THREADS", threads)
        results.append(model.quantile(0.999))
    assert np.array_equal(*results)


def test_empty_and_many_dimensional_batches():
    model = pertq.Compound(pertq.severity("pareto", [[1.2], [0.8]]), "poisson(100)")
    assert model.quantile(np.empty((0, 1, 1))).shape == (0, 2, 1)
    assert model.estimate(np.empty((0, 1, 1))).method.shape == (0, 2, 1)
    series = model.series([0.99, 0.995, 0.999], order=4)
    assert series.terms.shape == (2, 3, 5)
    assert series.best_order.shape == (2, 3)
    assert series.sums[0, 2, 3] == pytest.approx(15200.0621631985, rel=1e-12)
    assert model.mean() == pytest.approx(np.array([[600], [np.inf]]))


@pytest.mark.parametrize("seed", range(80))
def test_specs_and_pickles_round_trip(seed):
    model = pertq.Compound(*random_models.model(seed)[1:])
    assert pertq.Compound(str(model.severity), str(model.frequency)) == model
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert hash(copy) == hash(model)


def test_models_are_immutable():
    sigmas = np.array([2.0, 3.0])
    model = pertq.Compound(pertq.severity("lognormal", 0, sigmas), "poisson(100)")
    sigmas[0] = 9
    model.severity.parameters["mu"] = 9
    assert model.quantile(0.999)[0] == pytest.approx(5853.06011705, rel=1e-7)
    with pytest.raises(AttributeError):
        model.severity = pertq.severity("levy")
    with pytest.raises(ValueError, match="read-only"):
        model.severity.parameters["sigma"][0] = 9


def test_a_model_can_be_shared_between_threads():
    book = pertq.Portfolio({"a": ("lognormal(0, 2)", "poisson(9)"), "b": ("levy", "fixed(2)")})
    levels = list(np.linspace(0.9, 0.999, 24))

    def both(alpha):
        return book.quantile(alpha), book.contributions(alpha)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(both, levels)) == [both(alpha) for alpha in levels]
