"""`constant`, `empirical` and `discrete` against exact sums, and lists as parameters."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pertq
from pertq.distributions.distribution import kernel_of


@pytest.mark.parametrize("seed", range(6))
def test_a_table_matches_exact_sums(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(np.r_[0, 10 ** rng.uniform(-8 * seed, 9 * seed + 1, 12)], 30)
    weights = rng.integers(0, 9, 30) if seed % 2 else np.ones(30, int)
    given = ("discrete", values, weights * 1e307) if seed % 2 else ("empirical", values)
    sev = pertq.severity(*given)
    pairs = zip(values, weights.tolist(), strict=True)
    exact = [(Fraction(v), Fraction(w, int(weights.sum()))) for v, w in pairs if w]
    assert_allclose(sev.mean(), float(sum(v * w for v, w in exact)), rtol=1e-14)
    assert sev.support() == (min(exact)[0], max(exact)[0])
    for x in np.unique(np.r_[values, values * 1.01]):
        below = sum(w for v, w in exact if v <= x)
        assert_allclose([sev.cdf(x), sev.sf(x)], [float(below), float(1 - below)], rtol=1e-14)
        if below and x:
            assert sev.isf(float(1 - below)) == max(v for v, _ in exact if v <= x)
            sums = [sum(w * (v / Fraction(x)) ** k for v, w in exact if v <= x) for k in (1, 20)]
            found = sev.censored_moments(x, 20)
            assert_allclose(found[::19], [float(s / below) for s in sums], 1e-13, 1e-290)


def test_a_million_values():
    sev = pertq.severity("empirical", np.arange(1e6, 0, -1))
    assert (sev.sf(999_000), sev.isf(1e-3), sev.cdf(2.5)) == (1e-3, 999_000, 2e-6)
    assert_allclose(sev.censored_moments(1000, 1), 0.5005, rtol=1e-13)
    assert repr(sev) == "empirical([1000000, 999999, 999998, ... 1000000 values])"


def test_a_long_list_prints_as_a_spec_that_reads_back():
    sev = pertq.severity("empirical", np.random.default_rng(0).lognormal(9, 2, 5000))
    layer = pertq.severity("layer", sev, 10)
    assert pertq.severity(str(layer)) == layer == pickle.loads(pickle.dumps(layer))


def test_a_list_is_one_value_that_a_batch_shares():
    def layers(values, limit):
        return kernel_of(pertq.severity("layer", pertq.severity("empirical", values), 0, limit))

    batch = layers([1, 5, 9], [2, 6, 10])
    assert_array_equal(batch.flat((2, 3)).take(np.array([1, 5])).sf(np.float64(7)), [0, 1 / 3])
    one, same, other = layers([1, 5, 9], 2), layers([1, 5, 9], 10), layers([1, 5, 8], 2)
    assert one.structure() == same.structure() != other.structure()
    assert_array_equal(one.stack([one, same]).take(np.array([1, 0])).sf(np.float64(7)), [1 / 3, 0])


def test_constant_takes_arrays():
    sev = pertq.severity("constant", [0, 2, 5])
    assert_array_equal([sev.cdf(2), sev.sf(2), sev.isf(0.3)], [[1, 1, 0], [0, 0, 1], [0, 2, 5]])
    assert_array_equal(sev.censored_moments(4, 2), [[0, 0.5, 0], [0, 0.25, 0]])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "empty list"),
        ([1, None], "position 2 is missing"),
        (np.array([1, 2, np.nan]), "position 3 is missing"),
        (np.ma.masked_equal([1, 2], 1), "position 1 is missing"),
        ([1, "2"], "position 2 is '2'"),
        ([1, True], "position 2 is True"),
        ([1, np.inf], "position 2 must be a finite"),
        (np.ones((2, 2)), "one row or column"),
        (np.ones(2**20 + 1), "1048577 values"),
    ],
)
def test_a_bad_value_is_named_with_its_position(values, cause):
    with pytest.raises(pertq.InputError, match=cause):
        pertq.severity("empirical", values)
