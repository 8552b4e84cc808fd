"""A loss that is a sum of parts, against sums that are known in closed form."""

import csv
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import pertq
from pertq import AccuracyError, Compound, Portfolio, hookimpl
from pertq.testing import check_family
from plugin_kit import ROOT, bare, installed

TAILS = np.array([1 - 1e-6, 0.9, 0.5, 1e-2, 1e-6, 1e-15, 1e-40, 1e-100])


def exactly(value, rel=1e-9):
    return approx(value, rel=rel, abs=0)


def test_the_reference_rows():
    with (ROOT / "tests" / "reference" / "event_answers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "summed" in row["model"]]
    assert len(rows) == 5
    for row in rows:
        found = pertq.total(row["model"]).quantile(1 - 1 / float(row["once in years"]))
        assert found == approx(float(row["quantile"]), rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "law"),
    [
        ("gamma(0.1, 1m), gamma(0.05, 1m)", stats.gamma(0.15, scale=1e6)),
        ("gamma(500, 1e-6), gamma(3e4, 1e-6)", stats.gamma(30500, scale=1e-6)),
        ("summed(gamma(1, 1), constant(7)), gamma(2, 1), gamma(0.5, 1)", stats.gamma(3.5, 7)),
        ("levy(1), levy(4)", stats.levy(scale=9)),
    ],
)
def test_both_tails_keep_their_digits(terms, law):
    sev, x = pertq.severity(f"summed({terms})"), law.isf(TAILS)
    assert sev.sf(x) == exactly(law.sf(x))
    assert sev.cdf(x) == exactly(law.cdf(x))
    assert sev.isf(TAILS[1:]) == exactly(x[1:], 1e-8)
    assert sev.pdf(x[:-1]) == exactly(law.pdf(x[:-1]), 1e-6)
    assert sev.mean() == exactly(law.mean(), 1e-14)


def test_densities_with_poles_at_their_ends():
    # Up to 1, the sum of two beta(a, 1) has F = x^2a Γ(a + 1)² / Γ(2a + 1). Mirrored, that is S.
    x, a = np.array([1e-6, 0.01, 0.5, 0.99]), 0.2
    due = x ** (2 * a) * special.gamma(a + 1) ** 2 / special.gamma(2 * a + 1)
    assert pertq.severity("summed(beta(0.2, 1), beta(0.2, 1))").cdf(x) == exactly(due)
    mirrored = "scaled(beta(1, 0.2, 49), 0.3)"
    assert pertq.severity(f"summed({mirrored}, {mirrored})").sf(14.7 * (2 - x)) == exactly(due)
    # A quarter of these losses is too small for a float.
    sev = pertq.severity("summed(gamma(0.002, 1), gamma(0.002, 1))")
    assert sev.sf(x) == exactly(stats.gamma(0.004).sf(x))


@pytest.mark.parametrize(
    ("terms", "kink"),
    [
        (("beta(0.766, 0.0944, 270077)", "beta(0.0397, 1.9, 2231)"), 270077),
        (("beta(1.19, 0.517, 65)", "truncated(lognormal(1.25, 0.7), 9, 25)"), 74),
        (("triangular(1m, 2m, 15m)", "beta(0.1, 1.15, 3767)"), 14e6),
        (("burr(3, 1.2, 2m)", "layer(lomax(0.77, 300m), 11bn, 2.4e16)"), 1e16),
    ],
)
def test_where_rounding_shows_the_order_of_terms_does_not(terms, kink):
    """These were once refused."""
    one, other = (pertq.severity("summed", *own) for own in (terms, terms[::-1]))
    x = kink * np.array([0.9, 0.9999, 1.0001])
    assert one.sf(x) == exactly(other.sf(x))


def test_a_narrow_term_still_moves_the_far_tail():
    sev, x = (
        pertq.severity("summed(weibull(0.3, 1), uniform(1e-3, 1.001e-3))"),
        10.0 ** np.arange(8),
    )
    assert sev.sf(x) == exactly(np.exp(-((x - 1.0005e-3) ** 0.3)))


def test_moments_add_up_and_may_be_infinite():
    def moments(terms):
        model = Compound(f"summed({terms})", "fixed(1)")
        return [model.mean(), model.variance()]

    assert moments("pareto(2.5), gamma(3, 2)") == exactly([5 / 3 + 6, 20 / 9 + 12])
    assert moments("pareto(2), lognormal(0, 1)") == exactly([2 + np.exp(0.5), np.inf])
    assert moments("uniform(0, 1), pareto(1)") == [np.inf, np.inf]
    assert Compound("summed(pareto(3), gamma(3, 2))", "poisson(2)").skewness() == np.inf


def test_atoms_are_exact():
    dice = "empirical([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])"
    values, masses = np.transpose(pertq.severity(f"summed({dice}, {dice})").atoms())
    assert values == exactly(np.arange(2, 13) / 10, 1e-15)
    assert masses == exactly((6 - abs(np.arange(-5, 6))) / 36, 1e-14)
    coins = ", ".join(["mixture(0.5, constant(10), 0.5, constant(0))"] * 12)
    found = Compound(f"summed({coins})", "fixed(2)").estimate(0.99)
    assert (found.value, found.method) == (10 * stats.binom(24, 0.5).ppf(0.99), "exact")
    [(total, chance)] = pertq.severity("summed(mbbefd(1, 4), scaled(mbbefd(2, 5), 2))").atoms()
    assert (total, chance) == exactly((3, 1 / 20), 1e-14)


def test_many_values_plus_a_density():
    values, x = np.arange(30.0) ** 2, np.array([0.5, 100.5, 900, 3000])
    sev = pertq.severity("summed", values, "exponential(10)")
    assert sev.sf(x) == exactly(stats.expon(values, 10).sf(x[:, None]).mean(axis=1), 1e-13)
    assert Compound(sev, "fixed(1)").variance() == exactly(values.var() + 100)


def test_a_batch_is_its_members():
    chance, cost = np.array([0, 0.3, 0.3, 1]), np.array([1, 1, 2, 5])
    table = pertq.severity("scaled", "discrete([0, 1, 3], [1, 2, 1])", cost)
    second = pertq.severity("mixture", chance, pertq.severity("gamma", cost, 1), 1 - chance, table)
    first = "mixture(0.5, gamma(2, 1), 0.5, discrete([0, 2], [1, 1]))"
    batch = Compound(pertq.severity("summed", first, second), "poisson(3)").quantile(0.99)
    for w, c, found in zip(chance, cost, batch, strict=True):
        own = f"mixture({w}, gamma({c}, 1), {1 - w}, discrete([0, {c}, {3 * c}], [1, 2, 1]))"
        assert found == approx(pertq.quantile(0.99, f"summed({first}, {own})", "poisson(3)"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda sev: pertq.quantile(0.999, f"layer({sev}, 2, 10)", "poisson(20)"),
        lambda sev: pertq.severity(f"spliced(truncated({sev}, 1), {sev}, 9, 0.1)").isf(0.3),
        lambda sev: Compound(sev, "poisson(5)").premium("cover(4, 6, reinstatements=[1])"),
        lambda sev: Compound(sev, "poisson(5)").largest().shortfall(0.99),
        lambda sev: Compound(sev, "poisson(5)").simulate(2000).mean(),
        lambda sev: Portfolio({i: (f"scaled({sev}, {i})", "poisson(1)") for i in (1, 2)}).sf(60),
    ],
)
def test_it_stands_wherever_its_twin_does(ask):
    assert ask("summed(gamma(0.5, 2), gamma(2, 2))") == approx(ask("gamma(2.5, 2)"), rel=1e-6)


def test_its_spec_its_pickle_and_its_sensitivities():
    model = Compound("summed(gamma(1, 2), gamma(2, 2))", "fixed(1)")
    assert pickle.loads(pickle.dumps(model)) == model == pertq.total(model.spec)
    slope = (stats.gamma(3.0001).ppf(0.99) - stats.gamma(2.9999).ppf(0.99)) / 1e-4
    assert model.sensitivities(0.99)["severity.sev2.shape"] == approx(slope, rel=1e-4)


def test_a_strangers_terms():
    twice = SimpleNamespace(
        severity_family=hookimpl(lambda: pertq.Family("twice", {"sev": pertq.nested()})),
        severity_terms=hookimpl(lambda p: [p.sev, p.sev]),
    )
    with installed(twice=twice, mine=bare("mine", lambda x: 1 - np.exp(-x), lambda x: np.exp(-x))):
        assert pertq.severity("twice(mine(1))").sf([1, 50]) == exactly(stats.gamma(2).sf([1, 50]))
        check_family("twice(uniform(1, 2))")


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(AccuracyError, match=r"3,000 listed values .* round the values"):
        pertq.severity("summed", np.arange(3000.0), "exponential(1)")
    wrong = bare("wrong", lambda x: -np.expm1(-x), lambda x: 0.999 * np.exp(-x))
    with installed(wrong=wrong), pytest.raises(AccuracyError, match="density of wrong"):
        pertq.severity("summed(wrong(1), gamma(2, 1))").sf(3)
