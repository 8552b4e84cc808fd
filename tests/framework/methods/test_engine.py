"""What all questions share: the route, the memory, the error and the account of the work."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import pertq
from pertq import Compound, Cover, InputError, Portfolio
from pertq.methods import memory
from pertq.methods.lattice.compound import CompoundLattice

COUNTS = np.arange(1, 200)


def erlang():
    return Compound("gamma(2, 10)", "poisson(30)")


def erlang_sf(x, shape=0):
    return stats.poisson.pmf(COUNTS, 30) @ stats.gamma.sf(x, 2 * COUNTS + shape, scale=10)


def erlang_stop_loss(x):
    sized = stats.poisson.pmf(COUNTS, 30) * 20 * COUNTS
    return sized @ stats.gamma.sf(x, 2 * COUNTS + 1, scale=10) - x * erlang_sf(x)


QUANTILE = optimize.brentq(lambda x: erlang_sf(x) - 0.001, 600, 2000, xtol=1e-12)


def book():
    return Portfolio(
        {
            "limited": ("layer(lognormal(10, 2), 0, 1m)", "poisson(8)"),
            "events": ("discrete([12345.67, 480000.5, 910000], [5, 2, 1])", "poisson(0.7)"),
            "capped": erlang().net(Cover(annual_deductible=650)),
        }
    )


QUESTIONS = [
    lambda m: m.quantile(0.995),
    lambda m: m.quantile([0.5, 0.9, 0.995]),
    lambda m: m.shortfall(0.99),
    lambda m: m.sf([1e5, 2e6]),
    lambda m: m.limited_mean(1.5e6),
    lambda m: list(m.contributions(0.995).values()),
]


@pytest.mark.parametrize(
    ("of", "argument", "truth"),
    [
        ("quantile", 0.999, QUANTILE),
        ("shortfall", 0.999, QUANTILE + 1000 * erlang_stop_loss(QUANTILE)),
        ("sf", 800, erlang_sf(800)),
        ("cdf", 500, 1 - erlang_sf(500)),
        ("limited_mean", 700, 600 - erlang_stop_loss(700)),
        ("stop_loss", 700, erlang_stop_loss(700)),
        ("premium", Cover(annual_deductible=700), erlang_stop_loss(700)),
        ("mean", None, 600),
        ("variance", None, 18_000),
        ("skewness", None, 30 * 24_000 / 18_000**1.5),
    ],
)
def test_every_question_states_an_error_that_holds(of, argument, truth):
    found = erlang().estimate(argument, of=of)
    assert abs(found.value - truth) <= found.error + 1e-13 * truth
    assert found.error < 1e-5 * truth
    assert erlang().explain(argument, of=of).splitlines()[-1].startswith(f"{of}: ")


@pytest.mark.parametrize("of", ["contributions", "shortfall_contributions"])
def test_contributions_state_their_error(of):
    # Cells with one severity share the total as their rates do.
    pair = Portfolio({"a": ("gamma(2, 10)", "poisson(10)"), "b": ("gamma(2, 10)", "poisson(20)")})
    whole = QUANTILE + 1000 * erlang_stop_loss(QUANTILE) * (of != "contributions")
    found = pair.estimate(0.999, of=of)
    assert (abs(found.value - [whole / 3, 2 * whole / 3]) <= found.error).all()
    assert (found.error < 1e-5 * whole).all()


def test_a_question_that_does_not_exist_is_named():
    with pytest.raises(InputError, match="shortfall"):
        erlang().estimate(0.9, of="shortfal")
    with pytest.raises(InputError, match="for a quantile"):
        erlang().estimate(0.9, order=2, of="shortfall")


def test_explain_tells_of_the_lattice_and_its_fences():
    account = book().explain(0.995)
    assert "quantile on a lattice of 1,024 points" in account
    assert "lies within its fences" in account


@pytest.mark.parametrize(
    "model", [erlang, book, lambda: Compound("layer(pareto(1.2), 0, 50)", "negbin(3, 0.2)")]
)
def test_a_level_in_a_list_takes_the_same_route(model):
    alone, listed = model().estimate(0.999), model().estimate([0.999])
    assert [alone.method] == list(listed.method)
    assert alone.value == approx(listed.value[0], rel=1e-12)


def test_an_answer_does_not_depend_on_what_was_asked_before_or_beside_it():
    fresh = [ask(book()) for ask in QUESTIONS]
    used, shared = book(), book()
    backwards = [ask(used) for ask in QUESTIONS[::-1]][::-1]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda ask: ask(shared), QUESTIONS * 2))
    np.testing.assert_equal(backwards, fresh)
    np.testing.assert_equal(threaded, fresh * 2)


def test_a_second_question_starts_from_the_first(monkeypatch):
    model, drawn = Portfolio({name: book().cells[name] for name in ("limited", "events")}), []
    first = model.quantile(0.995)
    monkeypatch.setattr(CompoundLattice, "draw", lambda *arguments: drawn.append(arguments))
    assert model.quantile(0.995) == first
    assert not drawn


def test_memory_stays_within_its_bound_and_goes_with_its_owner(monkeypatch):
    expected = [ask(book()) for ask in QUESTIONS]
    monkeypatch.setattr(memory, "_LEDGER", ledger := memory._Ledger())
    monkeypatch.setattr(memory, "MOST_BYTES", 100_000)
    model = book()
    np.testing.assert_equal([ask(model) for ask in QUESTIONS], expected)
    assert sum(size for _, _, size in ledger._entries) == ledger._bytes <= 100_000
    del model
    gc.collect()
    (other := memory.Memory()).recall("key", lambda: 1)
    assert [owner() for owner, _, _ in ledger._entries] == [other]


def test_seed_and_samples_reach_a_copula_through_a_cover():
    joined = Portfolio({"a": erlang(), "b": erlang()}, "gaussian(0.5)")
    net = joined.net(Cover(annual_deductible=100, annual_limit=50))
    for options in ({"seed": 1}, {"seed": 2}, {"samples": 5000}):
        assert net.quantile(0.99, **options) == approx(joined.quantile(0.99, **options) - 50, 1e-12)
    assert net.quantile(0.99, seed=1) != net.quantile(0.99, seed=2)


def test_loans_under_contagion_are_one_negative_binomial_cell():
    loans = {str(i): ("constant(7)", f"poisson({0.1 * i})") for i in range(1, 26)}
    expected = 7 * stats.nbinom.ppf(0.999, 4, 1 / (1 + 0.25 * 32.5))
    assert Portfolio(loans, "contagion(0.25)").quantile(0.999) == expected


def test_a_cell_that_does_not_vary_is_a_shift():
    model = Portfolio({"cost": ("constant(1234.567)", "fixed(3)"), "claims": erlang()})
    assert model.quantile(0.999) == approx(QUANTILE + 3 * 1234.567, rel=1e-7)
    assert model.contributions(0.999)["cost"] == approx(3 * 1234.567, rel=1e-7)


def test_losses_that_crowd_at_their_lower_end_make_a_comb():
    """The inversion's terms cannot see its teeth, and agree on a value 0.17% off."""
    # Exponential excesses over 1, so that n losses are n plus a gamma.
    counts = np.arange(1, 200)
    chances = stats.poisson.pmf(counts, 52.7)
    expected = optimize.brentq(
        lambda x: chances @ stats.gamma.sf(x - counts, counts, scale=0.0025) - 0.1, 50, 80
    )
    assert pertq.quantile(0.9, "gpd(0, 0.0025, 1)", "poisson(52.7)") == approx(expected, rel=1e-5)


@pytest.mark.parametrize("mean", [3e4, 2e5])
def test_steps_too_fine_for_a_lattice_are_in_its_error(mean):
    """Losses of nearly one size: every short grid blurs the teeth of their total alike."""
    counts = np.arange(mean - 8 * mean**0.5, mean + 8 * mean**0.5).round()
    chances, shape = stats.poisson.pmf(counts, mean), 1e9
    expected = optimize.brentq(
        lambda x: chances @ stats.norm.sf(x, counts, (counts / shape) ** 0.5) - 0.01, 0, 2 * mean
    )
    found = Compound(f"gamma({shape}, {1 / shape})", f"poisson({mean})").estimate(
        0.99, method="fft"
    )
    assert abs(found.value - expected) <= found.error + 1e-9 * mean


@pytest.mark.parametrize("alpha", [0.5, 0.99])
def test_contributions_follow_a_comb_in_the_density(alpha):
    """Half a tooth of the one cell decides whether the other has had its loss."""
    cells = {
        "a": ("gamma(10000, 0.01)", "poisson(200)"),
        "b": ("constant(2050)", "binomial(1, 0.5)"),
    }
    model, counts = Portfolio(cells), np.arange(100, 330)
    x = model.quantile(alpha)
    without, with_it = (
        stats.poisson.pmf(counts, 200) @ stats.gamma.pdf(at, 10000 * counts, scale=0.01)
        for at in (x, x - 2050)
    )
    expected = 2050 * with_it / (with_it + without)
    assert model.contributions(alpha)["b"] == approx(expected, abs=1e-5 * x)


def test_a_narrow_cell_beside_several_huge_losses():
    model = Portfolio(
        {"a": ("gamma(1000, 0.1)", "poisson(30)"), "b": ("constant(10m)", "poisson(1.5)")}
    )
    narrow = stats.poisson.pmf(COUNTS, 30) @ stats.gamma.cdf(2769, 1000 * COUNTS, scale=0.1)
    found = model.estimate(70_002_769, of="cdf")
    expected = stats.poisson.cdf(6, 1.5) + stats.poisson.pmf(7, 1.5) * narrow
    assert abs(found.value - expected) <= found.error


def test_a_joint_stop_loss_counts_the_steps_that_its_lattice_blurs():
    rates, losses = np.array([20, 0.1, 0.002]), np.array([42.41, 148.29, 3009.85])
    counts = np.indices((80, 10, 6)).reshape(3, -1)
    chances = stats.poisson.pmf(counts, rates[:, None]).prod(axis=0)
    net = losses @ counts - ((losses - 100).clip(0, 300) @ counts - 5).clip(0, 600)
    model = Compound.from_events(rates=rates, losses=losses).net(Cover(100, 300, 5, 600))
    assert model.stop_loss(1102.66) == approx(chances @ (net - 1102.66).clip(0), rel=1e-3)


def test_steps_are_measured_against_the_spread_and_not_the_total():
    found = Compound("constant(3)", "poisson(1e10)").estimate(3e10, of="cdf")
    assert abs(found.value - stats.poisson.cdf(1e10, 1e10)) <= found.error


@pytest.mark.parametrize("seed", range(4))
def test_an_answer_does_not_depend_on_other_covers_of_its_model(seed):
    """Covers that differ in one term share much of their work, as on a sheet that is edited."""
    random = np.random.default_rng(seed)
    spec = (
        f"compound({['pareto(1.5, 1)', 'discrete([3, 12, 40], [9, 2, 1])'][seed % 2]}, poisson(8))"
    )
    shared, terms = pertq.total(spec), {"attachment": 10, "limit": 40, "annual_limit": 80}
    for name in random.permutation(2 * list(terms)):
        terms[name] *= random.choice([0.5, 1.5])
        cover, side = pertq.Cover(**terms), random.choice(["net", "net", "ceded"])
        for ask in (lambda z: z.quantile(0.995), lambda z: z.distorted_mean("dual(2)", 100)):
            assert ask(getattr(shared, side)(cover)) == ask(getattr(pertq.total(spec), side)(cover))
