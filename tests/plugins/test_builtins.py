"""The built-in families against SciPy, mpmath and their own checks."""

import re

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq

import pertq
from oracles import tanhsinh
from pertq.distributions.checks.verdicts import check_named
from pertq.distributions.plugin import NAMED_APART
from pertq.distributions.registry import find_plugin, registry
from plugin_kit import ROOT

PAGE = (ROOT / "docs" / "families.md").read_text("utf-8")
SCIPY_CALLS = re.findall(r"^\| `(\w+)\(.*\| `(stats\..*?)` \|", PAGE, re.MULTILINE)
BUILT_IN = [p.family for p in registry().families() if p.built_in and p.kind not in NAMED_APART]
TAILS = np.array([0.999, 0.6, 0.1, 1e-3, 1e-8, 1e-15, 1e-40])

# S(x) for a scale of 1, and shapes from one extreme to the other.
SURVIVAL = {
    "pareto": (lambda x, a: x**-a, [(0.3,), (1,), (2,), (30,)]),
    "gpd": (lambda x, xi: (1 + xi * x) ** (-1 / xi), [(-0.01,), (1e-9,), (0.02,), (0.5,), (3,)]),
    "exponential": (lambda x: mp.exp(-x), [()]),
    "lomax": (lambda x, a: (1 + x) ** -a, [(0.3,), (2,), (400,)]),
    "levy": (lambda x: mp.erf(mp.sqrt(1 / (2 * x))), [()]),
    "weibull": (lambda x, k: mp.exp(-(x**k)), [(0.1,), (1,), (20,)]),
    "gamma": (lambda x, k: mp.gammainc(k, x, regularized=True), [(0.05,), (2.5,), (300,)]),
    "burr": (lambda x, c, d: (1 + x**c) ** -d, [(0.3, 8), (20, 0.06), (2, 1), (5, 50)]),
    "loglogistic": (lambda x, k: 1 / (1 + x**k), [(0.4,), (1,), (12,)]),
    "loggamma": (
        lambda x, k, rate: mp.gammainc(k, rate * mp.log(x), regularized=True),
        [(1.5, 1), (4, 2), (30, 8)],
    ),
}
SHAPES = [(name, shapes) for name, (_, cases) in SURVIVAL.items() for shapes in cases]


@pytest.mark.parametrize("family", BUILT_IN, ids=lambda family: family.name)
def test_each_passes_the_plugin_checks_and_is_documented(family):
    spread = family.name in ("uniform", "constant", "lomax", "negbin", "zeromodified")  # the quick
    verdicts = check_named(family.name if spread else family.example)[1]
    assert [verdict for verdict in verdicts if verdict.status != "ok"] == []
    assert f"`{family.signature}`" in PAGE


@pytest.mark.parametrize(("name", "call"), SCIPY_CALLS)
def test_the_documented_scipy_call_is_the_same_distribution(name, call):
    plugin = find_plugin(name)
    values = {
        key: 7 if domain.whole else 0.3 if domain.high == 1 else 1.7 + i
        for i, (key, domain) in enumerate(plugin.family.parameters.items())
    }
    names = {"stats": stats, "exp": np.exp, "log": np.log, **values}
    if plugin.kind == "frequency":
        counts = np.arange(400)
        due = eval(call, names).pmf(counts) @ np.exp((-0.2 + 1j) * counts)
        assert_allclose(pertq.frequency(name, **values).mgf(-0.2 + 1j), due, rtol=1e-12)
        return
    sev = pertq.severity(name, **values)
    x = sev.isf(TAILS[:4])
    twin = eval(call, names | {"x": x})
    assert_allclose(sev.cdf(x), twin if ".cdf(" in call else twin.cdf(x), rtol=1e-10)
    if ".cdf(" not in call:
        assert_allclose(sev.mean(), twin.mean(), rtol=1e-12)


def test_the_page_gives_a_scipy_call_for_every_family_that_has_one():
    without = {family.name for family in BUILT_IN} - {name for name, _ in SCIPY_CALLS}
    wrappers = {
        "truncated",
        "layer",
        "mixture",
        "scaled",
        "spliced",
        "franchise",
        "summed",
        "zeromodified",
        "mixedpoisson",
    }
    others = {"gandh", "mbbefd", "piecewisepareto", "constant", "empirical", "discrete", "counts"}
    assert without == wrappers | others


@pytest.mark.parametrize(("name", "shapes"), SHAPES)
def test_hooks_match_mpmath_at_every_currency_scale(name, shapes):
    def sf(x):
        return SURVIVAL[name][0](mp.mpf(x), *map(mp.mpf, shapes))

    scales = np.array([1e-12, 1.0, 1e12])
    sev, unit = pertq.severity(name, *shapes, scales), pertq.severity(name, *shapes, 1)
    for q in TAILS:
        x = unit.isf(q)
        with mp.workdps(40):
            slopes = [float(d) for d in mp.diffs(lambda t, x=x: sf(x * t), 1, 4)]
        assert_allclose(slopes[0], q, rtol=1e-9)
        assert_allclose(sev.isf(q), x * scales, rtol=1e-12)
        assert_allclose(sev.sf(x * scales), slopes[0], rtol=1e-10)
        assert_allclose(sev.pdf(x * scales) * x * scales, -slopes[1], rtol=1e-10)
        for found, slope in zip(sev.pdf_derivatives(x * scales, 3), slopes[2:], strict=True):
            assert_allclose(found, slope / slopes[1], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("name", "shapes"), SHAPES)
@pytest.mark.parametrize("q", [0.5, 1e-6])
def test_censored_moments_match_scipys_quadrature(name, shapes, q):
    sev = pertq.severity(name, *shapes, 1e12)
    x = sev.isf(q)
    # E[(L/x)^k; L <= x] is the integral of (isf/x)^k over the tail probabilities above q.
    cuts = np.log(np.geomspace(q, 1, 13))
    for k, found in enumerate(sev.censored_moments(x, 6), 1):
        parts = tanhsinh(
            lambda t, k=k: (sev.isf(np.exp(t)) / x) ** k * np.exp(t),
            cuts[:-1],
            cuts[1:],
            rtol=1e-13,
        )
        assert_allclose(found, parts.integral.sum() / (1 - q), rtol=1e-9)


@pytest.mark.parametrize(
    ("a", "b", "g", "h"), [(5.8, 11.02, 2.072, 0.04), (0, 1e12, 0, 0), (3e-12, 1e-12, 0.5, 0.9)]
)
def test_gandh_is_the_positive_part_of_tukeys_formula(a, b, g, h):
    def value(z):
        return a + b * (np.expm1(g * z) / g if g else z) * np.exp(h * z * z / 2)

    kept = stats.norm.sf(brentq(lambda z: value(z) / b, -20, 1, xtol=1e-15))
    z = np.array([0.1, 1, 3, 8, 20])
    sev = pertq.severity("gandh", a, b, g, h)
    assert_allclose(sev.sf(value(z)), stats.norm.sf(z) / kept, rtol=1e-10)
    assert_allclose(sev.isf(stats.norm.sf(z) / kept), value(z), rtol=1e-10)


@pytest.mark.parametrize("h", [0, 0.04, 0.5, 0.9, 0.99, 1, 1.5])
def test_the_mean_of_gandh(h):
    def weighted(z):
        return mp.expm1(2 * z) / 2 * mp.exp((h - 1) * z * z / 2) * mp.sqrt(2 / mp.pi)

    due = float(mp.quad(weighted, np.linspace(0, 400, 41))) if h < 1 else np.inf
    assert_allclose(pertq.severity("gandh", 0, 1, 2, h).mean(), due, rtol=1e-10)


def test_the_mean_of_gandh_with_a_shift():
    sev = pertq.severity("gandh", 2, 1, [0, 1e-9, 1], 0)
    shifted_lognormal = 1 + np.exp(0.5)
    cut_normal = stats.truncnorm(-2, np.inf, 2).mean()
    assert_allclose(sev.mean(), [cut_normal, cut_normal, shifted_lognormal], rtol=1e-8)


@pytest.mark.parametrize("points", [(0, 0, 1), (0, 1, 1), (2, 3, 1e6), (1e6, 1e6 + 1, 1e6 + 4)])
@pytest.mark.parametrize("name", ["uniform", "triangular", "pert"])
def test_bounded_families_match_mpmath(name, points):
    low, mode, high = map(mp.mpf, points)

    def weight(x):
        if name == "triangular":
            return (x - low) / (mode - low) if x < mode else (high - x) / (high - mode or 1)
        power = 4 / (high - low) * (name == "pert")
        return (x - low) ** (power * (mode - low)) * (high - x) ** (power * (high - mode))

    def integral(end, k=0):
        return mp.quad(lambda y: weight(y) * (y / end) ** k, sorted({low, min(mode, end), end}))

    sev = pertq.severity(name, *(points[::2] if name == "uniform" else points))
    for q in (0.99, 0.4, 1e-3):
        x = sev.isf(q)
        assert_allclose([sev.sf(x), 1 - sev.cdf(x)], q, rtol=1e-6)
        with mp.workdps(20):
            whole, below = integral(high), integral(x)
            due = [below / whole, weight(x) / whole, integral(x, 5) / below]
        found = [sev.cdf(x), sev.pdf(x), sev.censored_moments(x, 5)[-1]]
        assert_allclose(found, list(map(float, due)), rtol=1e-11)
    assert_allclose(sev.mean(), float(integral(high, 1) / whole * high), rtol=1e-11)


def test_the_lognormal_by_its_cv_and_by_its_range():
    by_cv = pertq.severity("lognormal(mean=10k, cv=2)")
    assert_allclose(by_cv.cumulants()[:2], [1e4, 4e8], rtol=1e-12)
    assert_allclose(pertq.severity("lognormal(low=1k, high=1m)").isf([0.95, 0.05]), [1e3, 1e6])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (("pert(5, 2, 9)",), "low is above mode"),
        (("triangular", [1, 5], 2, 9), "low is above mode at index 1"),
        (("pert(1, 12, 9)",), "mode is above high"),
        (("uniform(3, 3)",), "low must be below high"),
        (("uniform(-1, 3)",), "low must be a finite number of at least 0"),
        (("lognormal(low=5, high=2)",), "low must be below high"),
    ],
)
def test_points_out_of_order_are_named(given, cause):
    with pytest.raises(pertq.InputError, match=cause):
        pertq.severity(*given)
