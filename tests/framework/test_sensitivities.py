"""Sensitivities, held against closed forms and against laws of scale."""

import json
import pickle
import random
from math import exp, log

import mpmath
import pytest
from pytest import approx
from scipy import special, stats

import pertq
from pertq.cli.main import main
from pertq_excel.functions import PERTSENS

ALPHA = 0.999
Z = stats.norm.ppf(ALPHA)


def of(severity, frequency, alpha=ALPHA):
    return pertq.Compound(severity, frequency).sensitivities(alpha)


def assert_within_errors(found, exact):
    rows = {row.parameter: row for row in found.rows}
    for name, derivative in exact.items():
        assert found[name] == approx(float(derivative), rel=1e-4, abs=1e-9)
        assert abs(found[name] - derivative) <= rows[name].error + 1e-12


def test_one_lognormal_loss():
    q = exp(10 + 2 * Z)
    found = of("lognormal(10, 2)", "fixed(1)")
    assert_within_errors(found, {"severity.mu": q, "severity.sigma": Z * q})
    assert found.elasticities["severity.sigma"] == approx(2 * Z)


def test_a_whole_number_moves_by_one():
    q = 3 * 10**2 / 2 / special.erfinv(1 - ALPHA) ** 2
    found = of("levy(3)", "fixed(10)")
    assert_within_errors(found, {"severity.c": q / 3, "frequency.n": 2 * q / 10})
    assert "whole number" in found.rows[1].note
    assert of("constant(7)", "fixed(0)")["frequency.n"] == 7


@pytest.mark.parametrize("seed", range(4))
def test_poisson_gamma_by_implicit_differentiation(seed):
    rng = random.Random(seed)
    point = [rng.uniform(0.3, 3), 10 ** rng.uniform(-4, 8), rng.uniform(0.2, 6)]
    found = of("gamma({}, {})".format(*point), f"poisson({point[2]})")

    def tail(x, shape, scale, lam):
        terms = range(1, 45)
        upper = [mpmath.gammainc(n * shape, x / scale, regularized=True) for n in terms]
        return mpmath.exp(-lam) * sum(lam**n / mpmath.factorial(n) * upper[n - 1] for n in terms)

    def partial(i):
        at = [mpmath.mpf(value) for value in (found.quantile, *point)]
        up, down = ([*at[:i], at[i] * (1 + k), *at[i + 1 :]] for k in (1e-6, -1e-6))
        return (tail(*up) - tail(*down)) / (up[i] - down[i])

    assert_within_errors(found, {name: -partial(i) / partial(0) for i, name in enumerate(found, 1)})


def test_a_portfolio_of_levy_cells():
    """Stable sums: the total is Lévy with sqrt(c) = 2 sqrt(c1) + 3 sqrt(c2)."""
    book = pertq.Portfolio({"a": ("levy(4)", "fixed(2)"), "b": ("levy(9)", "fixed(3)")})
    unit = 0.5 / special.erfinv(1 - ALPHA) ** 2
    exact = {"a.severity.c": 13, "b.severity.c": 13, "a.frequency.n": 52, "b.frequency.n": 78}
    assert_within_errors(book.sensitivities(ALPHA), {k: unit * v for k, v in exact.items()})
    assert list(book.sensitivities(ALPHA, ["b", "a.severity"])) == [
        "a.severity.c",
        "b.severity.c",
        "b.frequency.n",
    ]
    with pytest.raises(pertq.InputError, match=r"no parameter 'a\.sev'"):
        book.sensitivities(ALPHA, "a.sev")


def test_the_derivative_in_a_cells_scale_is_its_euler_contribution():
    book = pertq.Portfolio(
        {n: (f"lognormal({i}, 1.{i})", "poisson(9)") for i, n in enumerate("abc")}
    )
    found = book.sensitivities(ALPHA)
    assert {n: found[f"{n}.severity.mu"] for n in "abc"} == approx(book.contributions(ALPHA), 1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_nested_parameters_at_the_end_of_their_domain_in_any_unit(unit):
    found = of(f"layer(exponential({unit}))", "fixed(1)")
    assert_within_errors(found, {"severity.sev.mean": log(1000), "severity.attachment": -1})
    assert "severity.limit" not in found and "cannot fall" in found.rows[1].note


def test_the_upper_end_of_a_domain_and_of_a_rule():
    assert_within_errors(of("exponential(2)", "binomial(1, 1)"), {"frequency.p": 2})
    root = (1 - ALPHA) ** 0.5  # Q = high - sqrt((1 - alpha) (high - low) (high - mode))
    exact = {"severity.mode": root / 2, "severity.low": root / 2, "severity.high": 1 - root}
    assert_within_errors(of("triangular(1, 1, 5)", "fixed(1)"), exact)


def test_weights_give_way_to_each_other():
    found = of("mixture(0.9, constant(0.5), 0.1, pareto(2))", "fixed(1)")  # Q = sqrt(1000 w2)
    assert_within_errors(found, {"severity.w2": 50, "severity.w1": -50, "severity.sev1.x": 0})


def test_a_kink_is_named():
    found = of("spliced(uniform(0, 10), gpd(0.5, 2, 10), 10, 0.1)", "fixed(1)")
    assert_within_errors(found, {"severity.upper.loc": 1})
    note = next(row.note for row in found.rows if row.parameter == "severity.upper.loc")
    assert float(note.split()[-1]) == approx(-9, rel=1e-2)


def test_a_quantile_on_an_atom_follows_it():
    found = of("layer(pareto(1), limit=10)", "binomial(1, 0.5)")
    assert (found["severity.limit"], found["severity.sev.a"], found["frequency.p"]) == approx(
        (1, 0, 0)
    )
    assert "exactly 10" in found.notes[0]
    nothing = of("pareto(2)", "poisson(0.0001)")
    assert set(nothing.values()) == {0} and nothing.elasticities == {}


def test_a_list_of_amounts_has_a_factor_and_weights_have_none():
    found = of("discrete([100, 400, 1000], [1, 2, 3])", "counts([0.5, 0.3, 0.2])")
    assert found.elasticities == approx({"severity.values": 1})


def test_slopes_run_across_small_steps():
    found = of("constant(1)", "poisson(1e6)")  # Q is nearly lam + z sqrt(lam)
    assert found["frequency.lam"] == approx(1 + Z / 2000, rel=1e-3)
    assert "small steps" in found.notes[0]


def test_a_jump_at_the_very_point_is_not_passed_off_as_a_slope():
    found = of("constant(5)", "binomial(1, 0.25)", alpha=0.75 - 1e-4)
    assert found["frequency.p"] == 0


def test_the_largest_loss():
    found = pertq.Compound("exponential(2)", "poisson(3)").largest().sensitivities(ALPHA)
    assert_within_errors(found, {"frequency.lam": 2 / 3})


def test_a_scipy_distribution():
    assert of(stats.lognorm(2, scale=5), "fixed(1)").elasticities["severity.scale"] == approx(1)


def test_it_prints_pickles_and_takes_one_level():
    found = of("exponential(2)", "fixed(1)")
    assert str(found).splitlines()[1].split()[:3] == ["severity.mean", "2", "6.9078"]
    again = pickle.loads(pickle.dumps(found))
    assert (again, again.rows) == (found, found.rows)
    with pytest.raises(pertq.InputError, match="one model and one level"):
        of("exponential(2)", "fixed(1)", [0.9, 0.99])


def test_on_the_command_line_and_in_a_cell(capsys, tmp_path):
    picture = tmp_path / "tornado.png"
    words = [
        "sensitivities",
        "99.9%",
        "exponential(2)",
        "fixed(1)",
        "--json",
        "--plot",
        str(picture),
    ]
    assert main(words) == 0 and picture.exists()
    printed = json.loads(capsys.readouterr().out)[0]
    header, row, _ = PERTSENS(ALPHA, "exponential(2)", "fixed(1)")
    assert dict(zip(header, row, strict=True)) == printed
    assert (printed["derivative"], printed["elasticity"]) == approx((log(1000), 1))
    total = PERTSENS(ALPHA, [["levy(4)"], ["levy(4)"]], "fixed(2)")
    assert (total[3][0], total[3][4]) == ("cell 2.severity.c", approx(0.5))


def test_net_of_a_cover():
    net = pertq.Compound("exponential(2)", "fixed(1)").net("cover(1, 3)")  # Q = 2 log(1000) - 3
    assert_within_errors(net.sensitivities(ALPHA), {"severity.mean": log(1000)})


def test_a_table_on_the_command_line(capsys, tmp_path):
    table = tmp_path / "cells.csv"
    table.write_text(
        "name;sev;freq\na;pareto(2);fixed(1)\nb;pareto(2, 3);fixed(1)\nb;levy;fixed(0)\n"
    )
    words = ["sensitivities", "0.99", str(table), "--json", "--only", "b row 3.severity.scale"]
    assert (
        main([*words, "--dependence", "gaussian(1)", "--cover", "cover(0, inf, 0, inf, 0.5)"]) == 0
    )
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["derivative"], row["elasticity"]) == approx((5, 0.75), rel=1e-3)
    table.write_text("sev;freq\npareto(-2);fixed(1)\n")
    assert main(words) == 2 and "cells.csv, row 2: pareto" in capsys.readouterr().err
    assert main(["sensitivities", "0.99", "levy(1)"]) == 2


def test_contagion_is_held_fixed():
    """One cell's count is then negative binomial with that contagion."""
    book = pertq.Portfolio({"a": ("lognormal(0, 1)", "poisson(20)")}, "contagion(0.25)")
    alone = of("lognormal(0, 1)", "negbin(mean=20, contagion=0.25)")
    assert book.sensitivities(ALPHA)["a.severity.sigma"] == approx(alone["severity.sigma"], 1e-4)
