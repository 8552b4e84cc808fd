"""Copulas as plugins: the built-in ones, a stranger's, and the check."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import dependent_oracles as oracles
import pertq
from pertq import Family, hookimpl, positive
from pertq.cli.main import main
from pertq.distributions.dependence import copula_of
from pertq.tables.matrix_file import read_dependence
from pertq.testing import check_family
from pertq_distributions.copulas import quick
from pertq_excel.functions import PERTDEP
from plugin_kit import bare, installed, module_at

CELLS = [(1, 0.4, 1.0), (0.3, 0.3, 4.0)]


@pytest.fixture
def frank(tmp_path):
    assert main(["plugins", "new", "frank", "--copula", "--into", str(tmp_path)]) == 0
    return module_at(tmp_path / "pertq-frank" / "pertq_frank.py")


@pytest.mark.parametrize(
    "spec",
    [
        "gaussian(0)",
        "t(1, 0.5)",
        "t([1, 0.5, 0, 0.5, 1, -0.4, 0, -0.4, 1], 3)",
        "gumbel(3)",
        "clayton",
        "frank(0.1)",
        "frank(500)",
        "frank(-500)",
    ],
)
def test_the_built_in_ones_pass_the_check(spec):
    check_family(spec)


@pytest.mark.parametrize("df", [0.5, 4, 1e9])
def test_the_tables_of_special_functions(df):
    u = np.geomspace(1e-12, 0.4, 99)
    assert quick.student_quantile(df, u) == pytest.approx(stats.t.ppf(u, df), rel=2e-5)
    assert quick.student_cdf(df, stats.t.ppf(u, df)) == pytest.approx(u, rel=2e-5, abs=0)
    assert quick.log_gamma_quantile(df, u) == pytest.approx(
        np.log(stats.gamma.ppf(u, df)), abs=1e-5
    )


def test_a_strangers_frank(frank, capsys):
    with installed(frank=frank):
        check_family("frank")
        with pytest.raises(pertq.InputError, match="no parameter 'tau'"):  # so it kept the name
            pertq.dependence("frank(tau=0.3)")
        found = pertq.Portfolio(oracles.specs(CELLS), "frank(5)").estimate(0.995)
        assert main(["plugins"]) == 0
    assert "frank(theta)" in capsys.readouterr().out.partition("Copulas")[2]
    due = oracles.pair_quantile(CELLS, oracles.conditional("frank", 5), 0.995)
    assert abs(found.value - due) < 2 * found.error


@pytest.mark.parametrize(
    ("hook", "function", "message"),
    [
        ("copula_levels", lambda uniforms: uniforms**1.1, "not uniform"),
        ("copula_levels", lambda uniforms, shared: shared + 0 * uniforms, "given the level u"),
        ("copula_levels", lambda uniforms: uniforms * np.nan, "returned nan"),
        ("copula_levels", lambda u: u, "returned shape"),
        ("copula_extreme", lambda: "independent", "their draws are not"),
    ],
)
def test_the_check_names_a_wrong_hook(frank, hook, function, message):
    setattr(frank, hook, hookimpl(function))
    with installed(frank=frank), pytest.raises(AssertionError, match=f"{hook} .*{message}"):
        check_family("frank(3)")


def test_a_severity_may_share_a_copulas_name():
    with installed(gumbel=bare("gumbel", lambda x: -np.expm1(-x), lambda x: np.exp(-x))):
        assert pertq.severity("gumbel(2)").mean() == pytest.approx(2)
        assert pertq.dependence("gumbel(2)").parameters == {"theta": 2}


def test_a_registered_copula_takes_a_built_in_name(frank):
    frank.copula_family = hookimpl(lambda: Family("clayton", {"theta": positive(7.0)}))
    with installed():
        pertq.register(frank)
        assert pertq.dependence("clayton").parameters == {"theta": 7}


@pytest.mark.parametrize("theta", [-8, 0.5, 20])
def test_franks_against_quadrature(theta):
    found = pertq.Portfolio(oracles.specs(CELLS), f"frank({theta})").estimate(0.995)
    due = oracles.pair_quantile(CELLS, oracles.conditional("frank", theta), 0.995)
    assert abs(found.value - due) < 2 * found.error


def test_a_negative_frank_joins_only_two_cells():
    with pytest.raises(pertq.InputError, match=r"theta=-2\) is a copula for at most 2 cells"):
        pertq.Portfolio(dict.fromkeys("abc", ("pareto(2)", "poisson(1)")), "frank(-2)")


@pytest.mark.parametrize(
    ("name", "tau"),
    [("gaussian", -0.4), ("t", 0.3), ("gumbel", 0.6), ("clayton", 0.2), ("frank", -0.5)],
)
def test_tau_is_that_of_the_draws(name, tau):
    chosen = pertq.dependence(f"{name}(tau={tau}{', df=3' * (name == 't')})")
    levels = copula_of(chosen, "ab").draws(2, 40_000, np.random.default_rng(0))
    assert stats.kendalltau(*levels).statistic == pytest.approx(tau, abs=0.012)
    assert pertq.dependence(str(chosen)) == chosen


@pytest.mark.parametrize("tau", [1e-9, 0.02, 0.03, 0.5, 0.99])
def test_franks_tau_by_debyes_integral(tau):
    theta = pertq.dependence("frank", tau=tau).parameters["theta"]
    with mp.workdps(40):
        debye = mp.quad(lambda t: t / mp.expm1(t), [0, min(theta, 20), theta]) / theta
        assert float(1 - 4 * (1 - debye) / theta) == pytest.approx(tau, rel=1e-9, abs=0)


def test_a_matrix_of_taus(tmp_path):
    due = np.array([[1, 0.5], [0.5, 1]])
    chosen = pertq.dependence("t", tau={"a": {"b": 1 / 3}}, df=4)
    (file := tmp_path / "taus.csv").write_text(f"name,a,b\na,1,{1 / 3}\nb,{1 / 3},1\n")
    assert chosen.parameters["corr"] == pytest.approx(due)
    assert read_dependence(f"t(tau='{file}', df=4)", file).dependence == chosen
    assert PERTDEP("t", "tau", [[1, 1 / 3], [1 / 3, 1]], 4) == str(chosen)
    # These are a valid matrix as they stand, but their correlations are not.
    with pytest.raises(
        pertq.InputError, match=r"each tau turned into its correlation.* not positive"
    ):
        pertq.dependence("gaussian", tau=[[1], [-0.4, 1], [-0.4, -0.4, 1]])
    with pytest.raises(pertq.InputError, match="tau takes one number"):
        pertq.dependence("gumbel", tau=due)
