"""Each fence against the fault that it is for, which is put in with every grid's blessing."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from pertq import AccuracyError, AccuracyWarning, Compound, Cover, Portfolio
from pertq.methods import fences, routes
from pertq.methods.inversion import driver, fixed
from pertq.methods.lattice import axis, compound, losses, read, refine
from pertq.methods.lattice.curve import Curve
from pertq.methods.simulation import estimates, margins
from pertq.methods.totals import annual, joint, simulated, sums
from pertq.model import total_of
from random_covers import random_case

BROKEN = "contradicts a bound"
LAYER = Cover(10, 30, 50, 100)


@pytest.fixture(autouse=True)
def short_ladders(monkeypatch):
    """A spoiled answer would climb through every grid, which takes seconds."""
    monkeypatch.setattr(joint, "JOINT", refine.JOINT[:2])
    monkeypatch.setattr(read, "FINE", refine.FINE[:3])
    monkeypatch.setattr(compound, "FINE", refine.FINE[:3])


def gross():
    """Made afresh, since a model keeps what it has worked out."""
    return Compound("gamma(2, 10)", "poisson(30)")


def book(dependence=None):
    capped = gross().net(Cover(annual_deductible=650))
    return Portfolio({"capped": capped, "small": ("exponential(1)", "poisson(2)")}, dependence)


def spoil(monkeypatch, owner, name, change):
    """From now on, `change` is applied to what that function returns."""
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: change(sound(*args, **more)))


def stretch(monkeypatch, kind, factor):
    """From now on, the curves of this kind of total are those of `factor` times the total."""
    sound = kind.curve

    def spoiled(total, top, grid):
        curve = sound(total, top / factor, grid)
        return curve._replace(x=factor * curve.x)

    monkeypatch.setattr(kind, "curve", spoiled)


def times(factor):
    return lambda answer: answer._replace(value=factor * answer.value)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_net_lies_between_the_gross_and_the_gross_less_the_limit(monkeypatch, factor):
    stretch(monkeypatch, joint.JointNet, factor)
    net = gross().net(Cover(10, 30, 50, 10))
    for ask in (lambda: net.sf(400), net.variance):
        with pytest.raises(AccuracyError, match=BROKEN):
            ask()
    # For a quantile the fences are themselves the next method.
    with pytest.warns(AccuracyWarning, match="± 5,"):
        assert net.quantile(0.9) == approx(gross().quantile(0.9) - 5)


@pytest.mark.parametrize("factor", [0.5, 3])
@pytest.mark.parametrize(
    "ask",
    [lambda z: z.quantile(0.3), lambda z: z.cdf(550), lambda z: z.limited_mean(2000)],
    ids=["quantile", "cdf", "limited mean"],
)
def test_a_sum_lies_between_its_largest_cell_and_all_of_them(monkeypatch, factor, ask):
    stretch(monkeypatch, sums.IndependentSum, factor)
    with pytest.raises(AccuracyError, match=BROKEN):
        ask(book())


def test_a_stop_loss_is_at_most_the_mean(monkeypatch):
    spoil(monkeypatch, annual.Bent, "stop_loss", times(30))
    with pytest.raises(AccuracyError, match=BROKEN):
        book().stop_loss(500)


def test_a_variance_is_no_more_than_a_limit_allows(monkeypatch):
    capped = gross().ceded(Cover(0, np.inf, 600, 50))
    spoil(monkeypatch, Curve, "integral", lambda area: -30 * area)
    with pytest.raises(AccuracyError, match=BROKEN):
        capped.variance()


def test_a_window_that_magnifies_what_wraps_around_breaks_the_fence_of_mass(monkeypatch):
    monkeypatch.setattr(compound.CompoundLattice, "floor", lambda _, below=0: below * (1 - 1e-9))
    capped = Compound("gamma(2, 10)", "poisson(300)").ceded(Cover(annual_limit=100))
    with pytest.raises(AccuracyError, match=BROKEN):
        Portfolio({"capped": capped, "other": gross()}).quantile(0.99)


def test_a_lattice_keeps_the_mean_of_its_losses(monkeypatch):
    spoil(monkeypatch, losses.Losses, "on", lambda masses: 0.8 * masses)
    with pytest.raises(AccuracyError, match=BROKEN):
        book().quantile(0.9)


@pytest.mark.parametrize("measure", ["quantile", "shortfall"])
def test_contributions_add_up_before_they_are_scaled(monkeypatch, measure):
    spoil(monkeypatch, read.Parts, "around", lambda found: [part * [1, 0.9, 1] for part in found])
    with pytest.raises(AccuracyError, match=BROKEN):
        book().contributions(0.9, measure)


@pytest.mark.parametrize("measure", ["quantile", "shortfall"])
def test_an_inversion_whose_contributions_do_not_add_up_is_passed_over(monkeypatch, measure):
    cells = {"a": ("gamma(3, 1)", "fixed(1)"), "b": ("gamma(1, 1)", "fixed(1)")}
    spoil(monkeypatch, fixed.FixedInversion, "shares", times(np.array([2, 1])))
    parts = Portfolio(cells).contributions(0.9, measure)
    assert parts["a"] == approx(3 * parts["b"])


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_quantile_obeys_cantellis_inequality(monkeypatch, factor):
    stretch(monkeypatch, compound.CompoundLattice, factor)
    with pytest.raises(AccuracyError, match=BROKEN):
        Compound("uniform(0, 2)", "poisson(20)").quantile(0.9)


def test_a_quantile_is_at_least_that_of_the_largest_loss(monkeypatch):
    stretch(monkeypatch, compound.CompoundLattice, 0.9)
    with pytest.raises(AccuracyError, match=BROKEN):
        Compound("pareto(0.8)", "poisson(2)").quantile(0.999, method="fft")


def test_a_plain_limited_mean_and_probability_have_fences_too(monkeypatch):
    model = Compound("uniform(0, 2)", "poisson(300)")
    stretch(monkeypatch, compound.CompoundLattice, 1.5)
    for ask in model.limited_mean, lambda x: model.premium(Cover(annual_deductible=x)):
        with pytest.raises(AccuracyError, match=BROKEN):
            ask(400)
    with pytest.raises(AccuracyError, match=BROKEN):
        model.sf(400)


@pytest.mark.parametrize("ask", [lambda z: z.quantile(0.3), lambda z: z.sf(550)])
def test_a_copulas_total_is_at_least_its_largest_cell(monkeypatch, ask):
    spoil(monkeypatch, margins.Margins, "losses", lambda losses: 0.8 * losses)
    with pytest.raises(AccuracyError, match=BROKEN):
        ask(book("gaussian(0.5)"))


def test_a_copulas_contributions_add_up(monkeypatch):
    spoil(monkeypatch, estimates.Histogram, "worst_parts", lambda parts: parts * [1.1, 1])
    with pytest.raises(AccuracyError, match=BROKEN):
        book("gaussian(0.5)").contributions(0.5, "shortfall")


def test_a_simulated_tower_is_at_most_the_gross(monkeypatch):
    monkeypatch.setattr(simulated, "_YEARS", 2**15)
    spoil(monkeypatch, simulated.Simulated, "_drawn", lambda years: 2 * years)
    with pytest.raises(AccuracyError, match=BROKEN):
        gross().net([LAYER, Cover(40, 30, 10)]).quantile(0.9)


def test_a_grid_that_breaks_a_fence_is_left_for_the_next():
    reading = refine.thrice(lambda grid: np.float64(5 if grid.points < 2**12 else 1), lambda _: 0.0)

    def fence(value, error):
        return fences.within(value, error, 0, 2)

    with np.errstate(all="ignore"):
        found = refine.settled(reading, abs, fence, refine.FINE, "quantile")
    assert (found.value, found.problems) == (1, {})


def test_the_mass_that_wraps_around_is_counted_in_the_error(monkeypatch):
    """With too little damping along the layer, this net is 2% off on every grid."""
    monkeypatch.setitem(axis.DAMPING, 3, 12.0)
    monkeypatch.setattr(axis, "_kept_waves", axis._waves.__wrapped__)
    net = Compound("exponential(1)", "poisson(5)").net(Cover(0, 12, 2))
    with pytest.raises(AccuracyError, match="could not be verified"):
        net.quantile(0.99999)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_in_a_simulation(seed):
    model, cover, gross, ceded = random_case(np.random.default_rng(seed), 40_000, most=8)
    largest = model.largest()
    for total, years in [
        (model, gross),
        (model.ceded(cover), ceded),
        (model.net(cover), gross - ceded),
        (Portfolio({"a": model.net(cover), "b": largest}), gross - ceded + largest.sample(40_000)),
    ]:
        x = np.quantile(years, [0.01, 0.3, 0.9, 0.995])
        with np.errstate(all="ignore"):
            least, most = (total_of(total).tail_bound(x, upper) for upper in (False, True))
        passing, reaching = (np.mean(years[:, None] > x * k, axis=0) for k in (1 - 1e-9, 1 + 1e-9))
        assert np.all(least <= passing + 0.012) and np.all(most >= reaching - 0.012)


def test_an_answer_within_one_percent_stands_with_its_error(monkeypatch):
    spoil(monkeypatch, Curve, "doubt_at", lambda doubt: doubt + 1e-4)
    monkeypatch.setattr(sums.IndependentSum, "grids", lambda _: refine.FINE[:1])
    loss = Compound("exponential(1)", "fixed(1)")
    total = Portfolio({"a": loss.net(Cover(annual_deductible=1)), "b": loss})
    with pytest.warns(AccuracyWarning, match=r"known only as 0\.09957\d* ± 0\.0001"):
        assert total.sf(3) == approx(2 * np.exp(-3), rel=1e-5)
    with pytest.raises(AccuracyError, match="the best attempt gave"):
        total.sf(7)


def test_a_rough_quantile_warns_in_all_that_rests_on_it(monkeypatch):
    def rough(answer):
        return answer._replace(error=1e-3 * answer.value)

    spoil(monkeypatch, read, "quantile", rough)
    monkeypatch.setattr(
        routes,
        "_QUANTILE",
        routes._QUANTILE._replace(invert=lambda *a, **k: rough(driver.quantile(*a, **k))),
    )
    plain = Portfolio({"a": ("gamma(1, 10)", "fixed(1)"), "b": ("gamma(3, 10)", "fixed(1)")})
    many = Portfolio({"a": ("gamma(1, 10)", "fixed(1)"), "b": ("gamma(1, 10)", "fixed(3)")})
    x = stats.gamma(4, scale=10).isf(0.01)
    shortfall = 40 * stats.gamma(5, scale=10).sf(x) / 0.01
    for ask, due in [
        (lambda: plain.quantile([0.99])[0], x),
        (lambda: plain.shortfall(0.99), shortfall),
        (lambda: plain.contributions(0.99)["a"], x / 4),
        (lambda: plain.contributions(0.99, "shortfall")["a"], shortfall / 4),
        (lambda: many.standalone(0.99)["b"], stats.gamma(3, scale=10).isf(0.01)),
    ]:
        with pytest.warns(AccuracyWarning, match="known only as"):
            assert ask() == approx(due, rel=1e-5)
