"""The default answer against closed forms, mpmath and an independent lattice."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

import oracles
import pertq
import random_models


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@pytest.mark.parametrize("n", [1, 2, 100, 10**6])
@pytest.mark.parametrize("alpha", [0.001, 0.5, 0.999, 1 - 1e-12])
def test_exact_levy_quantile(n, alpha):
    exact = 2.5 / 2 * n**2 / special.erfinv(1 - alpha) ** 2
    assert pertq.quantile(alpha, "levy(2.5)", f"fixed({n})") == pytest.approx(exact, rel=1e-7)


def test_against_talbot_inversion_in_mpmath():
    """Lomax losses have the transform 1 - s exp(s) E_a(s)."""
    a, lam = mpmath.mpf(5) / 4, 30
    model = pertq.Compound("gpd(0.8, 0.8)", f"poisson({lam})")
    x = model.quantile(0.999)

    def tail(s):
        return -mpmath.expm1(-lam * s * mpmath.exp(s) * mpmath.expint(a, s)) / s

    with mpmath.workdps(30):
        chance = mpmath.invertlaplace(tail, x, method="talbot")
        excess = mpmath.invertlaplace(lambda s: (lam / (a - 1) - tail(s)) / s, x, method="talbot")
    assert float(chance) == pytest.approx(0.001, rel=1e-7)
    assert model.shortfall(0.999) == pytest.approx(x + float(excess) / 0.001, rel=1e-6)


def test_the_error_bound_holds_over_a_sweep_of_closed_forms():
    rng, ratios = np.random.default_rng(1), []
    for i in range(300):
        scale = log_uniform(rng, 1e-3, 1e6)
        sev = f"gamma({log_uniform(rng, 0.05, 30)}, {scale})" if i % 2 else f"levy({scale})"
        model = pertq.Compound(sev, random_models.frequency(rng, most=1000))
        alpha = 1 - log_uniform(rng, 1e-6, 0.5)
        exact = oracles.ClosedUnderSums(model.severity, model.frequency).quantile(alpha)
        estimate = model.estimate(alpha)
        assert estimate.error <= 1e-5 * exact
        ratios.append(abs(estimate.value - exact) / (estimate.error + 1e-12 * exact + 1e-300))
    assert np.mean(np.array(ratios) <= 1) >= 0.99
    assert max(ratios) < 10


@pytest.mark.parametrize(
    "seed", [*range(60), *(random_models.ALL_FAMILIES + i for i in range(5, 17))]
)
def test_any_family_and_wrapper_against_an_independent_lattice(seed):
    alpha, sev, freq = random_models.model(seed)
    model = pertq.Compound(sev, freq)
    estimate = model.estimate(alpha)
    if estimate.value == 0:
        assert oracles.chance_of_zero(model.severity, model.frequency) >= alpha
    else:
        value, error = oracles.lattice_quantile(
            model.severity, model.frequency, alpha, estimate.value
        )
        assert abs(estimate.value - value) <= estimate.error + error < np.inf


@pytest.mark.parametrize(
    ("shape", "freq", "alpha"),
    [
        (400, "poisson(30)", 0.99),
        (32000, "poisson(3400)", 0.005),
        (65000, "poisson(18870)", 0.998),
        (7000, "negbin(r=300, mean=1200)", 0.83),
    ],
)
def test_nearly_equal_losses_make_a_comb_that_is_not_smoothed_over(shape, freq, alpha):
    model = pertq.Compound(f"gamma({shape}, 1)", freq)
    exact = oracles.ClosedUnderSums(model.severity, model.frequency)
    estimate, quantile = model.estimate(alpha), exact.quantile(alpha)
    assert abs(estimate.value - quantile) <= estimate.error + 1e-11 * quantile
    assert model.sf(quantile) == pytest.approx(1 - alpha, rel=1e-4)


def test_a_fixed_count_of_nearly_equal_losses():
    model, total = pertq.Compound("gamma(87000, 1)", "fixed(13100)"), stats.gamma(87000 * 13100)
    quantile = total.isf(0.004)
    assert model.quantile(0.996) == pytest.approx(quantile, rel=1e-6)
    beyond = total.mean() * special.gammaincc(total.mean() + 1, quantile)
    assert model.shortfall(0.996) == pytest.approx(beyond / 0.004, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_tail_and_shortfall_of_gamma_losses(seed):
    rng = np.random.default_rng(seed)
    sev = f"gamma({log_uniform(rng, 0.1, 50)}, 7)"
    model = pertq.Compound(sev, random_models.frequency(rng, most=1000))
    exact = oracles.ClosedUnderSums(model.severity, model.frequency)
    alpha = 1 - log_uniform(rng, 1e-6, 0.5)
    assert model.shortfall(alpha) == pytest.approx(exact.shortfall(alpha), rel=1e-6)
    losses = model.mean() * np.array([1e-3, 0.5, 0.97, 1, 1.1, 3, 1e3])
    tails = np.array([exact.sf(x) for x in losses])
    assert model.sf(losses) == pytest.approx(tails, rel=1e-6, abs=1e-11)
    assert model.cdf(losses) == pytest.approx(1 - tails, rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("lam", [0.3, 20, 3000])
@pytest.mark.parametrize("alpha", [0.9, 0.999])
def test_losses_that_all_hit_the_limit_give_a_poisson_count(lam, alpha):
    model = pertq.Compound("layer(pareto(1, 5000), limit=1234.5)", f"poisson({lam})")
    count = stats.poisson(lam).ppf(alpha)
    assert model.quantile(alpha) == pytest.approx(1234.5 * count, rel=1e-12)
    assert model.sf(1234.5 * count) == pytest.approx(stats.poisson(lam).sf(count), rel=1e-6)
    beyond = lam * stats.poisson(lam).sf(count - 1) - count * stats.poisson(lam).sf(count)
    expected = 1234.5 * (count + beyond / (1 - alpha))
    assert model.shortfall(alpha) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("x", [0.3, 0.999, 1.0, 1.00001, 2.0, 2.5, 2.98])
def test_quantiles_on_and_beside_the_kinks_of_uniform_losses(x):
    alpha = stats.irwinhall(3).cdf(x)
    estimate = pertq.Compound("gpd(-1, 1)", "fixed(3)").estimate(alpha)
    assert abs(estimate.value - x) <= estimate.error + 1e-10 <= 1e-5 * x


def test_two_pareto_losses_against_their_convolution():
    def sf(x):
        return 2 / x + 2 * np.log(x - 1) / x**2

    exact = optimize.brentq(lambda x: sf(x) - 0.5, 2, 100, xtol=1e-14)
    assert pertq.quantile(0.5, "pareto(1)", "fixed(2)") == pytest.approx(exact, rel=1e-7)


def test_the_ends_of_the_range():
    model = pertq.Compound("lognormal(0, 2)", "poisson(3)")
    assert model.cdf([-1, 0, np.inf]) == pytest.approx([0, np.exp(-3), 1], rel=1e-14)
    assert model.sf([-1, 0, np.inf]) == pytest.approx([1, -np.expm1(-3), 0], rel=1e-14)
    assert model.quantile(0.04) == 0
    assert model.shortfall(0.04) == pytest.approx(3 * np.exp(2) / 0.96)


@pytest.mark.parametrize("freq", ["poisson(0)", "fixed(0)", "negbin(2, 1)", "binomial(5, 0)"])
def test_no_losses_at_all(freq):
    model = pertq.Compound("levy(1)", freq)
    answers = [model.quantile(0.999), model.quantile(0.999, 3), model.shortfall(0.999)]
    assert [*answers, model.mean(), model.sf(1)] == [0, 0, 0, 0, 0]


@pytest.mark.parametrize("sev", ["pareto(1)", "pareto(0.8)", "levy(1)", "gpd(1.2, 5)"])
def test_an_infinite_mean_has_an_infinite_shortfall(sev):
    model = pertq.Compound(sev, "poisson(10)")
    assert model.mean() == model.shortfall(0.99) == np.inf


@pytest.mark.parametrize(
    "question",
    [
        lambda: pertq.quantile(0.999, "pareto(0.01)", "poisson(100)"),
        lambda: pertq.quantile(0.999, "pareto(0.01)", "poisson(100)", order=2, check=False),
        lambda: pertq.quantile(0.999, "lognormal(705, 2)", "poisson(100)"),
        lambda: pertq.quantile(0.999, "lognormal(680, 0.5)", "poisson(1e14)"),
        lambda: pertq.Compound("lognormal(0, 40)", "poisson(1)").mean(),
        lambda: pertq.Compound("lognormal(0, 40)", "poisson(1)").shortfall(0.9),
        lambda: pertq.Compound("gamma(2, 1e300)", "poisson(1e10)").mean(),
        lambda: pertq.Compound("gandh(0, 1, 5, 0.99)", "poisson(1)").shortfall(0.999),
        lambda: pertq.Compound("truncated(gandh(0, 1, 5, 0.99), 2)", "poisson(1)").mean(),
        lambda: pertq.Compound("gpd(0.9999999, 1e305)", "poisson(1)").mean(),
        lambda: pertq.Compound(stats.lognorm(100), "poisson(1)").mean(),
        pertq.severity("lognormal(0, 40)").mean,
        pertq.severity("weibull(0.004, 1)").mean,
        pertq.severity("loggamma(200, 1.001)").mean,
    ],
)
def test_a_result_too_large_for_a_float_is_an_error(question):
    with pytest.raises(pertq.PertqError, match="too large for a float"):
        question()


def test_a_cap_needs_no_mean_of_what_it_caps():
    # E[L | L <= 1] = exp(sigma² / 2) Phi(-sigma) / Phi(0) = erfcx(sigma / sqrt 2)
    mean = pertq.severity("truncated(lognormal(0, 40), upper=1)").mean()
    assert mean == pytest.approx(special.erfcx(40 / 2**0.5), rel=1e-9)


def test_a_result_too_small_for_a_float_is_not_zero():
    with pytest.raises(pertq.PertqError, match="too small for a float"):
        pertq.quantile(0.999, "lognormal(-705, 2)", "poisson(100)")


@pytest.mark.parametrize(("alpha", "freq"), [(0.999, "poisson(1e30)"), (1e-15, "binomial(3, 1)")])
@pytest.mark.slow
def test_the_search_for_a_window_gives_up_cleanly(alpha, freq):
    with pytest.raises(pertq.AccuracyError, match="could not be verified"):
        pertq.quantile(alpha, "gpd(-5, 1)", freq)


def test_a_level_at_the_edge_of_rounding_states_its_error():
    """Near 0 the losses have the density 1, so three of them are under x with the chance x³ / 6."""
    with pytest.warns(pertq.AccuracyWarning, match="known only"):
        found = pertq.Compound("gpd(-5, 1)", "fixed(3)").estimate(1e-12)
    assert abs(found.value - 6e-12 ** (1 / 3)) < found.error


def test_what_cannot_be_verified_says_so_and_where():
    with pytest.raises(pertq.AccuracyError, match=r"first at \[1\]: .*could not be verified"):
        pertq.quantile([0.9, 1 - 1e-15], "gamma(2, 1)", "poisson(10)")
