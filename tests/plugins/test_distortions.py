"""The built-in distortions, and a stranger's."""

import pickle
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pertq
from pertq import Family, InputError, PluginError, between, hookimpl, listed, positive
from pertq.cli.main import main
from pertq.distributions.distribution import kernel_of
from pertq.distributions.partial_distortion import partial_distortion
from pertq.testing import check_family
from plugin_kit import bare, installed, module_at

CHANCES = [1e-300, 1e-100, 1e-17, 1e-9, 0.003, 0.5, 0.9, 1 - 1e-12]


def wang(s, shift):
    start = -mp.sqrt(-2 * mp.log(s))
    z = mp.findroot(lambda z: mp.log(mp.ncdf(z) / s), start) if s < 0.1 else None
    return mp.ncdf((z or mp.sqrt(2) * mp.erfinv(2 * s - 1)) + shift)


# The formula, the parameter that adds no load, and others.
EXACT = {
    "hazard": (lambda s, p: s**p, 1, [0.01, 0.55, 1.02]),
    "wang": (wang, 0, [-0.2, 0.25, 5]),
    "dual": (lambda s, m: -mp.expm1(m * mp.log1p(-s)), 1, [0.3, 2, 500]),
    "tvar": (lambda s, alpha: min(s / (1 - alpha), 1), 0, [0.3, 0.999]),
    "capital": (lambda s, rate: (s + rate) / (1 + rate), 0, [1e-9, 0.1, 7]),
}


def strangers(g, name="mine", parameters=None, **hooks):
    family = Family(name, parameters or {"m": positive()})
    hooks |= {"distortion_family": lambda: family, "distortion_g": g}
    return SimpleNamespace(**{hook: hookimpl(function) for hook, function in hooks.items()})


@pytest.mark.parametrize("name", EXACT)
def test_built_in_values_keep_their_digits(name):
    formula, neutral, others = EXACT[name]
    check_family(name)
    assert_allclose(pertq.distortion(name, neutral)(CHANCES), CHANCES, rtol=1e-15)
    for value in others:
        g = pertq.distortion(name, value)
        with mp.workdps(40):
            due = [float(formula(mp.mpf(s), mp.mpf(value))) for s in CHANCES]
        # Rounding a normal quantile of -37 moves its chance by 37^2 roundings.
        assert_allclose(g(CHANCES), due, rtol=1e-12 if name == "wang" else 1e-15)
        assert (g(0), g(1)) == (0, 1)


def test_a_distortion_is_a_value():
    g = pertq.distortion("Wang(25%)")
    assert (g.name, g.parameters, str(g)) == ("wang", {"shift": 0.25}, "wang(shift=0.25)")
    twins = [pertq.distortion(str(g)), pertq.distortion(repr(g)), pickle.loads(pickle.dumps(g))]
    assert {g, *twins, pertq.distortion("wang", shift=0.25), pertq.distortion(g)} == {g}
    assert g != pertq.distortion("wang(0.3)")
    assert type(g(0.5)) is float
    assert g(np.full((2, 3), 0.5)).shape == (2, 3)
    assert g([]).shape == (0,)


def test_the_kernel_takes_rounded_chances_and_lists_kinks():
    capital = kernel_of(pertq.distortion("capital(1)"))
    assert capital.g(np.array([-1e-17, 0, 1e-300, 1 + 1e-15])).tolist() == [0, 0, 0.5, 1]
    kinks = {"capital(1)": [], "tvar(0)": [], "tvar(0.75)": [0.25]}
    assert {s: kernel_of(pertq.distortion(s)).breakpoints().tolist() for s in kinks} == kinks


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pertq.distortion("pareto(2)"), "pareto is a severity, not a distortion$"),
        (lambda: pertq.distortion(pertq.severity("pareto(2)")), "severity, not a distortion$"),
        (lambda: pertq.distortion("gumbel(2)"), "is a copula, not a distortion$"),
        (lambda: pertq.distortion("net(2)"), "is a total, not a distortion$"),
        (lambda: pertq.severity("wang(1)"), "wang is a distortion, not a severity$"),
        (lambda: pertq.frequency(pertq.distortion("wang(1)")), "distortion, not a frequency$"),
        (lambda: pertq.total("wang(1)"), "not the distortion"),
        (lambda: pertq.distortion("ph(0.5)"), "did you mean hazard"),
        (lambda: pertq.distortion("wang"), "wang needs shift"),
        (lambda: pertq.distortion("tvar(1)"), r"alpha must be a number in \[0, 1\)"),
        (lambda: pertq.distortion("wang", [1, 2]), "one number, not an array"),
        (lambda: pertq.distortion(0.25), r"such as wang\(0.25\), not 0.25$"),
        (lambda: pertq.distortion(np.sqrt), "pertq.register"),
        (lambda: pertq.distortion("wang(1)")([0.5, 1.5]), r"s must be a number in \[0, 1\]"),
        (lambda: pertq.distortion("wang(1)")(np.nan), "s must be"),
        (lambda: partial_distortion("wang(1)"), 'no parameter left .* write "wang"'),
        (lambda: partial_distortion(pertq.distortion("wang(1)")), "no parameter left"),
        (lambda: partial_distortion("wang(m=1)"), "has no parameter 'm'"),
        (lambda: partial_distortion("pareto"), "is a severity"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_one_parameter_is_left_to_solve_for():
    tvar = partial_distortion("tvar")
    assert (tvar.free, tvar.domain) == ("alpha", between(0, 1, "[)"))
    assert tvar.at(0.5) == pertq.distortion("tvar(0.5)")
    parameters = {"a": positive(), "b": positive(), "n": between(1, 9, whole=True, default=1)}
    with installed(mine=strangers(lambda s: s, parameters=parameters)):
        assert partial_distortion("mine(2)").at(3) == pertq.distortion("mine(2, 3)")
        assert partial_distortion("mine(B=2, n=4)").at(3) == pertq.distortion("mine(3, 2, 4)")
        with pytest.raises(InputError, match="but the one to solve for"):
            partial_distortion("mine")
        with pytest.raises(InputError, match="n is a whole number"):
            partial_distortion("mine(1, 2)")


@pytest.mark.parametrize(
    "g",
    [
        lambda s, p: 1 - (1 - s) ** p.m,
        lambda s: s * s * (3 - 2 * s),
        lambda s: s > 0.01,
        lambda s: s - s * np.log(s),
    ],
    ids=["naive", "not concave", "a step", "NaN at 0"],
)
def test_the_check_passes_whatever_rises_from_0_to_1(g):
    with installed(mine=strangers(g)):
        check_family("mine")


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda s: s / 2, "gives 0.5 at 1"),
        (lambda s: 1 - s, "gives 0 at 1"),
        (lambda s: (1 + s) / 2, "gives 0.5 at 0.*np.where"),
        (lambda s: s + np.sin(2 * np.pi * s) / 4, "falls from"),
        (lambda s: s + 2 * s * (1 - s), r"not a number in \[0, 1\]"),
        (lambda s: np.sqrt(2 * s - 1), "returned nan"),
        (lambda s: min(2 * s, 1), "hooks get arrays"),
        (lambda s, p: s + p.m / 2 * s * (1 - s), r"with mine\(m=3.4\)"),
    ],
)
def test_the_check_fails_what_does_not(g, message):
    with installed(mine=strangers(g)), pytest.raises(AssertionError, match=message):
        check_family("mine")


def test_breakpoints_may_come_from_a_list_and_must_be_chances():
    module = strangers(
        lambda s: s, parameters={"at": listed(positive())}, distortion_breakpoints=lambda p: p.at
    )
    with installed(mine=module):
        g = pertq.distortion("mine([0.5, 1, 0.2])")
        assert kernel_of(g).breakpoints().tolist() == [0.2, 0.5]
        with pytest.raises(AssertionError, match="distortion_breakpoints returned 2"):
            check_family("mine([2])")


def test_each_kind_keeps_its_names():
    severity = bare("wang", lambda x: -np.expm1(-x), lambda x: np.exp(-x))
    wrong = strangers(lambda s: s / 2, "exponential")
    with installed(wang=severity, exponential=wrong, dual=strangers(lambda s: s * s, "dual")):
        assert pertq.severity("wang(2)") != pertq.distortion("wang(2)")
        assert pertq.severity("exponential(2)").mean() == 2
        assert pertq.distortion("dual(2)")(0.5) == 0.25
        with pytest.raises(AssertionError, match="distortion_g"):
            check_family("exponential")
    with installed(dual=lambda: 1 / 0), pytest.raises(PluginError, match="failed to load"):
        pertq.distortion("dual(2)")


def test_the_scaffold_is_listed_and_passes_its_own_tests(tmp_path, monkeypatch, capsys):
    assert main(["plugins", "new", "averse", "--distortion", "--into", str(tmp_path)]) == 0
    folder = tmp_path / "pertq-averse"
    monkeypatch.syspath_prepend(folder)
    with installed(averse=module_at(folder / "pertq_averse.py")):
        for name, test in vars(module_at(folder / "tests" / "test_averse.py")).items():
            if name.startswith("test_"):
                test()
        assert main(["plugins", "check", "averse"]) == main(["plugins"]) == 0
    assert "Distortions\n  averse(k)" in capsys.readouterr().out
    assert main(["plugins", "new", "x", "--distortion", "--copula", "--into", str(tmp_path)]) != 0
