"""Event tables whose losses are uncertain."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import pertq
from pertq import AccuracyWarning, Compound, InputError

REFERENCE = Path(__file__).parents[1] / "reference"


def test_the_reference_table():
    model = pertq.read_total(REFERENCE / "event_table.csv", progress=False)
    with (REFERENCE / "event_answers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["model"].startswith("event table")]
    assert len(rows) == 10
    for row in rows:
        [found] = model.return_periods(float(row["once in years"]))
        value = found.quantile if row["model"].endswith("total") else found.largest_quantile
        assert value == approx(float(row["quantile"]), rel=1e-5)


def test_the_published_layer_of_the_aggregate_manual():
    rates, means, layer = [1.6 / 3] * 3, [100, 200, 1100], "cover(1000, 1000)"
    assert Compound.from_events(rates, means).premium(layer) == approx(53.33333, rel=1e-6)
    uncertain = Compound.from_events(rates, means, [100, 150, 600], [2500] * 3)
    assert uncertain.premium(layer) == approx(154.2144, rel=1e-6)


@pytest.mark.parametrize("seed", [*range(5), pytest.param(5, marks=pytest.mark.slow)])
def test_the_tail_is_the_sum_of_every_beta(seed):
    """From spikes to densities with a pole at both ends."""
    random, n = np.random.default_rng(seed), [1, 3, 10, 50, 200, 1000][seed]
    rates, most = random.lognormal(0, 2, n), random.lognormal(12, 3, n)
    p, k = special.expit(random.uniform(-9, 3, n)), np.exp(random.uniform(-3, 16, n))
    sd = most * np.sqrt(p * (1 - p) / (k + 1))
    model = Compound.from_events(rates, most * p, sd, most)
    x = np.concatenate([most * p, most * p + sd, most * 0.99, np.geomspace(1e-200, 1e9, 50)])
    right = stats.beta.sf(x[:, None] / most, k * p, k * (1 - p)) @ rates / rates.sum()
    assert model.severity.sf(x) == approx(right, rel=1e-7, abs=1e-15)
    assert model.mean() == approx(rates @ (most * p), rel=1e-12)
    assert model.variance() == approx(rates @ ((most * p) ** 2 + sd**2), rel=1e-7)


def test_without_an_exposure_losses_are_gammas():
    model, counts = Compound.from_events([2], [300], sd=[600]), np.arange(1, 60)
    for x in (1, 500, 2e4):
        right = stats.poisson.pmf(counts, 2) @ stats.gamma.sf(x, counts / 4, scale=1200)
        assert model.sf(x) == approx(right, rel=1e-5)


def test_an_impossible_deviation_becomes_all_or_nothing():
    with pytest.warns(AccuracyWarning, match="2 of 3 events, the first at position 2"):
        model = Compound.from_events([1, 2, 1], [10, 25, 0], [0, 90, 5], [50, 100, 50])
    assert model.mean() == approx(60)
    assert model.largest().sf(99) == approx(-np.expm1(-0.5))
    assert model.cdf(0) == approx(np.exp(-1.5))


def test_it_has_a_spec_and_can_be_pickled():
    model = Compound.from_events([1, 2], [10, 25], [0, 9], [50, 100])
    assert model.spec == "events([1, 2], [10, 25], sd=[0, 9], exposure=[50, 100])"
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model == pertq.total(copy.spec)
    assert model != Compound.from_events([1, 2], [10, 25], [0, 8], [50, 100])


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        (([1, 1], [5, 60], [1, 1], [50, 50]), "position 2 is 60, which is above its exposure"),
        (([1, 1], [5, 6], [1, -1]), "sd at position 2"),
        (([1, 1], [5, 6], [1]), "position 2 has no sd"),
        (([np.nan] * 2, [5, 6]), "rates at position 1 is missing"),
    ],
)
def test_bad_lists(lists, message):
    with pytest.raises(InputError, match=message):
        Compound.from_events(*lists)


@pytest.mark.parametrize(("mean", "sd"), [(99, 5), (50, 49.9), (30, 35)])
def test_a_pole_is_followed_up_to_its_exposure(mean, sd):
    k = mean * (100 - mean) / sd**2 - 1
    a, b, gaps = k * mean / 100, k * (1 - mean / 100), 10.0 ** -np.arange(1, 11)
    model = Compound.from_events([1], [mean], [sd], [100])
    due = -np.expm1(-special.betainc(b, a, gaps))
    assert model.largest().sf(100 * (1 - gaps)) == approx(due, rel=1e-6)
    gap = 1e-6
    layer = gap * special.betainc(b, a, gap) - b / k * special.betainc(b + 1, a, gap)
    assert model.premium(pertq.Cover(100 * (1 - gap))) == approx(100 * layer, rel=1e-6)


def test_no_loss_passes_its_exposure():
    model = Compound.from_events([0.01, 0.001], [3e6, 1e6], [2.3e6, 1e6], [5e6, 2e7])
    due = -np.expm1(-0.001 * stats.beta.sf(0.25, 0.9, 17.1))
    assert model.largest().sf(5e6) == approx(due)
    assert model.price("cover(5m, 5m)").attachment_probability == approx(due)
