"""The series against the paper's explicit formulas, evaluated with SciPy."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import pertq

ALPHA, SIGMA = 0.995, 1.7
LOSS = stats.lognorm(SIGMA)


def coefficients(freq):
    return pertq.Compound(f"lognormal(0, {SIGMA})", freq).series(ALPHA, 2).terms * [1, 1, 2]


def at(q0):
    """The density, its logarithmic derivative, and two censored moments."""
    z = np.log(q0) / SIGMA
    first, second = (
        np.exp((k * SIGMA) ** 2 / 2) * special.ndtr(z - k * SIGMA) / special.ndtr(z) for k in (1, 2)
    )
    return LOSS.pdf(q0), -(1 + z / SIGMA) / q0, first, second


def test_fixed_count():
    n = 40
    q0 = LOSS.ppf(ALPHA ** (1 / n))
    f, slope, m1, m2 = at(q0)
    hazard = f / LOSS.cdf(q0)
    q2 = -(n - 1) * (((n - 2) * hazard + slope) * (m2 - m1**2) + hazard * (q0 - m1) ** 2)
    assert coefficients(f"fixed({n})") == pytest.approx([q0, (n - 1) * m1, q2], rel=1e-10)


def test_poisson():
    lam = 40
    q0 = LOSS.ppf(np.log(ALPHA) / lam + 1)
    f, slope, m1, m2 = at(q0)
    count = lam + np.log(ALPHA)
    q2 = -(lam * f + slope) * count * m2 - lam * f * q0**2
    assert coefficients(f"poisson({lam})") == pytest.approx([q0, count * m1, q2], rel=1e-10)


def test_negative_binomial():
    r, p = 3.5, 0.08
    q, h = 1 - p, p * ALPHA ** (-1 / r)
    q0 = LOSS.ppf((1 - h) / q)
    f, slope, m1, m2 = at(q0)
    bracket = (
        m2 * h * (1 - h) * (q * (r + 2) * f + h * slope)
        + m1**2 * (1 - h) ** 2 * (q * (r + 3) * f + h * slope)
        + m1 * 2 * q0 * q * h * (1 - h) * f
        + q0**2 * q * h**2 * f
    )
    expected = [q0, (1 + r) * (1 / h - 1) * m1, -(r + 1) / h**3 * bracket]
    assert coefficients(f"negbin({r}, {p})") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("n", [3, 10, 100])
def test_levy_error_constants(n):
    alpha, pi = 0.9999, np.pi
    exact = n**2 / 2 / special.erfinv(1 - alpha) ** 2
    sums = pertq.Compound("levy(1)", f"fixed({n})").series(alpha, 3).sums
    gammas = [
        ((2 * pi - 5) * n**2 - 6 * (pi - 3) * n + 4 * pi - 13) / (12 * n**2),
        (n - 1) * (n - 2) / (6 * n**2) * (pi - 3),
        (n - 1) * (n - 2) / (6 * n**2) * (pi - 16 / 5),
    ]
    assert (sums[1:] / exact - 1) / (1 - alpha) ** 2 == pytest.approx(gammas, rel=5e-3)


def test_order_twenty_against_cauchys_integral():
    """The quantile of max + eps min of two Pareto losses, on a circle of complex eps."""
    eps = 0.6 * np.exp(2j * np.pi * np.arange(128) / 128)
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def cdf(x):
        half = np.log(x / (1 + eps)) / 2
        least = np.exp(half * (1 + nodes[:, None]))
        return 2 * half * (weights @ ((1 / least - 1 / (x - eps * least)) / least))

    x = 6 + 2 * eps
    for _ in range(30):
        x -= (cdf(x) - 0.7) * 1e-6 / (cdf(x + 1e-6) - cdf(x))
    expected = np.fft.fft(x).real[:21] / 128 / 0.6 ** np.arange(21)
    terms = pertq.Compound("pareto(1)", "fixed(2)").series(0.7, 20).terms
    assert abs(expected[20]) > 1e-8
    assert terms == pytest.approx(expected, abs=1e-10 * expected.sum())


def test_a_far_order_warns_and_names_the_verified_value():
    with pytest.warns(pertq.AccuracyWarning, match=r"\+94\.0% off .* 1261\.277") as caught:
        pertq.quantile(0.999, "lognormal(0, 0.5)", "poisson(1000)", order=3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("options", [{"order": 3, "check": False}, {"order": 0}, {"order": 1}])
def test_no_warning_when_unchecked_or_below_order_two(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pertq.quantile(0.999, "lognormal(0, 0.5)", "poisson(1000)", **options) > 0


def test_the_error_of_an_order_is_its_distance_from_the_truth():
    estimate = pertq.Compound("lognormal(0, 2)", "poisson(100)").estimate(0.999, order=3)
    assert estimate.error == pytest.approx(5853.06011705 - 5852.55348451, rel=1e-3)
    assert estimate.method == "perturbative"


def test_an_atom_under_q0_is_named():
    with pytest.raises(pertq.AccuracyError, match="atom"):
        pertq.quantile(0.999, "layer(pareto(0.8, 10000), limit=1e6)", "poisson(0.1)", order=3)


def test_no_loss_at_this_level_has_a_zero_series_beside_other_rows():
    model = pertq.Compound("lognormal(0, 2)", pertq.frequency("poisson", [0.0005, 100]))
    assert model.quantile(0.999, order=3) == pytest.approx([0, 5852.55348450608], rel=1e-12)
