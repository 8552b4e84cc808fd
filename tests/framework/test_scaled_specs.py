"""`scaled(total, factor)` wherever a total's spec is taken, beside `scaled(severity, factor)`."""

import json
import pickle
from math import log

import pytest
from pytest import approx

import pertq
from pertq.cli.main import main
from pertq.frontend import spec_within
from pertq_excel import functions as f

ONE = "compound(exponential(100), fixed(1))"
BOOK = f"portfolio({ONE}, compound(gamma(3, 100), fixed(1)), names=['a', 'b'])"
LONE = 'freq is blank; a severity needs a frequency after it, such as "poisson(100)"'


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))


@pytest.mark.parametrize(
    "spec",
    [
        f"scaled({ONE}, 2.5)",
        f"Scaled ( scaled({ONE}, 25%), 10)",
        f"scaled(factor=2.5, total={ONE})",
        "scaled(compound(exponential(62,5); fixed(2)); 2)",
        "scaled(compound(exponential(100); fixed(1)); 2,5)",
        "scaled(compound(exponential(100); fixed(1)); gamma(10; 0,25))",
    ],
)
def test_each_spelling_is_a_total_everywhere(spec, capsys):
    model = pertq.total(spec)
    assert pertq.total(model.spec) == model == pickle.loads(pickle.dumps(model))
    assert main(["mean", spec]) == 0
    means = [model.mean(), pertq.Portfolio({"a": spec}).mean(), f.PERTMEAN(spec)]
    assert [*means, float(capsys.readouterr().out)] == approx([250] * 4)


def test_commands_and_tables(capsys):
    spec, quantile = f"scaled({ONE}, 2)", 200 * log(100)
    for command, key, due in [
        (["quantile", "0.99", spec], "value", quantile),
        (["cover", spec, "cover(share=0.5)"], "premium", 100),
    ]:
        assert main([*command, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)[key] == approx(due)
    assert main(["sensitivities", "0.99", spec, "--json", "--only", "severity"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["derivative"] == approx(quantile / 100)
    [row] = pertq.run([{"severity": spec, "frequency": ""}], alpha=0.99).rows
    assert row["quantile"] == approx(quantile)
    assert pertq.total(spec).compare(0.99, samples=2000)[0].value == approx(quantile)


def test_a_random_factor_has_sensitivities_and_is_shown():
    model = pertq.total(f"scaled({ONE}, gamma(100, 0.01))")
    elasticities = model.sensitivities(0.99, "factor.scale", progress=False).elasticities
    assert elasticities == approx({"factor.scale": 1}, rel=1e-3)
    assert "scaled(gamma(shape=100" in model._repr_html_()
    losses, tails = model.plot().axes[0].lines[0].get_data()
    assert model.sf(losses[-1]) == approx(tails[-1], rel=1e-3)


def test_a_formula_builds_it():
    assert pertq.total(f.PERTMODEL(ONE, *[None] * 5, "25%")) == pertq.total(ONE).scaled(0.25)
    assert f.PERTMEAN(f.PERTMODEL(ONE, *[None] * 5, "uniform(1, 3)")) == approx(200)
    for bad, cause in [(0.0, "must be a positive"), (True, "not TRUE"), ("inf", "a number")]:
        assert cause in f.PERTMODEL(ONE, *[None] * 5, bad)
    spec = f"scaled({BOOK}, 2)"
    total = f.PERTQ(0.99, spec)
    assert f.PERTALLOC(0.99, spec) == [approx([total / 4]), approx([total * 3 / 4])]
    assert f.PERTESTIMATE("contributions", 0.99, spec, None, None, "a") == approx(total / 4)
    assert "only a portfolio has bounds" in f.PERTBOUNDS(0.99, spec)


def test_a_stored_spec_is_a_total_only_if_it_scales_one():
    spec = f.PERTMODEL([["exponential(100)"]] * 12, "fixed(1)", *[None] * 4, 0.5)
    assert spec.startswith("scaled(#")
    means = [
        f.PERTMEAN(spec),
        f.PERTMEAN(f"scaled({spec}, 1)"),
        pertq.Portfolio({"a": spec}).mean(),
    ]
    assert means == approx([600] * 3)
    severity = spec_within(pertq.severity("scaled(exponential(100), 2)"), 10)
    assert (f.PERTMEAN(severity, "fixed(1)"), f.PERTMEAN(severity)) == (200, f"#PERTQ! {LONE}")
    assert "not on this computer yet" in f.PERTMEAN(f"scaled(#{'0' * 32})")


def test_a_scaled_severity_is_no_total():
    assert f.PERTMEAN("compound(scaled(exponential(1,5); 1,5); fixed(1))") == approx(2.25)
    for spec in "scaled(pareto(2), 2)", "scaled(paretto(2), 2)", "scaled(2, 3)", "scaled(#1)":
        assert f.PERTMEAN(spec) == f"#PERTQ! {LONE}"
    with pytest.raises(pertq.InputError, match=r"of portfolio.*not the severity 'scaled\(pareto"):
        pertq.total("portfolio(scaled(pareto(2), 2))")
    assert "did you mean compound" in f.PERTMEAN("scaled(compund(pareto(2), fixed(1)), 2)")
    assert "takes no frequency" in f.PERTMEAN(f"scaled({ONE}, 2)", "poisson(1)")
