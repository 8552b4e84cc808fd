import json

import numpy as np
import pytest
from scipy.special import ndtri

import pertq
from pertq.cli.main import main
from pertq_excel.functions import PERTFIT, PERTPERCENTILES, PERTSCENARIO

SCENARIOS = {1e6: 10, 8e6: 100}


@pytest.mark.parametrize("scale", [1e-6, 1, 1e12])
def test_a_lognormal_from_two_percentiles(scale):
    found = pertq.calibrate(percentiles={0.5: 2 * scale, "99%": 300 * scale}).parameters
    expected = {"mu": np.log(2 * scale), "sigma": np.log(150) / ndtri(0.99)}
    assert found == pytest.approx(expected, rel=1e-11)


def test_a_pareto_from_scenarios():
    a = np.log(10) / np.log(8)
    found = pertq.calibrate([("1m", 10), ("8M", "100")], "poisson(20)", "pareto").parameters
    assert found == pytest.approx({"a": a, "scale": 1e6 * 200 ** (-1 / a)}, rel=1e-10)


@pytest.mark.parametrize("family", ["lognormal", "gpd", "weibull", "gamma", "loglogistic"])
def test_scenarios_are_met(family):
    severity = pertq.calibrate(SCENARIOS, "negbin(r=3, mean=20)", family)
    assert 1 / (20 * severity.sf([1e6, 8e6])) == pytest.approx([10, 100], rel=1e-9)


def test_a_statement_that_is_missed_comes_with_a_word():
    with pytest.warns(pertq.AccuracyWarning, match="misses the chance"):
        pertq.calibrate(SCENARIOS | {9e6: 1000}, "poisson(20)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give scenarios"),
        ((SCENARIOS,), "frequency"),
        ((SCENARIOS, "poisson(0.05)"), "must be rarer"),
        (({1e6: 100, 8e6: 10}, "poisson(20)"), "contradict"),
        (({1e6: 10}, "poisson(20)"), "2 free parameters"),
        (({-1: 10, 5: 20}, "poisson(20)"), "positive"),
        (([1, 2], "poisson(20)"), "pairs"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.calibrate(*arguments)


def test_the_command_and_the_cell_functions(capsys):
    statements = ["--scenario", "1m", "10", "--scenario", "8m", "100"]
    assert main(["calibrate", *statements, "--frequency", "poisson(20)", "--json"]) == 0
    spec = json.loads(capsys.readouterr().out)["severity"]
    assert pertq.severity(spec).sf(8e6) == pytest.approx(1 / 2000)
    assert PERTSCENARIO([[1e6], [None], [8e6]], [[10], [None], [100]], "poisson(20)") == spec
    assert "years is blank" in PERTSCENARIO([[1e6], [8e6]], [[10], [None]], "poisson(20)")
    assert pertq.severity(PERTPERCENTILES([[0.5, 0.9]], [[4, 50]])).isf(0.1) == pytest.approx(50)


def test_pertfit():
    losses = [[3], [10], [None], [12], [20], [50], [15]]
    found = pertq.severity(PERTFIT(losses, "pareto", 10)).parameters
    assert found == pytest.approx({"a": 5 / np.log(1.2 * 2 * 5 * 1.5), "scale": 10})
    assert "zero or negative" in PERTFIT([*losses, [0]], "pareto")
    assert PERTFIT([*losses, ["x"]], "pareto").startswith("#PERTQ! in cell 8")
