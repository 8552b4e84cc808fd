"""Prices under a distortion, their allocation, the mean of a function, and scaled totals."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

import pertq
from pertq import AccuracyError, AccuracyWarning, Compound, InputError, Portfolio, Years

CELLS = {
    "a": ("pareto(2, 1)", "poisson(3)"),
    "b": ("lognormal(0, 1)", "negbin(r=4, mean=10)"),
    "c": ("discrete([3, 20], [9, 1])", "poisson(0.3)"),
}
LAYER = "cover(2, 5, reinstatements=[1])"
TOTALS = {
    "a cell": lambda: Compound("lognormal(0, 2)", "poisson(100)"),
    "many losses": lambda: Compound("gamma(2, 10)", "poisson(3000)"),
    "rare losses": lambda: Compound("pert(1, 3, 20)", "poisson(0.05)"),
    "a book": lambda: Portfolio(CELLS),
    "contagion": lambda: Portfolio(CELLS, "contagion(0.1)"),
    "annual terms": lambda: Portfolio(CELLS).net("cover(annual_deductible=30, annual_limit=40)"),
    "ceded": lambda: Portfolio(CELLS).ceded(LAYER),
    "a joint net": lambda: Compound(*CELLS["a"]).net(LAYER),
    "the largest": lambda: Portfolio(CELLS).largest(),
    "a sum": lambda: Portfolio({"a": CELLS["a"], "b": Compound(*CELLS["b"]).ceded(LAYER)}),
    "years": lambda: Portfolio(CELLS).simulate(2000),
    "a random factor": lambda: Portfolio(CELLS).scaled("lognormal(0, 0.2)"),
    "a copula": lambda: Portfolio(CELLS, "t(0.3, df=4)"),
    "full dependence": lambda: Portfolio(CELLS, "gaussian(1)"),
}


def close(found, due, more=0.0):
    """Within its own error and that of the other answer."""
    return np.all(abs(found.value - due) <= 1.5 * (found.error + more) + 1e-9 * np.abs(due))


def price(model, distortion, **options):
    return model.estimate(distortion, of="distorted_mean", **options)


def test_mata_layers_with_a_free_reinstatement():
    model = Compound("lomax(3, 10)", "poisson(10)")
    for limit, due in ((10, [7.742581, 10.92502]), (20, [11.18954, 17.36318])):
        ceded = model.ceded(f"cover(10, {limit}, reinstatements=[0])")
        assert [ceded.distorted_mean(f"hazard({1 / p})") for p in (1.2, 2)] == approx(due, rel=5e-7)
    tower = model.ceded([f"cover({start}, 10, reinstatements=[0])" for start in (10, 20)])
    for p, due in ((1.2, 10.91369), (2, 16.86918)):
        with pytest.warns(AccuracyWarning, match="95% interval"):
            found = price(tower, f"hazard({1 / p})")
        assert abs(found.value - due) < found.error < 0.003 * due


def test_the_distortions_that_mildenhall_and_major_calibrate():
    shapes = [f"lognormal(mean={mean}, cv={cv})" for mean, cv in ((30, 0.1), (50, 0.6), (100, 1.8))]
    loss = "mixture(0.5, {}, 0.25, {}, 0.25, {})".format(*shapes)
    units = {
        name: (f"layer({loss}, limit={limit})", f"negbin(mean={mean}, contagion={c})")
        for name, limit, mean, c in (("A", 50, 100, 0.0625), ("B", 100, 150, 0.1225))
    }
    book = Portfolio(units)
    assets = book.quantile(0.995)
    premium = book.distorted_mean("capital(0.15)", assets)
    found = [book.implied(name, premium, assets).parameters for name in ("hazard", "wang", "dual")]
    assert [*found[0].values(), *found[1].values(), *found[2].values()] == approx(
        [0.6693897, 0.401963, 1.653797], abs=1e-6
    )


def test_insco():
    losses = [36, 40, 28, 22, 33, 32, 31, 45, 25, 25, 0, 0, 0, 0, 7, 8, 9, 10, 40, 75]
    table = Years(2 * list(range(1, 11)), losses, 10, ["X1"] * 10 + ["X2"] * 10)
    premium = table.distorted_mean("capital(0.15)", assets=100)
    dual = table.implied("dual", premium, assets=100)
    assert (premium, dual.parameters["m"]) == approx((53.56522, 1.595152), rel=4e-7)
    assert table.allocation(dual, 100) == approx({"X1": 32.30959, "X2": 21.25563}, rel=3e-7)


def test_the_sliding_commission_of_bear_and_nemlick():
    ratio = Compound("lognormal(mean=50, cv=0.485)", "fixed(1)")
    assert ratio.mean_of([(35, 40), (55, 25), (65, 20)]) == approx(31.06485, rel=2e-7)


@pytest.mark.parametrize("p", [0.501, 0.55, 0.9, 1.5])
def test_a_pareto_loss_under_a_proportional_hazard(p):
    assert close(price(Compound("pareto(2, 1)", "fixed(1)"), f"hazard({p})"), 1 + 1 / (2 * p - 1))


@pytest.mark.parametrize(
    "name", ["a book", "annual terms", "a joint net", "a random factor", "a copula"]
)
def test_the_far_tail_decides_what_is_finite(name):
    model = TOTALS[name]()
    assert model.distorted_mean("hazard(0.5)") == np.inf
    assert model.mean() < model.distorted_mean("hazard(0.55)") < np.inf
    assert model.distorted_mean("hazard(0.5)", assets=100) < 100


def test_two_heavy_losses():
    """A third of this price lies beyond the chance 1e-10."""

    def convolved(x):
        inner = integrate.quad(
            lambda t: 2 * np.exp(-2 * t) * (2 + x - np.exp(t)) ** -2.0,
            0,
            np.log1p(x / 2),
            epsrel=1e-11,
            epsabs=0,
        )[0]
        return 2 * inner + (1 + x / 2) ** -4.0

    body = integrate.quad(lambda y: convolved(np.exp(y)) ** 0.55 * np.exp(y), -25, 30, limit=200)[0]
    due = body + 2**0.55 * np.exp(-0.1 * 30) / 0.1
    assert close(found := price(Compound("lomax(2, 1)", "fixed(2)"), "hazard(0.55)"), due, 1e-7)
    assert found.error < 1e-5 * due


@pytest.mark.parametrize("p", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("rate", [1e-3, 2, 300])
def test_light_tails_against_their_series(p, rate):
    counts = np.arange(1, 1200)
    chances = stats.poisson.pmf(counts, rate)
    edges = np.append(0, np.geomspace(0.1, 400 + 4 * rate, 60))
    due = sum(
        integrate.fixed_quad(
            lambda x: (special.gammaincc(counts, x[:, None]) @ chances) ** p, a, b, n=20
        )[0]
        for a, b in pairwise(edges)
    )
    assert close(price(Compound("exponential(1)", f"poisson({rate})"), f"hazard({p})"), due)


def test_wang_shifts_a_lognormal():
    assert close(price(Compound("lognormal(0, 2)", "fixed(1)"), "wang(0.5)"), np.exp(3))


def test_a_price_beyond_the_floats_is_not_called_infinite():
    with pytest.raises(AccuracyError, match="infinite, or lies in losses too large"):
        Compound("lognormal(0, 3)", "fixed(1)").distorted_mean("hazard(0.04)")


@pytest.mark.parametrize("name", TOTALS)
def test_properties(name):
    model = TOTALS[name]()
    mean, shortfall = model.estimate(of="mean"), model.estimate(0.99, of="shortfall")
    assert close(price(model, "hazard(1)"), mean.value, mean.error)
    assert close(price(model, "tvar(0.99)"), shortfall.value, shortfall.error)
    low, high = model.quantile(0.96) / 2, model.quantile(0.96)
    terms = [(0, low), (low, high - low), (high, np.inf)]
    layers = [price(model.ceded(pertq.Cover(0, np.inf, *own)), "wang(0.3)") for own in terms]
    whole = price(model, "wang(0.3)")
    assert close(whole, sum(own.value for own in layers), sum(own.error for own in layers))
    assert close(price(model, "wang(0.3)", assets=low), layers[0].value, layers[0].error)
    assert close(model.estimate("wang", of="implied", premium=whole.value), 0.3)


@pytest.mark.parametrize(
    "name", ["a book", "contagion", "a sum", "years", "a copula", "full dependence"]
)
def test_allocations(name):
    model = TOTALS[name]()
    parts = model.allocation("dual(3)", assets=40)
    assert sum(parts.values()) == approx(model.distorted_mean("dual(3)", 40), rel=1e-9)
    worst = model.estimate(0.95, of="shortfall_contributions")
    assert close(model.estimate("tvar(0.95)", of="allocation"), worst.value, worst.error)


def test_the_far_tail_goes_to_the_cells_that_cause_it():
    """With one Poisson count thinned, each cell's part is in proportion to its rate."""
    book = Portfolio({rate: ("pareto(2, 1)", f"poisson({rate})") for rate in (1, 3)})
    found = book.estimate("hazard(0.52)", of="allocation")
    assert close(found, book.distorted_mean("hazard(0.52)") * np.array([0.25, 0.75]))
    heavy = Portfolio(
        {"heavy": ("pareto(1.05, 1)", "poisson(1)"), "light": ("gamma(2, 5)", "fixed(1)")}
    )
    assert close(heavy.estimate("hazard(1)", of="allocation"), np.array([21, 10]))


@pytest.mark.parametrize(
    ("count", "most"),
    [
        ("binomial(3, 0.001)", 3),
        ("counts([0.5, 0.3, 0.2, 0])", 2),
        ("zeromodified(fixed(4), 0.5)", 4),
    ],
)
def test_capital_stops_at_the_highest_total(count, most):
    model = Compound("uniform(0, 10)", count)
    for assets in (np.inf, 1000):
        due = (model.mean() + 0.1 * 10 * most) / 1.1
        assert model.distorted_mean("capital(0.1)", assets) == approx(due, rel=1e-5)
    net = model.net("cover(5, 5, annual_limit=7)")
    due = (net.mean() + 0.1 * (10 * most - 7)) / 1.1
    assert net.distorted_mean("capital(0.1)") == approx(due, rel=1e-3)


def test_capital_is_allocated_by_the_worst_year():
    book = Portfolio(
        {"a": ("constant(10)", "binomial(1, 0.5)"), "b": ("uniform(0, 30)", "fixed(1)")}
    )
    due = {"a": (5 + 0.25 * 10) / 1.25, "b": (15 + 0.25 * 30) / 1.25}
    assert book.allocation("capital(0.25)") == approx(due, rel=1e-4)


def test_a_loaded_premium():
    """One loss at most, which uses up the limit: every figure follows from its chance."""
    model, chance, loaded = Compound("constant(100)", "binomial(1, 0.04)"), 0.04, 0.2
    found = model.price("cover(20, 50, reinstatements=[1])", distortion="hazard(0.5)")
    assert found.loaded_premium == approx(50 * loaded / (1 + chance))
    assert (found.margin, found.loss_ratio) == approx((50 * (loaded - chance), chance / loaded))
    assert "loaded" not in str(model.price("cover(20, 50)"))


def test_batches():
    model = Compound(pertq.severity("exponential", [100, 200]), "fixed(1)")
    assets = np.array([[50], [np.inf]])
    due = np.array([100, 200]) / 0.8 * -np.expm1(-0.8 * assets / [100, 200])
    assert model.distorted_mean("hazard(0.8)", assets) == approx(due, rel=1e-6)
    assert model.mean_of([(0, 0), (50, 50)]) == approx([100, 200] * -np.expm1([-0.5, -0.25]))
    assert model.scaled([[1], [3]]).quantile(0.5) == approx(
        np.log(2) * np.outer([1, 3], [100, 200])
    )
    assert model.scaled("uniform(1, 2)").mean() == approx([150, 300])


@pytest.mark.parametrize("name", TOTALS)
def test_a_number_scales_every_answer(name):
    model = TOTALS[name]()
    scaled, found = model.scaled(0.3), model.estimate(0.99)
    assert close(scaled.estimate(0.99), 0.3 * found.value, found.error)
    assert pertq.total(scaled.spec) == scaled == pickle.loads(pickle.dumps(scaled))


def test_a_scaled_total_keeps_its_losses_and_its_cells():
    book, doubled = Portfolio(CELLS), Portfolio(CELLS).scaled(2)
    assert doubled.premium("cover(4, 10, reinstatements=[1])") == approx(2 * book.premium(LAYER))
    assert doubled.contributions(0.99)["a"] == approx(2 * book.contributions(0.99)["a"], rel=1e-4)


def test_a_random_factor_in_closed_form():
    """Geometrically many exponential losses over a gamma are a Lomax, but for the empty years."""
    model = Compound("exponential(1)", "negbin(1, 0.25)").scaled(stats.invgamma(4))
    same = Compound("lomax(4, 4)", "binomial(1, 0.75)")
    questions = [
        ("quantile", 0.3),
        ("quantile", 0.9999),
        ("shortfall", 0.999),
        ("sf", 50),
        ("cdf", 0.1),
    ]
    questions += [("limited_mean", 2), ("stop_loss", 30), ("variance", None), ("skewness", None)]
    for of, argument in [*questions, ("distorted_mean", "hazard(0.4)")]:
        due = same.estimate(argument, of=of)
        assert close(model.estimate(argument, of=of), due.value, due.error + 1e-7 * due.value), of


def test_scenarios_of_inflation_keep_their_atoms():
    model = Compound("constant(100)", "binomial(2, 0.5)").scaled("discrete([1, 1.1], [3, 1])")
    assert model.quantile([0.2, 0.6, 0.7, 0.9, 0.99]).tolist() == [0, 100, 110, 200, 220]
    assert model.largest().sf(100) == approx(0.75 * 0.25)


BOOK = Portfolio(CELLS)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: BOOK.distorted_mean("capital(0.1)"), "has no highest; give assets"),
        (lambda: BOOK.allocation("capital(0.1)", 100), "no highest to share out"),
        (lambda: BOOK.distorted_mean("wang(0.2)", -1), "assets must be an amount of at least 0"),
        (lambda: BOOK.distorted_mean("poisson(3)"), "frequency"),
        (lambda: BOOK.implied("tvar", 10), r"no alpha of tvar gives 10; .* run from 23\.897"),
        (lambda: BOOK.implied("dual", 60, assets=50), "run from .* to 50"),
        (lambda: BOOK.implied("wang", 0), "no shift of wang gives 0"),
        (lambda: BOOK.implied("wang", [30, 40]), "one model and one premium"),
        (lambda: BOOK.mean_of([(1, 2), (5, 3), (4, 1)]), "pair 3 has 4 after 5"),
        (lambda: BOOK.mean_of([(1, np.nan)]), "pair 1 must be two finite"),
        (lambda: BOOK.mean_of([1, 2]), "must be pairs"),
        (lambda: BOOK.scaled(0), "factor must be a positive"),
        (lambda: BOOK.scaled("uniform(1, 2)").allocation("dual(2)"), "a random factor act on all"),
        (lambda: TOTALS["a copula"]().scaled("uniform(1, 2)"), "this total is simulated"),
        (lambda: TOTALS["a cell"]().allocation("dual(2)"), "has no cells"),
        (lambda: BOOK.estimate(0.9, assets=5), "assets is for distorted_mean"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(InputError, match=message):
        ask()


@pytest.mark.parametrize("factor", ["uniform(0.9999, 1.0001)", "lognormal(0, 1e-5)"])
def test_a_factor_far_narrower_than_a_step(factor):
    model = Compound("pareto(2.5, 100k)", "poisson(8)")
    assert close(price(model.scaled(factor), "wang(0)"), model.mean())
    assert model.scaled(factor).quantile(0.995) == approx(model.quantile(0.995), rel=1e-5)


def test_a_rare_shortfall_under_a_random_factor():
    """By Panjer's recursion, with the factor's integral in closed form."""
    model = Compound("discrete([1m, 2m, 5m], [5, 3, 2])", "poisson(0.05)").scaled("uniform(0, 2)")
    assert model.shortfall(1 - 1e-6) == approx(20551432.39, rel=1e-5)


def test_the_loaded_premium_of_a_remote_layer():
    cover = "cover(1m, 1m, annual_deductible={}, reinstatements=[1])".format
    found = Compound("pareto(2.5, 100k)", "poisson(0.1)").price(cover("2m"), 0.9, "capital(0.1)")
    assert found.loaded_premium == approx(2e5 / 1.1)
    ceded = Compound("constant(5m)", "poisson(0.001)").ceded(cover("1m"))
    due = 1e6 * np.sum(stats.poisson.sf([1, 2], 0.001) ** 0.5)
    assert ceded.distorted_mean("hazard(0.5)") == approx(due, rel=1e-5)


def test_an_allocation_to_rare_constant_losses():
    counts = np.indices((12, 4)).reshape(2, -1)
    losses, rates = counts * [[1e6], [1e7]], [[1e-4], [1e-5]]
    totals, chances = losses.sum(axis=0), stats.poisson.pmf(counts, rates).prod(axis=0)
    above, reaching = (
        side(totals, totals[:, None]) @ chances for side in (np.greater, np.greater_equal)
    )
    weights = chances / (above**0.5 + reaching**0.5) * 1e7 / totals.clip(1e7)
    book = Portfolio(
        {"a": ("constant(1m)", "poisson(1e-4)"), "b": ("constant(10m)", "poisson(1e-5)")}
    )
    assert close(book.estimate("hazard(0.5)", of="allocation", assets=1e7), losses @ weights)


@pytest.mark.parametrize(("index", "shift"), [(0.99, -1), (2.5, 40)])
def test_a_tail_that_turns_beyond_the_floats_is_refused(index, shift):
    with pytest.raises(AccuracyError, match="infinite, or lies in losses too large"):
        Compound(f"pareto({index}, 1000)", "poisson(3)").distorted_mean(f"wang({shift})")


def test_a_premium_near_the_edge_of_infinity():
    found = Compound("pareto(2, 1)", "fixed(1)").implied("hazard", 1e4 + 1)
    assert found.parameters["p"] == approx(0.50005, abs=1e-9)


@pytest.mark.filterwarnings("ignore:the answer is known only as")
def test_a_tail_that_goes_on_past_a_kink():
    """By Panjer's recursion and quadrature. Just past the largest loss it falls a thousandfold."""
    model = Compound("discrete([1e5, 3e5, 1e6], [14, 5, 1])", "poisson(0.001)")
    assert model.scaled("beta(0.2, 1)").distorted_mean("hazard(0.6)") == approx(1440.885, rel=1e-5)


def test_a_copula_is_priced_past_its_wide_atoms():
    cells = {
        "a": ("constant(10)", "binomial(1, 0.002)"),
        "b": ("constant(25)", "binomial(1, 0.001)"),
    }
    book, (a, b) = Portfolio(cells, "t(0.3, df=4)"), stats.t.isf([0.002, 0.001], 4)

    def density(x):
        return stats.t.pdf(x, 4) * stats.t.sf((b - 0.3 * x) / np.sqrt((4 + x * x) * 0.91 / 5), 5)

    both = integrate.quad(density, a, np.inf, epsabs=0)[0]
    due = np.array([0.003 - both, 0.001, both]) ** 0.7 @ [10, 15, 10]
    assert close(price(book, "hazard(0.7)"), due)
    assert close(book.estimate("hazard(1)", of="allocation"), np.array([0.02, 0.025]))


@pytest.mark.filterwarnings("ignore::pertq.AccuracyWarning")
@pytest.mark.parametrize(("rate", "p"), [(1e-6, 0.6), (4e-6, 0.5), (1e-8, 0.4)])
def test_two_losses_of_a_rare_cell_beside_a_frequent_one(rate, p):
    counts = np.indices((6, 60)).reshape(2, -1)
    totals = [1e5, 20] @ counts
    chances = stats.poisson.pmf(counts, [[rate], [0.5]]).prod(axis=0)
    due = np.diff(totals) @ chances[:0:-1].cumsum()[::-1] ** p
    book = Portfolio(
        {"a": ("constant(1e5)", f"poisson({rate})"), "b": ("constant(20)", "poisson(0.5)")}
    )
    assert close(price(book, f"hazard({p})"), due)


@pytest.mark.slow
def test_a_very_rare_cell_under_a_copula():
    cells = {"cat": ("constant(1e6)", "binomial(1, 3e-7)"), "body": ("gamma(10, 10)", "fixed(1)")}
    found = Portfolio(cells, "gaussian(0.3)").estimate("hazard(0.6)", of="allocation")
    assert abs(found.value[0] - 1e6 * 3e-7**0.6) < 1.5 * found.error[0]
    cells = {"a": ("constant(1e5)", "poisson(0.001)"), "b": ("constant(20)", "poisson(2)")}
    layer = Portfolio(cells, "gaussian(0.3)").ceded(
        "cover(annual_deductible=150k, annual_limit=100k)"
    )
    assert close(price(layer, "hazard(0.5)"), 36.07, 0.01)  # by enumeration


def test_one_light_loss_under_a_steep_distortion():
    found = price(Compound("weibull(2, 1)", "fixed(1)"), "hazard(0.4)")
    assert close(found, special.gamma(1.5) / 0.4**0.5)


@pytest.mark.filterwarnings("ignore:the answer is known only as")
def test_a_very_rare_loss_beside_a_long_count():
    cells = {"a": ("constant(1m)", "binomial(1, 1e-8)"), "b": ("constant(1)", "negbin(2, 0.2)")}
    due = np.sqrt(1e-8 + (1 - 1e-8) * stats.nbinom.sf(np.arange(500_000), 2, 0.2)).sum()
    assert close(price(Portfolio(cells), "hazard(0.5)", assets=5e5), due)


@pytest.mark.filterwarnings("ignore:the answer is known only as")
def test_a_narrow_body_on_top_of_a_rare_loss():
    """By enumeration, with the body as a mixture of gammas."""
    cells = {x: (f"constant({x})", "binomial(1, 1e-4)") for x in ("1m", "50")}
    book = Portfolio(cells | {"body": ("gamma(2, 1)", "poisson(50)")})
    found = book.allocation("wang(1)", assets=1e6)
    assert list(found.values()) == approx([3273.476, 0.05, 117.746], abs=1e-4 * 3391)


def test_a_heavy_cell_beyond_a_copulas_sample_is_not_passed_over():
    cells = {
        "a": ("constant(100k)", "binomial(1, 1e-7)"),
        "b": ("pareto(2.5, 10)", "binomial(1, 0.01)"),
    }
    with pytest.warns(AccuracyWarning, match="the allocation under this copula"):
        found = Portfolio(cells, "t(0, df=4)").estimate("hazard(0.35)", of="allocation", assets=5e4)
    assert abs(found.value[1] - 18.72) < found.error[1]  # by quadrature


def test_a_power_law_that_takes_over_far_out():
    cells = {"a": ("lognormal(13.5, 1.2)", "poisson(3)"), "b": ("gpd(0.1, 51000)", "poisson(5)")}
    assert close(price(Portfolio(cells), "hazard(1)"), Portfolio(cells).mean())


@pytest.mark.parametrize("chance", [0.2, 0.27, 0.3, 0.35])
def test_a_loan_beside_small_losses(chance):
    cells = {"a": ("gamma(2, 1)", "poisson(0.5)"), "b": ("constant(100)", f"binomial(1, {chance})")}
    assert close(Portfolio(cells).estimate("wang(0)", of="allocation"), np.array([1, 100 * chance]))


@pytest.mark.filterwarnings("ignore:the answer is known only as")
def test_a_factor_with_a_heavy_tail():
    """The product of two Paretos has the tail 3 x^-2 - 2 x^-3."""
    model = Compound("pareto(3)", "fixed(1)").scaled("pareto(2)")
    assert close(price(model, "hazard(0.55)"), 18.624865)


def test_the_allocation_of_two_loans_under_a_copula():
    """Every default of the larger loan is among the worst years."""
    cells = {x: (f"constant({x})", "binomial(1, 0.003)") for x in (100, 90)}
    found = Portfolio(cells, "gaussian(0.4)").estimate("tvar(0.995)", of="allocation")
    assert abs(found.value[0] - 100 * 0.003 / 0.005) < 1.5 * found.error[0]
