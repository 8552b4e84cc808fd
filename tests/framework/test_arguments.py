"""Bad input raises InputError, and the message names the argument."""

import datetime

import numpy as np
import pytest

import pertq
from pertq.support.arguments import read_level, read_number

SEV, FREQ = "lognormal(0, 2)", "poisson(100)"


@pytest.mark.parametrize(
    "alpha", [0, 1, -0.5, 1.5, np.nan, np.inf, None, True, "high", [0.9, 1], 1j, 10**400, [[1], []]]
)
def test_bad_levels(alpha):
    with pytest.raises(pertq.InputError, match="alpha"):
        pertq.quantile(alpha, SEV, FREQ)


def test_a_percentage_without_its_sign_gets_the_cure():
    with pytest.raises(ValueError, match=r"write 0\.999$"):
        pertq.quantile(99.9, SEV, FREQ)


@pytest.mark.parametrize("text", ["0.999", "0,999", "99.9%", " 99,9\u00a0% ", "9.99e1%", ".999"])
def test_levels_as_text(text):
    assert read_level(text) == 0.999


@pytest.mark.parametrize("value", ["1,000", "", "1_0", "nan", datetime.date(2020, 1, 1), True])
def test_what_is_not_plainly_a_number(value):
    with pytest.raises(pertq.InputError, match="loss"):
        read_number(value, "loss")


@pytest.mark.parametrize("order", [-1, 2.5, 21, np.nan, np.inf, True, "x", [1, 2]])
def test_bad_orders(order):
    with pytest.raises(pertq.InputError, match="order"):
        pertq.quantile(0.999, SEV, FREQ, order=order)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pertq.severity("lognormal", mu=0, sigma=-2), "sigma must be a positive"),
        (lambda: pertq.severity("lognormal", mu=np.nan, sigma=2), "mu must be"),
        (lambda: pertq.severity("lognormal", mu="0", sigma=2), "mu must be a number"),
        (lambda: pertq.severity("lognormal", mu=[0, 1], sigma=[1, 2, 3]), r"sigma has shape \(3"),
        (lambda: pertq.severity("lognormal(0, 2)", mu=1), "family's name"),
        (lambda: pertq.frequency("fixed", 2.5), "n must be a whole number"),
        (lambda: pertq.frequency("negbin", 2, 0), r"p must be a number in \(0, 1\]"),
        (lambda: pertq.frequency("negbin", mean=10, variance=5), "variance must exceed"),
        (lambda: pertq.Compound(FREQ, SEV), "severity: .* swapped"),
        (lambda: pertq.Compound(pertq.frequency(FREQ), SEV), "severity: .* swapped"),
        (lambda: pertq.Compound(SEV, 100), r"poisson\(100\) .* fixed\(100\)"),
        (lambda: pertq.Compound(SEV, "pert(1, 2, 5)"), r"mixedpoisson\(pert"),
        (lambda: pertq.Compound(SEV, "poisson(pert(1, 2, 5))"), "mixedpoisson"),
        (lambda: pertq.quantile(0.9, SEV, FREQ, method="panjer", step="1,500k"), "ambiguous"),
        (lambda: pertq.Compound(None, FREQ), "severity must be a spec"),
        (lambda: pertq.Compound("lognormel(0, 2)", FREQ), "did you mean lognormal"),
        (lambda: pertq.Compound(SEV, FREQ).sf(np.nan), "x must be a number"),
        (lambda: pertq.quantile(0.9, SEV, FREQ, method="ftt"), "method"),
        (
            lambda: pertq.quantile([0.9, 0.99], pertq.severity("levy", [1, 2, 3]), FREQ),
            r"alpha has shape \(2,\)",
        ),
    ],
)
def test_messages(make, message):
    with pytest.raises(pertq.InputError, match=message):
        make()
