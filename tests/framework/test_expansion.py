import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import pertq


def normal_pair(alpha, mx, sx, my, sy, rho):
    """The arguments of the expansion, and the exact quantile as a function of eps."""
    z = stats.norm.ppf(alpha)

    def moment(k, x):
        mean, variance = my + rho * sy / sx * (x - mx), sy**2 * (1 - rho**2)
        lower, current = 1, mean
        for j in range(1, k):
            lower, current = current, mean * current + j * variance * lower
        return current

    def exact(eps):
        return mx + eps * my + z * mpmath.sqrt(sx**2 + 2 * eps * rho * sx * sy + (eps * sy) ** 2)

    return (mx + z * sx, stats.norm(mx, sx).pdf, moment), exact


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.999])
@pytest.mark.parametrize(
    "pair",
    [(0, 1, 0, 1, 0.5), (1e6, 2e5, 3e5, 1e5, -0.3), (1, 2, 0.5, 1.5, 0), (0, 1e-6, 0, 1, 0.9)],
)
def test_correlated_normals(alpha, pair):
    arguments, exact = normal_pair(alpha, *pair)
    sizes = pair[1] * (pair[3] / pair[1]) ** np.arange(9)
    due = np.array(mpmath.taylor(exact, 0, 8), float)
    assert pertq.expand_quantile(*arguments, order=8) / sizes == pytest.approx(
        due / sizes, abs=1e-9
    )


def test_a_bounded_support_and_moments_that_are_constant():
    # P(X + eps Y > x) = exp(-x) / (1 - eps)^2 up to terms beyond all orders, for Y ~ gamma(2).
    terms = pertq.expand_quantile(7, stats.expon.pdf, lambda k, x: special.poch(2, k), 6)
    assert terms == pytest.approx([7, *(2 / k for k in range(1, 7))], 1e-9)


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_a_multiple_of_x_has_one_term(order):
    terms = pertq.expand_quantile(30, stats.pareto(2).pdf, lambda k, x: (2 * x) ** k, order)
    assert terms == pytest.approx([30, 60, 0, 0, 0, 0][: order + 1], abs=1e-8)


def test_lost_digits_are_reported():
    with pytest.raises(pertq.AccuracyError, match="subtract"):
        pertq.expand_quantile(*normal_pair(0.9, 0, 1, 1000, 1, 0.3)[0], order=8)


def test_a_kink_is_reported():
    with pytest.raises(pertq.AccuracyError):
        pertq.expand_quantile(0, stats.laplace.pdf, lambda k, x: math.factorial(k), 2)


@pytest.mark.parametrize("density", [stats.uniform.pdf, math.exp, 0.4, lambda x: "a"])
def test_a_bad_density(density):
    with pytest.raises(pertq.InputError, match="density"):
        pertq.expand_quantile(2, density, lambda k, x: 1.0)
