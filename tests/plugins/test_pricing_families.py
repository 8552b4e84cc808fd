"""The severities of exposure rating, and models from an expected loss or from return periods."""

import csv
import io
import pickle

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

import pertq
from pertq import Compound, InputError, Portfolio
from pertq_excel.functions import PERTFREQ, PERTQ
from plugin_kit import bare, example, installed

CURVE = "mbbefd(0.0218339035107131, 1096.98894971097)"
BANDS = {value: 0.45 * 9 * value / 450 for value in (50, 150, 250)}
LOSSES, YEARS = [1000, 4000, 7000, 10000, 13000, 14000], [1, 5, 10, 20, 50, 100]


def test_the_published_exposure_rating():
    bands = {v: Compound.from_expected_loss(f"scaled({CURVE}, {v})", e) for v, e in BANDS.items()}
    assert Portfolio(bands).premium("cover(50, 50)") == approx(0.353446804, abs=5e-10)
    assert Portfolio(bands).premium("cover(100, 200)") == approx(0.174087165, abs=5e-10)


def test_the_published_curve_of_return_periods():
    model = Compound.from_return_periods(LOSSES, YEARS, tail_index=2)
    assert 1 / (model.frequency.mean() * model.severity.sf(LOSSES)) == approx(YEARS, rel=1e-13)
    assert model.premium("cover(5000, 5000)") == approx(457.2523, abs=5e-5)
    assert model.largest().cdf(28000) == approx(np.exp(-1 / 400), rel=1e-13)
    assert pertq.total(f"return_periods({LOSSES}, {YEARS}, 2)") == model == pertq.total(model.spec)
    assert pertq.total("return_periods([10]; [2,5]; 1,5)").mean() == approx(12)


@pytest.mark.parametrize(
    ("b", "g"), [(3.7, 30), (1, 5), (0.25, 4), (1 + 1e-9, 5), (0.25, 4 + 1e-9), (1e-40, 1e30)]
)
def test_mbbefd_is_berneggers_formula(b, g):
    def sf(x):
        base = mp.mpf(b) + mp.mpf(10) ** -30 * (b == 1)
        return (1 - base) / ((mp.mpf(g) - 1) * base ** (1 - mp.mpf(x)) + 1 - g * base)

    sev = pertq.severity("mbbefd", b, g)
    with mp.workdps(70):
        for x in (1e-12, 0.3, 0.999):
            due = map(float, [sf(x), 1 - sf(x), -mp.diff(sf, x)])
            assert [sev.sf(x), sev.cdf(x), sev.pdf(x)] == approx(list(due), rel=1e-12, abs=0)
        mean = mp.quad(sf, [0, 0.25, 0.5, 1], method="gauss-legendre", maxdegree=4)
    assert sev.mean() == approx(float(mean), rel=1e-9)
    assert sev.sf(sev.isf(2 / g)) == approx(2 / g, rel=1e-12, abs=0)
    assert (sev.atoms(), sev.isf(0.999 / g), sev.sf(1)) == ([(1, 1 / g)], 1, 0)


def test_berneggers_curves():
    # His table's chances of a total loss, and the curve c = 0, on which every loss is total.
    sev = pertq.severity("mbbefd", c=[0, 1.5, 3, 5])
    assert 1 / sev.atoms()[0][1] == approx([1, 4.2207, 30.5694, 992.2747], rel=1e-5)
    assert sev.mean()[[0, 2]] == approx([1, 0.0871796], rel=1e-5)
    assert Compound("mbbefd(c=0)", "poisson(3)").quantile(0.9) == 5


@pytest.mark.parametrize(("a", "b"), [(0.05, 0.3), (2, 1e7), (40, 3)])
def test_beta_keeps_its_digits_in_both_tails(a, b):
    sev = pertq.severity("beta", a, b, 1024)
    for x in sev.isf([0.999, 0.5, 1e-3, 1e-30 if b > 1 else 0.01]):
        with mp.workdps(60):
            below = mp.betainc(a, b, 0, x / 1024, regularized=True)
            due = [float(below), float(1 - below)]
        assert [sev.cdf(x), sev.sf(x)] == approx(due, rel=1e-10, abs=0)


def test_a_total_loss_does_not_pass_for_a_spike():
    """It once made the lattice doubt this layer by a whole step, and warn."""
    bands = {v: (f"scaled(mbbefd(c=3), {v})", "poisson(150)") for v in (2e5, 4e5)}
    found = Portfolio(bands).ceded("cover(150k, 500k)").estimate(0.995)
    assert found.error < 1e-6 * found.value


def test_gamma_by_its_mean_and_cv():
    assert pertq.severity("gamma(mean=10k, cv=0.5)") == pertq.severity("gamma(4, 2500)")


def test_a_piecewise_pareto_with_a_gap():
    sev = pertq.severity("piecewisepareto([1, 10, 20], [1, 0, 2])")
    assert sev.sf([5, 15, 2e100]) == approx([0.2, 0.1, 1e-199], rel=1e-12, abs=0)
    assert sev.isf([0.2, 0.1, 0.025]) == approx([5, 10, 40], rel=1e-12)
    assert sev.cumulants()[:2] == approx([1 + np.log(10) + 1 + 2, np.inf], rel=1e-12)
    assert pertq.severity("piecewisepareto([1, 10], [3, 1])").mean() == np.inf


def test_a_franchise_pays_nothing_at_the_deductible():
    sev = pertq.severity("franchise(discrete([5, 10, 30], [1, 1, 2]), 10)")
    assert sev.atoms() == [(0, 0.5), (30, 0.5)]
    assert pertq.severity("franchise", "pareto(2)", [0, 10]).mean() == approx([2, 0.2])


def test_an_expected_loss_stands_wherever_a_frequency_does():
    sev, due = "uniform(0, 100)", Compound("uniform(0, 100)", "poisson(80)")
    assert Compound(sev, "Expected(4k)") == due == pertq.total(f"compound({sev}, expected(4k))")
    assert pickle.loads(pickle.dumps(Compound(sev, "expected(loss=4000)"))) == due
    assert PERTQ(0.99, sev, PERTFREQ("expected", 4000)) == approx(due.quantile(0.99))
    assert Compound.from_expected_loss(sev, [0, 4000]).mean() == approx([0, 4000])
    table = io.StringIO()
    rows = [[sev, "expected(4k)", "cover(50)"], ["pareto(1)", "expected(1)", ""]]
    csv.writer(table).writerows([["severity", "frequency", "cover"], *rows])
    good, bad = pertq.run(io.StringIO(table.getvalue()), progress=False).rows
    assert good["net quantile"] == approx(due.net("cover(50)").quantile(0.999))
    assert "infinite mean" in bad["problem"]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("compound(pareto(1), expected(5))", "pareto.* has an infinite mean"),
        ("compound(constant(0), expected(5))", "is always 0"),
        ("compound(pareto(2), expected(-5))", "at least 0, not -5"),
        ("compound(pareto(2), zeromodified(expected(5), 0.5))", "only beside a severity"),
        ("return_periods([10, 30, 20], [1, 2, 3], 2)", "losses must rise, but position 3 is 20"),
        ("return_periods([10, 20, 30], [1, 5, 5], 2)", "years must rise, but position 3 is 5"),
        ("return_periods([10, 20], [1], 2)", "position 2 has no return period"),
        ("return_periods([0, 20], [1, 2], 2)", "losses at position 1 must be a positive"),
        ("return_periods([10], [1], 0)", "tail_index must be a positive"),
        ("compound(piecewisepareto([2, 1], [1, 1]), fixed(1))", "position 2 is 1 after 2"),
        ("compound(piecewisepareto([1, 2], [1]), fixed(1))", "position 2 has no index"),
        ("compound(piecewisepareto([1, 2], [1, 0]), fixed(1))", "last index must be above 0"),
        ("compound(mbbefd(2, 0.5), fixed(1))", "g must be"),
    ],
)
def test_bad_input_is_named(spec, cause):
    with pytest.raises(InputError, match=cause):
        pertq.total(spec)


def test_plugins_keep_the_names():
    names = ["beta", "mbbefd", "piecewisepareto", "franchise", "summed", "return_periods"]
    plugins = {n: bare(n, lambda x: -np.expm1(-x), lambda x: np.exp(-x)) for n in names}
    own = pertq.Family("expected", {"p": pertq.between(0, 1)})
    stored = pickle.dumps(pertq.severity("summed(constant(1), beta(1, 1))"))
    with installed(**plugins, expected=example("geometric", frequency_family=lambda: own)):
        for name in names:
            assert pertq.total(f"compound({name}(5), expected(0.2))").mean() == approx(20)
        assert pickle.loads(stored).mean() == 1.5
        assert Compound.from_return_periods([10], [2], 2).mean() == approx(10)
