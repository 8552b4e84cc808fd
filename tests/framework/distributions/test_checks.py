"""Broken plugins: the checks name the wrong hook, and errors name the plugin."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import pertq
from pertq.distributions.checks.verdicts import check_named, member_named, verdicts
from pertq.formulas import Piece
from pertq.testing import check_family
from plugin_kit import bare, example, installed


def sf(x, p):
    return (1 + x / p.scale) ** -p.a


def twin(p):
    return pertq.severity("gpd", 1 / p.a, p.scale / p.a)


def limited(x, order, p):
    moments = enumerate(twin(p).censored_moments(x, order), 1)
    return [(moment * (1 - sf(x, p)) + sf(x, p)) * x**k for k, moment in moments]


def partial(x, order, p):
    return [moment * (1 - sf(x, p)) for moment in twin(p).censored_moments(x, order)]


def plain_derivatives(x, order, p):
    return [d * twin(p).pdf(x) / x**k for k, d in enumerate(twin(p).pdf_derivatives(x, order), 1)]


@pytest.mark.parametrize(
    ("hook", "function", "words"),
    [
        ("severity_censored_moments", limited, "limited moments"),
        ("severity_censored_moments", partial, "divide by F(x)"),
        ("severity_censored_moments", lambda x, order, p: [x], "1 values where 3"),
        ("severity_pdf_derivatives", plain_derivatives, "plain derivatives"),
        ("severity_pdf", lambda x, p: p.a * sf(x, p) / (1 + x / p.scale), "integrates to"),
        ("severity_pdf", lambda x, p: x * np.nan, "NaN"),
        ("severity_cdf", lambda x, p: (1 - sf(x, p)) / 2, "not to 1"),
        ("severity_sf", lambda x, p: 1 - (1 - sf(x, p)), "no digits"),
        ("severity_sf", lambda x, p: sf(x, p) if x > 0 else 1.0, "arrays"),
        ("severity_cdf", lambda x, p: 1 - math.pow(1 + x / p.scale, -p.a), "use NumPy"),
        ("severity_isf", lambda q, p: twin(p).isf(1 - q), "quantile at q"),
        ("severity_mean", lambda p: p.scale / p.a, "give 20"),
        ("severity_support", lambda p: (p.scale, np.inf), "already"),
        ("severity_support", lambda p: (0, p.scale), "ends at"),
        ("severity_atoms", lambda p: [(1.0, 0.1)], "steps by"),
        ("frequency_mgf", lambda s, p: p.p / (1 - (1 - p.p) * s), "not 1"),
        ("frequency_mgf", lambda s, p: 1 / (1 - s), "whole-number"),
        ("frequency_mgf", lambda s, p: 2 - np.exp(s), "negative"),
        ("frequency_mgf_inverse", lambda value, p: np.log(value), "the MGF gives"),
        ("frequency_log_pgf", lambda u, p: np.log(p.p / (1 - (1 - p.p) * (1 - u))), "digits"),
        ("frequency_cumulants", lambda p: (9, 90, 1700), "the MGF gives 17"),
        ("severity_table", lambda p: ([1.0, 2.0], [0.5, 0.5]), "the cdf gives"),
        ("frequency_panjer_class", lambda p: (1 / p.p - 1, 0.0), "the MGF gives"),
    ],
)
def test_the_wrong_hook_and_no_other_is_named(hook, function, words):
    name, spec = ("lomax", "lomax(1.5, 10)") if "severity" in hook else ("geometric",) * 2
    with installed(broken=example(name, **{hook: function})):
        (wrong,) = [v for v in verdicts(member_named(spec)) if v.status == "wrong"]
        assert wrong.hook == hook and words in wrong.detail
        with pytest.raises(AssertionError, match=hook):
            check_family(spec)


def test_an_example_of_another_family_is_not_checked_in_its_place():
    family = pertq.Family("mine", {"a": pertq.positive()}, example="pareto(2)")
    module = example("lomax", severity_family=lambda: family)
    with installed(mine=module), pytest.raises(pertq.InputError, match="example of mine"):
        check_family("mine")


def test_a_third_hook_settles_whether_the_cdf_or_the_pdf_is_wrong():
    module = example("lomax", severity_sf=sf, severity_cdf=lambda x, p: 1 - sf(2 * x, p))
    with installed(lomax=module), pytest.raises(AssertionError, match=": severity_cdf rises"):
        check_family("lomax")


@pytest.mark.parametrize(
    ("module", "words"),
    [
        (lambda: __import__("no_such_dependency"), "no_such_dependency"),
        (example("lomax", severity_fs=sf), "did you mean severity_sf"),
        (example("lomax", severity_sf=lambda y, p: y), "severity_sf"),
        (example("lomax", severity_cdf=lambda x, p: x * np.nan), "severity_cdf returned NaN"),
        (example("lomax", severity_sf=lambda x, p: np.ones(7)), "severity_sf returned shape"),
        (example("lomax", severity_sf=lambda x, p: p.b), "severity_sf raised AttributeError"),
        (example("lomax", severity_sf=lambda x, p: None), "severity_sf returned NoneType"),
        (bare("lomax", special.ndtr, lambda x: np.exp(-x * x / 2)), "negative support"),
    ],
)
def test_a_broken_plugin_is_named_and_harms_no_other(module, words):
    with installed(lomax=module):
        with pytest.raises(pertq.InputError, match=words) as caught:
            pertq.quantile(0.999, "lomax(2)", "poisson(10)")
        assert "package-lomax" in str(caught.value)
        assert pertq.quantile(0.99, "pareto(2)", "fixed(1)") == pytest.approx(10)


def test_a_name_claimed_twice_names_both_and_spoils_only_itself():
    with installed(rival=bare("Gamma", np.tanh, np.tanh)):
        with pytest.raises(
            pertq.PluginError, match=r"pertq_distributions\.severities\.gamma and package-rival"
        ):
            pertq.severity("gamma(1, 1)")
        assert pertq.severity("weibull(1, 3)").mean() == pytest.approx(3)


def _inverse_gaussian_cdf(x, p):
    root = np.sqrt(p.lam / x)
    mirrored = np.exp(2 * p.lam / p.mu) * special.ndtr(-root * (x / p.mu + 1))
    return special.ndtr(root * (x / p.mu - 1)) + mirrored


def _inverse_gaussian_pdf(x, p):
    return np.sqrt(p.lam / (2 * np.pi * x**3)) * np.exp(-p.lam * (x / p.mu - 1) ** 2 / (2 * x))


@pytest.mark.parametrize(
    ("spec", "parameters", "hooks"),
    [
        (
            "mine(1, 2)",
            "mu lam",
            {"severity_cdf": _inverse_gaussian_cdf, "severity_pdf": _inverse_gaussian_pdf},
        ),
        (
            "mine(3)",
            "lam",
            {"frequency_mgf": lambda s, p: np.expm1(p.lam * np.exp(s)) / np.expm1(p.lam)},
        ),
        # Right at the example alone, where the scale is 1.
        (
            "mine(1)",
            "scale",
            {
                "severity_pdf": lambda x, p: np.exp(-x / p.scale),
                "severity_cdf": lambda x, p: -np.expm1(-x / p.scale),
            },
        ),
    ],
)
def test_a_name_is_checked_across_its_domains(spec, parameters, hooks):
    wrong = next(iter(hooks))
    family = pertq.Family("mine", dict.fromkeys(parameters.split(), pertq.positive()), example=spec)
    hooks = hooks | {f"{wrong.partition('_')[0]}_family": lambda: family}
    with installed(mine=SimpleNamespace(**{k: pertq.hookimpl(v) for k, v in hooks.items()})):
        check_family(spec)
        with pytest.raises(AssertionError, match=rf"{wrong} .*with mine"):
            check_family("mine")


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        (lambda p: [Piece(p.sev, upper=2)], "add up to 0.75"),
        (lambda p: [Piece(p.sev, shift=-5)], "below 0"),
        (lambda p: [Piece(p.sev, factor=-1)], "negative factor"),
        (lambda p: [(p.sev, 1)], "not a Piece"),
        (lambda p: Piece(p.sev), "not a Piece"),
    ],
)
def test_wrong_pieces_are_named(pieces, words):
    family = pertq.Family("mine", {"sev": pertq.nested()})
    hooks = {"severity_family": lambda: family, "severity_pieces": pieces}
    with installed(mine=SimpleNamespace(**{k: pertq.hookimpl(v) for k, v in hooks.items()})):
        wrong = [v for v in check_named("mine(pareto(2))")[1] if v.status == "wrong"]
    assert [v.hook for v in wrong] == ["severity_pieces"] and words in wrong[0].detail
