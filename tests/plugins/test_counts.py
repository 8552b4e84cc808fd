"""Counts outside the Panjer class, against closed forms in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pertq

# From tiny to the far side of the disc |1 - u| <= 1: on its rim, just inside it, and real.
_SIZES = np.array([1e-25, 1e-12, 1e-7, 3e-5, 1e-3, 0.02, 0.4, 3.0])
U = -np.expm1(-np.r_[_SIZES * 1j, _SIZES * (0.02 - 1j), _SIZES * (1 + 1j), _SIZES])


def assert_pgf(freq, pgf, tolerance=2e-13):
    with mp.workdps(70):
        exact = [pgf(mp.mpc(u)) for u in U]
        due, less_one = np.array([[complex(g), complex(g - 1)] for g in exact]).T
    logs, near = freq.log_pgf(U), abs(less_one) < 0.1
    assert_allclose(np.exp(logs), due, rtol=0, atol=tolerance)
    assert_allclose(np.expm1(logs[near]), less_one[near], rtol=10 * tolerance)
    real = U[-len(_SIZES) :].real
    assert_allclose(np.exp(freq.log_pgf(real)), due[-len(real) :].real, rtol=0, atol=tolerance)
    assert_allclose(np.exp(freq.log_pgf(U[13])), due[13], rtol=0, atol=tolerance)


def pareto(a, scale):
    return lambda u: a * mp.expint(a + 1, u * scale)


def uniform(low, high):
    return lambda u: (mp.exp(-u * low) - mp.exp(-u * high)) / (u * (high - low))


def gamma(shape, scale):
    return lambda u: (1 + scale * u) ** -shape


VALUES = np.random.default_rng(0).lognormal(4, 2, 60)
RATES = {
    "gamma(3, 2)": gamma(3, 2),
    "exponential(7)": gamma(1, 7),
    "constant(4)": lambda u: mp.exp(-4 * u),
    "levy(3)": lambda u: mp.exp(-mp.sqrt(6 * u)),
    "truncated(levy(3))": lambda u: mp.exp(-mp.sqrt(6 * u)),
    "truncated(gamma(0.05, 100))": gamma(mp.mpf(0.05), 100),
    "truncated(gamma(1e4, 10))": gamma(10**4, 10),
    "pareto(1.25, 5)": pareto(1.25, 5),
    "pareto(0.25, 1e-3)": pareto(0.25, mp.mpf(1e-3)),
    "lomax(2.5, 40)": lambda u: mp.exp(40 * u) * pareto(2.5, 40)(u),
    "uniform(0, 1e6)": uniform(0, 10**6),
    "uniform(1000, 1001)": uniform(1000, 1001),
    "pert(1, 2, 9)": lambda u: mp.exp(-u) * mp.hyp1f1(1.5, 6, -8 * u),
    "scipy.invgauss(2, scale=5)": lambda u: mp.exp((1 - mp.sqrt(1 + 40 * u)) / 2),
    "layer(exponential(1), 2, 3)": lambda u: 1 + u * mp.exp(-2) * mp.expm1(-3 - 3 * u) / (1 + u),
    "mixture(0.5, constant(3), 0.5, uniform(900, 901))": lambda u: (
        (mp.exp(-3 * u) + uniform(900, 901)(u)) / 2
    ),
    "scaled(empirical([1, 3, 7]), 0.1)": lambda u: sum(mp.exp(-u * k * 0.1) for k in (1, 3, 7)) / 3,
    "layer(pareto(1.25, 5), 0, 6)": lambda u: (
        pareto(1.25, 5)(u) + (mp.mpf(5) / 6) ** 1.25 * (mp.exp(-6 * u) - pareto(1.25, 6)(u))
    ),
    "spliced(empirical([1, 4]), pareto(1.25, 5), 5, 0.25)": lambda u: (
        0.375 * (mp.exp(-u) + mp.exp(-4 * u)) + 0.25 * pareto(1.25, 5)(u)
    ),
    f"empirical({VALUES.tolist()})": lambda u: sum(mp.exp(-u * v) for v in VALUES) / len(VALUES),
}


@pytest.mark.parametrize("rate", RATES, ids=lambda spec: spec[:30])
def test_a_mixed_poisson_has_the_transform_of_its_rate(rate):
    assert_pgf(pertq.frequency(f"mixedpoisson({rate})"), RATES[rate])


def from_raw(first, second, third):
    return [first, second - first**2, third - 3 * first * second + 2 * first**3]


@pytest.mark.parametrize(
    ("rate", "cumulants"),
    [
        ("gamma(3, 2)", [6, 12, 48]),
        ("truncated(gamma(1e4, 10))", [1e5, 1e6, 2e7]),
        ("lognormal(1, 2)", from_raw(*np.exp([3, 10, 21]))),
        ("pareto(3.01)", from_raw(*(3.01 / (3.01 - k) for k in (1, 2, 3)))),
        ("pareto(3)", [1.5, 0.75, np.inf]),
        ("pareto(2)", [2, np.inf, np.inf]),
        ("loggamma(4, 3)", [1.5**4, 3**4 - 1.5**8, np.inf]),
        ("levy(1)", [np.inf] * 3),
        ("discrete([0, 4], [3, 1])", from_raw(1, 4, 16)),
    ],
)
def test_the_cumulants_of_a_mixed_poisson(rate, cumulants):
    due = [[1, 0, 0], [1, 1, 0], [1, 3, 1]] @ np.nan_to_num(cumulants, posinf=0)
    due = np.where(np.isinf(cumulants), np.inf, due)
    assert_allclose(pertq.frequency(f"mixedpoisson({rate})").cumulants(), due, rtol=1e-9)


@pytest.mark.parametrize(("low", "high"), [(0, 1e-6), (0.1, 2), (20, 100)])
def test_a_bounded_rate_keeps_its_digits_on_a_lattice(low, high):
    u = np.tile(U, 100)
    logs = pertq.frequency(f"mixedpoisson(uniform({low}, {high}))").log_pgf(u)[: len(U)]
    with mp.workdps(90):
        width = mp.mpf(high) - low
        exact = [(mp.exp(-low * v) - mp.exp(-high * v)) / width / v for v in map(mp.mpc, U)]
        less_one = [complex(g - 1) for g in exact]
    assert_allclose(np.expm1(logs), less_one, rtol=1e-12)


def test_a_batch_of_mixed_poissons():
    batch = pertq.frequency("mixedpoisson", pertq.severity("uniform", 0, [1.0, 50.0]))
    u = np.array([[0.01], [0.3], [1.0]])
    assert_allclose(np.exp(batch.log_pgf(u)), -np.expm1(-u * [1, 50]) / (u * [1, 50]), rtol=1e-13)
    assert_allclose(batch.variance(), [1 / 2 + 1 / 12, 25 + 2500 / 12], rtol=1e-13)


@pytest.mark.parametrize(("zeros", "length"), [(0, 1), (0, 3), (2, 5), (0, 33), (70, 200)])
def test_counts(zeros, length):
    weights = np.r_[np.zeros(zeros), np.random.default_rng(length).integers(1, 9, length), 0]
    freq, k = pertq.frequency("counts", weights / weights.sum()), np.arange(len(weights))
    if length > 1:
        assert_pgf(
            freq,
            lambda u: mp.fdot(weights, [(1 - u) ** i for i in range(len(k))]) / weights.sum(),
            1e-12,
        )
    raw = [np.average(k**power, weights=weights) for power in (1, 2, 3)]
    assert_allclose(freq.cumulants(), from_raw(*raw), rtol=1e-9, atol=1e-6)
    assert np.exp(freq.log_pgf(1)) == pytest.approx(weights[0] / weights.sum(), rel=1e-15)


@pytest.mark.parametrize("lam", [1e-9, 3, 2000])
@pytest.mark.parametrize("p0", [0, 0.4])
def test_a_zero_modified_poisson(lam, p0):
    freq = pertq.frequency(f"zeromodified(poisson({lam}), {p0})")
    assert_pgf(freq, lambda u: 1 - (1 - mp.mpf(p0)) * mp.expm1(-lam * u) / mp.expm1(-lam))
    raw = np.array([lam, lam + lam**2, lam + 3 * lam**2 + lam**3]) * (1 - p0) / -np.expm1(-lam)
    assert_allclose(freq.cumulants(), from_raw(*raw), rtol=1e-9, atol=1e-14)
    assert np.exp(freq.log_pgf(1)) == pytest.approx(p0)


def test_a_zero_modified_count_keeps_an_infinite_variance():
    freq = pertq.frequency("zeromodified", "mixedpoisson(pareto(1.5))", [0, 0.5, 1])
    assert freq.variance().tolist() == [np.inf, np.inf, 0]


def test_negbin_by_contagion():
    freq = pertq.frequency("negbin", mean=12, contagion=[0, 1e-9, 0.1])
    assert_allclose(freq.cumulants()[:2], [[12] * 3, [12, 12 + 144e-9, 26.4]], rtol=1e-13)


def zipf(a):
    def pgf(u):
        if abs(u) > 0.5:
            return mp.polylog(a, 1 - u) / mp.zeta(a)
        s = mp.log(1 - u)  # the series about 1, where mpmath's own is slow
        terms = (mp.zeta(a - k) * s**k / mp.factorial(k) for k in range(25))
        return (mp.gamma(1 - a) * (-s) ** (a - 1) + sum(terms)) / mp.zeta(a)

    return pgf


@pytest.mark.parametrize(
    ("count", "pgf"),
    [
        (stats.poisson(3, loc=2), lambda u: mp.exp(-3 * u) * (1 - u) ** 2),
        (stats.nbinom(2, 0.25), gamma(2, 3)),
        (stats.geom(0.25), lambda u: (1 - u) / (1 + 3 * u)),
        (stats.binom(7, 0.25), lambda u: (1 - u / 4) ** 7),
        (stats.randint(2, 500), lambda u: ((1 - u) ** 2 - (1 - u) ** 500) / (498 * u)),
        (stats.logser(0.75), lambda u: mp.log(1 - 0.75 * (1 - u)) / mp.log(0.25)),
        (stats.rv_discrete(values=([0, 9], [0.5, 0.5])), lambda u: (1 + (1 - u) ** 9) / 2),
        (stats.zipf(2.5), zipf(mp.mpf(2.5))),
        (stats.zipf(1.25), zipf(mp.mpf(1.25))),
        (stats.yulesimon(1), lambda u: 1 + u * mp.log(u) / (1 - u)),
    ],
)
def test_scipys_discrete_distributions(count, pgf):
    assert_pgf(pertq.frequency(count), pgf)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_scipys_newer_discrete_distributions():
    assert_pgf(pertq.frequency(stats.Binomial(n=7, p=0.25)), lambda u: (1 - u / 4) ** 7)
    count = pertq.frequency(stats.poisson_binom([0.5, 0.25]))
    assert_pgf(count, lambda u: (1 - u / 2) * (1 - u / 4))


@pytest.mark.parametrize("a", [1.5, 2, 2.5, 4, 4.2, 30])
def test_the_cumulants_of_zipf(a):
    raw = [float(mp.zeta(a - k) / mp.zeta(a)) if a - k > 1 else np.nan for k in (1, 2, 3)]
    due = np.nan_to_num(from_raw(*raw), nan=np.inf)
    assert_allclose(pertq.frequency(f"scipy.zipf({a})").cumulants(), due, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("counts([0.5, 0.4])", "add up to 1, not 0.9"),
        ("counts([0.5, -0.5, 1])", "position 2"),
        ("counts([])", "empty list"),
        ("zeromodified(poisson(0), 0.5)", "never has a loss"),
        ("zeromodified(gamma(1, 1), 0.5)", "gamma is a severity"),
        ("zeromodified(3, 0.5)", "a frequency such as poisson"),
        ("mixedpoisson(poisson(1))", "poisson is a frequency"),
        ("scipy.skellam(1, 2)", "cannot be negative"),
        ("scipy.gamma(2)", "no discrete distribution"),
        ("scipy.zipff(2)", "did you mean scipy.zipf"),
    ],
)
def test_refusals(spec, cause):
    with pytest.raises(pertq.InputError, match=cause):
        pertq.frequency(spec)
