"""Moments, limits, the largest loss and samples, in cells and on the command line."""

import json
from math import exp, log, sqrt

import numpy as np
from pytest import approx

from pertq.cli.main import main
from pertq_excel import functions as f

SEV, FREQ = "exponential(2)", "poisson(3)"


def test_moments():
    assert f.PERTSTDEV([SEV, "exponential(1)"], FREQ) == approx([sqrt(24), sqrt(6)])
    assert f.PERTSKEW(SEV, FREQ) == approx(3 * 48 / 24**1.5)
    assert "infinite" in f.PERTSTDEV("pareto(1.5)", FREQ)
    assert "infinite" in f.PERTSKEW("pareto(2.5)", FREQ)


def test_limited_mean_and_stop_loss():
    assert f.PERTLIMITED([0, 3], SEV, "fixed(1)") == approx([0, 2 - 2 * exp(-1.5)])
    assert f.PERTSTOPLOSS([0, 3], SEV, "fixed(1)") == approx([2, 2 * exp(-1.5)])
    assert "infinite" in f.PERTSTOPLOSS(3, "pareto(0.9)", FREQ)


def test_the_largest_loss():
    assert f.PERTMAXQ(0.99, SEV, FREQ) == approx(-2 * log(-log(0.99) / 3))
    assert f.PERTMAXPROB(5, SEV, FREQ) == approx(1 - exp(-3 * exp(-2.5)))
    assert f.PERTMAXPROB(5, "constant(5)", FREQ, [False, True]) == approx([0, 1 - exp(-3)])


def test_a_sample():
    drawn = f.PERTSAMPLE(4000.0, SEV, FREQ, 7.0)
    assert np.shape(drawn) == (4000, 1) and np.mean(drawn) == approx(6, abs=0.3)
    assert drawn == f.PERTSAMPLE(4000, SEV, FREQ, 7) != f.PERTSAMPLE(4000, SEV, FREQ)
    assert all(f.PERTSAMPLE(n, SEV, FREQ).startswith("#PERTQ! n must") for n in (0, 2.5, 1e9))


def test_on_the_command_line(capsys):
    assert main(["quantile", "0.99", SEV, FREQ, "--largest"]) == 0
    assert float(capsys.readouterr().out) == approx(-2 * log(-log(0.99) / 3))
    assert main(["quantile", "0.99", "pareto(2.5)", "fixed(1)", "--details", "--json"]) == 0
    found, q = json.loads(capsys.readouterr().out), 100**0.4
    assert (found["mean"], found["shortfall"]) == approx((5 / 3, q * 5 / 3))
    assert (found["standard_deviation"], found["stop_loss"]) == approx(
        (sqrt(20 / 9), q**-1.5 / 1.5)
    )
    assert found["skewness"] is None
