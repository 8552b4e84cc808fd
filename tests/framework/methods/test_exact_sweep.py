"""A short run of tests/benchmarks/sweep_exact.py, and wrong answers that it would have found."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import exact_models
import pertq
from pertq import Compound
from pertq.methods.cells import Cell, Cells, Factor
from pertq.methods.totals.compound import CompoundSum
from plugin_kit import installed


@pytest.fixture(autouse=True, scope="module")
def _odd_counts():
    with installed(**exact_models.plugins()):
        yield


@pytest.mark.parametrize("seed", range(4, 64))
def test_every_question_against_its_exact_answer(seed):
    errors = exact_models.errors(seed)
    assert errors.pop("beyond the stated error") < 1e-9
    assert {name: error for name, error in errors.items() if not error <= 1e-5} == {}


@pytest.mark.parametrize("family", ["clustered", "clustered_mgf"])
def test_clustered_counts_make_a_comb_that_is_not_smoothed_over(family):
    estimate = Compound("gamma(2, 1)", f"{family}(40, 5000)").estimate(0.995)
    assert estimate.value == approx(570777.36, abs=0.006 + estimate.error)
    assert estimate.error < 1e-5 * estimate.value


@pytest.mark.parametrize(("shape", "n", "alpha"), [(1000, 10**4, 0.99), (500, 10**5, 0.95)])
def test_a_wild_shortfall_cannot_widen_its_own_tolerance(shape, n, alpha):
    total = shape * n
    beyond = total * special.gammaincc(total + 1, stats.gamma(total).ppf(alpha)) / (1 - alpha)
    assert Compound(f"gamma({shape}, 1)", f"fixed({n})").shortfall(alpha) == approx(
        beyond, rel=1e-6
    )


@pytest.mark.parametrize("power", [1.5, 2.5])
def test_a_count_with_a_heavy_tail(power):
    n, law = np.arange(1, 100_000), stats.zipf(power)

    def excess(x):
        return 1 - law.pmf(n) @ special.gammainc(2 * n, x) - 0.01

    exact = optimize.brentq(excess, 1, 1e5, rtol=1e-12)
    assert pertq.quantile(0.99, "gamma(2, 1)", f"scipy.zipf({power})") == approx(exact, rel=1e-6)


def test_an_order_that_cannot_be_checked_says_so():
    model, alpha = Compound("gamma(2, 1)", "poisson(10)"), 1 - 1e-15
    with pytest.warns(pertq.AccuracyWarning, match="best_order is a guess"):
        model.series(alpha, 3)
    with pytest.warns(pertq.AccuracyWarning, match="order 1 is unchecked"):
        assert model.estimate(alpha, order=1).error == np.inf


@pytest.mark.parametrize("r", [None, 0.7, 25.0])
@pytest.mark.parametrize("c", [0.01, 0.3, 2.0])
def test_contagion_against_a_quadrature_over_the_common_factor(c, r):
    """Exponential losses of one scale: the total is a gamma whose shape is the whole count."""
    second = "poisson(6)" if r is None else f"negbin(r={r}, mean=6)"
    sev = pertq.severity("exponential(1)")
    cells = [Cell.of(sev, pertq.frequency(spec)) for spec in ("poisson(9)", second)]
    total = CompoundSum(Cells(cells, (), [Factor(c, range(2))]))
    logs = np.linspace(-35 * c - 10 * c**0.5, np.log(1 + 12 * c**0.5 + 30 * c), 700)
    weights, k = np.exp((logs - np.expm1(logs)) / c), np.arange(2**13)
    g, u = np.exp(logs)[:, None], -np.expm1(-2j * np.pi * k[: 2**12 + 1] / 2**13)
    other = -6 * g * u if r is None else -r * np.log(1 + 6 * g * u / r)
    masses = np.fft.irfft(weights @ np.exp(other - 9 * g * u) / weights.sum())
    with np.errstate(all="ignore"):
        x = total.quantile(np.float64(0.995)).value
        moments = [total.central_moment(np.float64(0), order).value for order in (2, 3)]
    assert masses[1:] @ special.gammaincc(k[1:], x) == approx(0.005, rel=1e-6)
    second, third = (masses[:4000] @ (k[:4000] - 15.0) ** order for order in (2, 3))
    assert moments == approx([second + 15, third + 3 * second + 30], rel=1e-3)
