"""Loading plugins: in any order, after an interruption, and beside the built-in families."""

import importlib
import pickle
import sys
from functools import partial

import numpy as np
import pytest

import pertq
from pertq.cli.main import main
from pertq.distributions import registry
from plugin_kit import EXAMPLE, bare, example, installed


def exponential(name, rate=1.0):
    return bare(name, lambda x: -np.expm1(-rate * x), lambda x: rate * np.exp(-rate * x))


def test_a_later_built_in_gives_way_and_the_listing_says_so(capsys):
    stored = pickle.dumps(pertq.severity("uniform(1, 3)"))
    with installed(mine=exponential("Uniform"), other=exponential("empirical")):
        assert pertq.severity("uniform(5)").mean() == pytest.approx(5)
        assert pickle.loads(stored).mean() == pertq.severity([1, 3]).mean() == 2
        assert main(["plugins"]) == 0
    assert "uniform: package-mine" in capsys.readouterr().out.partition("giving way")[2]


def test_loading_resumes_after_an_interruption():
    attempts = []

    def load():
        attempts.append(1)
        if len(attempts) == 1:
            raise KeyboardInterrupt
        return exponential("slow")

    with installed() as fresh:
        fresh._waiting += [
            registry._Source("slow", load, str),
            registry._Source("late", partial(exponential, "late"), str),
        ]
        with pytest.raises(KeyboardInterrupt):
            pertq.severity("late")
        assert [pertq.severity(name).name for name in ("late", "slow")] == ["late", "slow"]


@pytest.mark.parametrize("order", ["abc", "acb", "bac", "bca", "cab", "cba"])
def test_plugins_may_build_on_each_other_as_they_are_imported(order):
    def load(name):
        return exponential(
            name, pertq.severity({"a": "b", "b": "c", "c": "pareto(2)"}[name]).mean()
        )

    with installed() as fresh:
        fresh._waiting += [registry._Source(name, partial(load, name), str) for name in order]
        assert pertq.severity("a").mean() == pytest.approx(0.5)
        assert fresh.failures == []


def test_a_plugin_that_the_user_imports_first_is_found(tmp_path, monkeypatch):
    source = (EXAMPLE / "pertq_example" / "geometric.py").read_text()
    (tmp_path / "eager.py").write_text(f"import pertq\npertq.severity('levy')\n{source}")
    monkeypatch.syspath_prepend(tmp_path)
    with installed() as fresh:
        load = partial(importlib.import_module, "eager")
        fresh._waiting.append(registry._Source("geometric", load, str))
        load()
        assert pertq.frequency("geometric(0.2)").mean() == pytest.approx(4)
    del sys.modules["eager"]


def test_register_adds_and_replaces():
    with installed():
        with pytest.raises(pertq.InputError, match="unknown"):
            pertq.severity("mine(2)")
        for rate in (1, 4):
            pertq.register(exponential("mine", rate))
            assert pertq.severity("mine(2)").mean() == pytest.approx(2 / rate)
            assert pertq.frequency("mixedpoisson(mine(2))").log_pgf(1) == pytest.approx(
                -np.log1p(2 / rate)
            )
        with pytest.raises(pertq.PluginError, match="built-in"):
            pertq.register(exponential("gamma"))
        with pytest.raises(pertq.PluginError, match="did you mean severity_sf"):
            pertq.register(example("lomax", severity_fs=lambda x, p: x))


@pytest.mark.parametrize(
    ("build", "name", "meant"),
    [
        (pertq.frequency, "nbinom", "negbin"),
        (pertq.frequency, "Negative_Binomial", "negbin"),
        (pertq.frequency, "zipf", "scipy.zipf"),
        (pertq.severity, "genpareto", "gpd"),
        (pertq.severity, "invgamma", "scipy.invgamma"),
        (pertq.severity, "inverse_gaussian", "scipy.invgauss"),
        (pertq.severity, "lognromal", "lognormal"),
    ],
)
def test_suggestions(build, name, meant):
    with pytest.raises(pertq.InputError, match=f"did you mean {meant}\\?"):
        build(f"{name}(1, 2)")
