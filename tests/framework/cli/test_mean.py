"""Prices on the command line. Under hazard(p), an exponential loss costs its mean over p."""

import json
from math import exp

import pytest
from pytest import approx

from pertq.cli.main import main

MODEL, LOAD = ("exponential(100)", "fixed(1)"), ("--distortion", "hazard(0.8)")
BOOK = "portfolio(compound(gamma(1, 10), fixed(1)), compound(gamma(3, 10), fixed(1)))"


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        assert main(arguments) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in arguments else out

    return run


def test_the_mean_with_and_without_a_load(printed):
    assert float(printed("mean", *MODEL)) == 100
    assert float(printed("mean", *MODEL, *LOAD)) == approx(125)
    found = printed("mean", *MODEL, *LOAD, "--assets", "0.25k", "--json")
    assert list(found) == ["value", "error", "method"]
    assert abs(found["value"] - 125 * (1 - exp(-2))) <= found["error"] + 1e-12 < 1e-3
    assert "distorted_mean: 125" in printed("mean", *MODEL, *LOAD, "--explain")


def test_an_infinite_price(printed):
    heavy = "mean", "pareto(2)", "fixed(1)", "--distortion", "hazard(0.5)"
    assert (printed(*heavy), printed(*heavy, "--json")["value"]) == ("infinite\n", None)


def test_the_implied_parameter_and_its_allocation(printed):
    wang = "--distortion", "wang", "--premium", str(exp(0.5 + 0.3))
    found = printed("mean", "lognormal(0, 1)", "fixed(1)", *wang, "--json")
    assert (found["value"], found["distortion"][:11]) == (approx(0.3, rel=1e-5), "wang(shift=")
    asked = "mean", BOOK, "--distortion", "dual", "--premium", "48", "--allocation"
    parts = printed(*asked, "--json")["allocation"]
    assert [parts[name]["value"] for name in ("cell 1", "cell 2")] == approx([12, 36], rel=1e-5)
    assert float(printed(*asked).splitlines()[2].removeprefix("cell 2")) == approx(36, rel=1e-5)


def test_the_mean_of_a_function(printed):
    points = "--point", "40=30", "--point", "60=20"
    assert float(printed("mean", "uniform(0, 100)", "fixed(1)", *points)) == approx(25)


def test_a_simulated_price_states_its_interval(capsys):
    book = BOOK[:-1] + ", dependence=gaussian(0.5))"
    assert main(["mean", book, "--distortion", "dual(1)", "--allocation", "--seed", "1"]) == 0
    out, err = capsys.readouterr()
    assert float(out.split()[0]) == approx(40, rel=5e-3)
    assert "±" in out
    assert err.startswith("95% interval")


def test_a_loaded_cover_and_tower(printed):
    plain = printed("cover", *MODEL, "cover(100)", "--json")
    lower, upper = printed("cover", *MODEL, "cover(0, 100) + cover(100)", *LOAD, "--json")
    assert list(upper) == [*plain, "loaded_premium", "margin", "loss_ratio"]
    assert list(plain)[-2:] == ["net_quantile", "alpha"]
    price, mean = 125 * exp(-0.8), 100 * exp(-1)
    assert list(upper.values())[-3:] == approx([price, price - mean, mean / price], rel=1e-5)
    assert lower["loaded_premium"] == approx(125 - price, rel=1e-5)
    assert "loss ratio" in printed("cover", *MODEL, "cover(100)", *LOAD)
    assert "loss ratio" not in printed("cover", *MODEL, "cover(100)")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--assets", "5"], "need --distortion"),
        ([*LOAD, "--assets", "-5"], "at least 0"),
        ([*LOAD, "--point", "1=2"], "leave out --distortion"),
        ([*LOAD, "--allocation"], "has no cells"),
        ([*LOAD, "--premium", "120"], "no parameter left"),
        (["--distortion", "wong(1)"], "wang"),
        (["--distortion", "capital(0.1)"], "give assets"),
        (["--distortion", "tvar", "--premium", "50"], "for this total run from"),
        (["--point", "1"], "TOTAL=VALUE"),
        (["--point", "2=1", "--point", "1=2"], "pair 2 has 1 after 2"),
    ],
)
def test_bad_input(options, cause, capsys):
    assert main(["mean", *MODEL, *options]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
