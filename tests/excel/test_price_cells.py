"""Prices in cells. Under hazard(p), an exponential loss costs its mean over p."""

from math import exp

from pytest import approx

from pertq_excel import functions as f

MODEL, LOAD = ("exponential(100)", "fixed(1)"), "hazard(0.8)"
BOOK = (
    "portfolio(compound(gamma(1, 10), fixed(1)), compound(gamma(3, 10), fixed(1)), names=[1, 'b'])"
)
POINTS, UNIFORM = [[40, 30], [None, ""], ["60", 20]], ("uniform(0, 100)", "fixed(1)")


def test_a_loaded_mean():
    *good, bad = f.PERTLOADED(LOAD, *MODEL, [None, 250, 0.0, -1])
    assert good == approx([125, 125 * (1 - exp(-2)), 0])
    assert "at least 0" in bad
    lognormal = f.PERTLOADED("wang(0,3)", "compound(lognormal(0, 1), fixed(1))")
    assert lognormal == approx(exp(0.8))
    assert "is infinite" in f.PERTLOADED("hazard(0.5)", "pareto(2)", "fixed(1)")
    assert "give assets" in f.PERTLOADED("capital(0.1)", *MODEL)


def test_an_implied_parameter():
    assert f.PERTIMPLIED("hazard", [125, 200], *MODEL) == approx([0.8, 0.5])
    assert "for this total run from" in f.PERTIMPLIED("tvar", 50, *MODEL)


def test_an_allocation_has_the_shape_of_its_cells():
    total = f.PERTLOADED(LOAD, BOOK, None, 80)
    due = [approx([total / 4], rel=1e-5), approx([total * 3 / 4], rel=1e-5)]
    assert f.PERTALLOCLOADED(LOAD, BOOK, None, None, 80) == due
    sevs, freqs = [["gamma(1, 10)"], [None], ["gamma(3, 10)"]], [["fixed(1)"], [""], ["fixed(1)"]]
    assert f.PERTALLOCLOADED(LOAD, sevs, freqs, None, 80) == [due[0], [""], due[1]]
    assert [f.PERTESTIMATE("allocation", LOAD, BOOK, None, None, "b", 80)] == due[1]


def test_the_mean_of_a_function():
    assert f.PERTMEANOF(POINTS, [UNIFORM[0], "constant(45)"], "fixed(1)") == approx([25, 27.5])
    for points, cause in [
        ([[1], [2]], "two columns"),
        ([[1, 2], [3, None]], "row 2 needs"),
        ([[None, None]], "is blank"),
        ([[2, 1], [1, 2]], "must rise"),
        ([[1, "x"]], "in cell 2"),
    ]:
        assert cause in f.PERTMEANOF(points, *UNIFORM)


def test_each_has_its_error():
    shown = ["value", "error"]
    for found, due in [
        (f.PERTESTIMATE("distorted mean", LOAD, *MODEL, shown), 125),
        (f.PERTESTIMATE("implied", "hazard", *MODEL, shown, None, None, 125), 0.8),
        (f.PERTESTIMATE("mean_of", None, *UNIFORM, shown, None, None, None, POINTS), 25),
    ]:
        assert abs(found[0] - due) <= found[1] + 1e-12 < 1e-4 * due
    both = f.PERTESTIMATE("distorted_mean", [LOAD, "hazard(0.5)"], *MODEL)
    assert both == approx([125, 200])
    assert "premium is blank" in f.PERTESTIMATE("implied", "hazard", *MODEL)
    assert "points is blank" in f.PERTESTIMATE("mean_of", None, *MODEL)
    assert "assets is for" in f.PERTESTIMATE("mean", None, *MODEL, None, None, 5)


def test_a_distortion_adds_three_rows_to_a_price():
    plain = f.PERTPRICE(0.99, *MODEL, "cover(100)")
    table = f.PERTPRICE(0.99, *MODEL, "cover(100)", True, LOAD)
    assert (len(plain), table[:8], table[-1]) == (8, plain, ["warning", ""])
    price, mean = 125 * exp(-0.8), 100 * exp(-1)
    due = {"loaded premium": price, "margin": price - mean, "loss ratio": mean / price}
    assert dict(table[8:11]) == approx(due, rel=1e-5)
