"""Specs of totals: written and read back, refused with a cause, and taken wherever a pair is."""

import copy
import json
import pickle
import random
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from pytest import approx
from scipy import stats

import pertq
from compositions import exact_totals, simulated_totals
from pertq.cli.main import main
from pertq.columns import recent_models
from pertq.distributions.registry import TOTAL_NAMES
from pertq.frontend import ModelRows, recent_model, spec_within, warnings_to
from pertq.support.recent import Recent
from pertq.total_specs import KINDS

CELL = "compound(gamma(1, 10), fixed(1))"
# Gammas of one scale add up to a gamma.
BOOK = f"portfolio({CELL}, compound(gamma(3, 10), fixed(1)), names=['a', 'b'])"
SUM = stats.gamma(4, scale=10)
MODEL = pertq.Compound("gamma(1, 10)", "fixed(1)")


def built(text):
    return eval(text, {name: getattr(pertq, name) for name in ("Compound", "Portfolio", "Years")})


def assert_reads_back(model):
    again = pertq.total(model.spec)
    assert (again, hash(again), again.spec) == (model, hash(model), model.spec)


@pytest.mark.parametrize("seed", range(40))
def test_random_compositions_read_back(seed):
    assert_reads_back(built(simulated_totals.draw(np.random.default_rng(seed), 3).text))
    if seed < 12:
        with np.errstate(all="ignore"):
            assert_reads_back(built(exact_totals.Draw(seed).node(2, top=True).text))


def test_each_kind_is_the_model_that_python_builds():
    a, b = "cover(1, 4)", "cover(5, 5, share=0.5)"
    book = pertq.Portfolio({"x": MODEL, "y": MODEL.largest()}, "t(0.3, 4)")
    models = {
        "Compound(freq=fixed(1), sev=gamma(1, 10))": MODEL,
        f"net({CELL}, {a}, {b})": MODEL.net([a, b]),
        f"net(net({CELL}, {a}), {b})": MODEL.net(a).net(b),
        f"ceded({CELL}, {a})": MODEL.ceded(a),
        f"portfolio({CELL}, largest({CELL}), names=['x', \"y\"], dependence=t(0.3, 4))": book,
        f"portfolio({CELL})": pertq.Portfolio({"cell 1": CELL}),
        "events([0.5, 25%], [100,400])": pertq.Compound.from_events([0.5, 0.25], [100, 400]),
        "compound(pareto(1,5); poisson(2,5))": pertq.Compound("pareto(1.5)", "poisson(2.5)"),
        "events([0,5]; [1,5k])": pertq.Compound.from_events([0.5], [1500]),
        "compound(gamma(1, 10) {warning: it's (odd}, fixed(1))": MODEL,
    }
    assert [pertq.total(spec) for spec in models] == list(models.values())
    assert set(KINDS) == set(TOTAL_NAMES)
    assert_reads_back(MODEL.net([]))


def test_any_names_read_back():
    rng, signs = random.Random(0), [*"'\"‘’“”()[]{},;=# \n\\é²ﬁ", "{warning}", "names=", "column("]
    for _ in range(200):
        names = {"".join(rng.choices(signs, k=rng.randrange(6))) for _ in range(3)} | {7}
        assert_reads_back(pertq.Portfolio(dict.fromkeys(names, MODEL)))


def test_a_named_matrix_stays_with_its_cells():
    pairs = {"c": {"a": 0.9, "b": 0.1}, "b": {"a": 0.2}}
    book = pertq.Portfolio(dict.fromkeys("abc", MODEL), pertq.dependence("gaussian", pairs))
    assert "corr=[1, 0.2, 0.9, 0.2, 1, 0.1, 0.9, 0.1, 1]" in book.spec
    assert_reads_back(book)
    assert pertq.Portfolio(book.cells, spec_within(book.dependence, 255)) == book


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("levy(1)", "a total is wanted, not the severity"),
        ("compound(poisson(1), levy)", "argument 1 of compound, at character 10: a severity is"),
        (f"compound({CELL}, fixed(1))", "a severity is wanted, not the total"),
        (f"compound(layer({CELL}), fixed(1))", "compound is a total, not a severity"),
        (f"net({CELL}, t(0.3, 4))", "argument 2 of net, .* a cover is wanted, not the dependence"),
        (f"net(cover(1), {CELL})", "a total is wanted, not the cover"),
        (f"portfolio({CELL}, dependence=levy)", "dependence= of portfolio.* not the severity"),
        (f"portfolio({CELL}, {CELL}, names=['a'])", "2 cells but 1 names"),
        (f"portfolio({CELL}, {CELL}, names=['a', 'a'])", "two cells are called 'a'"),
        (f"portfolio({CELL}, names=[a])", "must be in quotes"),
        (f"portfolio({CELL}, names=['a])", "quote at character .* is not closed"),
        (f"portfolio({CELL},)", "a total is wanted, not a blank"),
        (f"net({CELL})", "needs a cover"),
        (f"largest({CELL}, 3)", "takes 1 argument, not 2"),
        (f"{CELL} + {CELL}", "did not expect"),
        (CELL[:-1], "bracket at character 9 is not closed"),
        ("events(1, [2])", "a list is wanted"),
        ("events([1, 2], [2])", "differ in length"),
        ("events([1,500], [1,200])", "ambiguous"),
        ("compound(constant(20.000); fixed(1))", "20.000 is ambiguous"),
        ("portfolo(x)", "did you mean portfolio"),
        (5, "must be a spec"),
        pytest.param("net(" * 2000 + CELL + ", cover(1))" * 2000, "100 deep", id="deep"),
        pytest.param(f"net({CELL}{', cover(1)' * 2000})", "at most 200 covers", id="tower"),
        pytest.param(f"portfolio({'1,' * 10**5})", "at most 20,000 arguments", id="wide"),
        pytest.param(f"largest({' ' * 3 * 10**6})", "at most 2,000,000 characters", id="long"),
    ],
)
def test_a_refusal_says_what_is_wanted_and_where(spec, words):
    with pytest.raises(pertq.InputError, match=words):
        pertq.total(spec)


def test_what_no_spec_describes_is_refused():
    batch = pertq.Compound("levy", pertq.frequency("poisson", [1, 2]))
    odd = pertq.Portfolio({(1, 2): MODEL})
    own = type("Own", (stats.rv_continuous,), {"_cdf": lambda _, x: x * x})
    drawn = pertq.Compound(own(a=0, b=1)(), "fixed(1)")
    for model in (batch, MODEL.net(pertq.Cover([1, 2])), odd, drawn):
        with pytest.raises(pertq.InputError, match="spec"):
            _ = model.spec


def test_fuzzed_specs_give_a_model_that_reads_back_or_a_refusal():
    rng = random.Random(1)
    seeds = [
        BOOK,
        f"ceded(net({BOOK}, cover(1, 2), cover(3; 1,5)), cover(reinstatements=[1], limit=2))",
    ]
    seeds += [f"portfolio({CELL}, events([1, 2], [3, 4]), dependence=t([[1, 0], [0, 1]], 4))"]
    words = [*"()[],;='\" #{}-.0e%\0é（‘", *KINDS, "names=", "dependence=", "inf", "1e999", CELL]
    models = 0
    for _ in range(3000):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", *words]) + text[at + rng.choice([0, 0, 1, 1, 9]) :]
        with suppress(pertq.InputError), warnings_to(lambda _: None):
            model, text = pertq.total(text), None
        if text is None:
            assert_reads_back(model)
            models += 1
    assert models > 20


def test_all_that_can_be_built_can_be_asked_and_stored():
    model, sev = MODEL, pertq.severity("gamma(1, 10)")
    for _ in range(99):
        model = model.net("cover(share=1%)")
    assert model.quantile(0.99) == approx(0.99**99 * 10 * np.log(100))
    assert pickle.loads(pickle.dumps(model)) == copy.deepcopy(model) == pertq.total(model.spec)
    for deeper in (model.largest, lambda: pertq.Portfolio({"a": model})):
        with pytest.raises(pertq.InputError, match="at most 100 deep"):
            deeper()
    for _ in range(31):
        sev = pertq.severity("scaled", sev, 2)
    assert pertq.total(pertq.Compound(sev, "fixed(1)").spec).mean() == approx(10 * 2**31)
    with pytest.raises(pertq.InputError, match="at most 32 deep"):
        pertq.severity("scaled", sev, 2)


def test_a_mixture_of_a_thousand_parts():
    means = np.random.default_rng(0).uniform(1, 2, 1000)
    parts = ", ".join(f"0.001, exponential({mean})" for mean in means)
    assert pertq.total(f"compound(mixture({parts}), fixed(1))").mean() == approx(means.mean())


def test_a_reference_gives_its_model_or_none(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    book = pertq.Portfolio(dict.fromkeys(range(30), MODEL))
    reference = spec_within(book, 255)
    assert len(reference) < 50 and pertq.total(f"largest({reference})") == book.largest()
    with pytest.raises(pertq.InputError, match="has been edited"):
        pertq.total(reference.replace("portfolio", "largest"))
    (saved,) = tmp_path.rglob("*.txt")
    saved.write_text(saved.read_text().replace("10", "11"))
    with pytest.raises(pertq.InputError, match="recalculate all"):
        pertq.total(reference)
    assert pertq.total(spec_within(book, 255)) == book

    mixture = pertq.severity(f"mixture({', '.join(f'0.01, levy({c})' for c in range(1, 101))})")
    reference = spec_within(mixture, 255)
    assert pertq.severity(f"layer({reference})") == pertq.severity("layer", mixture)


def test_recent_models_are_shared_however_they_are_written():
    book = recent_model(BOOK)
    assert book.cells["a"] is recent_model("gamma(shape=1, scale=10)", "Fixed(1)")
    assert recent_model(pertq.total(BOOK)) is book
    turned = pertq.Portfolio(dict(reversed(book.cells.items())))
    assert turned == book and list(recent_model(turned).cells) == ["b", "a"]
    for _ in range(2):  # a kept model warns again
        with pytest.warns(pertq.AccuracyWarning):
            recent_model("largest(compound(lognormal(100, 50), fixed(1)))")


def test_recent_models_are_bounded(monkeypatch):
    for most, room in ((8, 2**40), (10**6, 2**20)):
        monkeypatch.setattr(recent_models, "_kept", Recent(most, room))
        first = recent_model(CELL)
        for n in range(1, 10):
            recent_model("levy", f"fixed({n})")
        assert recent_model(CELL) is not first


def test_columns_mix_totals_and_pairs():
    sevs, freqs = [BOOK, "gamma(4, 10)", BOOK, "levy", BOOK], ["", "fixed(1)", "", "", "fixed(1)"]
    found = ModelRows(sevs, freqs).quantile(np.array([0.9, 0.9, 0.99, 0.9, 0.9]))
    assert found.value[:3] == approx(SUM.ppf([0.9, 0.9, 0.99]))
    assert "freq is blank" in found.problems[3] and "no frequency" in found.problems[4]
    assert pertq.quantile(0.9, BOOK) == approx(SUM.ppf(0.9))
    assert pertq.quantile(0.9, sevs[:2], [None, "fixed(1)"]) == approx([SUM.ppf(0.9)] * 2)


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_the_commands_take_a_total(capsys):
    due = SUM.ppf(0.99)
    for blank in ([], [""]):
        assert float(printed(capsys, "quantile", "0.99", BOOK, *blank)) == approx(due)
        price = printed(capsys, "cover", BOOK, *blank, "cover(share=0.5)", "--json")
        assert json.loads(price)["premium"] == approx(20)
    assert "b.severity.scale" in printed(capsys, "sensitivities", "0.99", BOOK)
    assert "single-loss" in printed(capsys, "compare", "0.99", BOOK, "--samples", "2000")
    for arguments in (["quantile", "0.99", "levy"], ["cover", "levy", "fixed(1)"]):
        assert main(arguments) == 2


def test_the_command_explains_and_gives_every_error(capsys):
    first, *lines = printed(capsys, "quantile", "0.99", BOOK, "--explain", "--details").splitlines()
    assert float(first) == approx(SUM.ppf(0.99))
    assert lines[1].split()[:3] == ["mean", "40", "±"] and lines[-1].startswith("quantile: ")
    found = json.loads(printed(capsys, "quantile", "0.99", BOOK, "--details", "--json"))
    shortfall = 40 * stats.gamma.sf(SUM.ppf(0.99), 5, scale=10) / 0.01
    assert abs(found["shortfall"] - shortfall) <= found["errors"]["shortfall"] < 1e-3
    assert found["standard_deviation"] == approx(20)
    assert main(["quantile", "0.99", BOOK, "--explain", "--order", "2"]) == 2


def test_a_row_of_a_table_takes_a_total(tmp_path):
    (tmp_path / "events.csv").write_text("rate,loss\n0.5,100\n")
    events = "events(column('events.csv', 'rate'), column('events.csv', 'loss'))"
    (tmp_path / "models.csv").write_text(
        "name,severity,frequency,cover\n"
        f'A,"{BOOK}",,cover(share=0.5)\n'
        f"B,\"portfolio({events}, names=['column(''x.csv'')'])\",,\n"
        f'C,"largest({CELL})",,\n'
    )
    result = pertq.run(tmp_path / "models.csv", alpha=0.99, total=True)
    due = [SUM.ppf(0.99) / 2, 100 * stats.poisson.ppf(0.99, 0.5), 10 * np.log(100)]
    assert [row["quantile"] for row in result.rows] == approx(due, rel=1e-5)
    assert sum(result.total.contributions) == approx(result.total.quantile)
    pertq.run(tmp_path / "models.csv", tmp_path / "report.xlsx", alpha=0.99, total=True)
    assert "Methods" in openpyxl.load_workbook(tmp_path / "report.xlsx").sheetnames
    [row] = pertq.run([{"severity": "levy", "frequency": None}]).rows
    assert "frequency is blank" in row["problem"]


def test_a_table_takes_a_matrix_whose_names_are_in_its_spec():
    rows = [{"name": name, "severity": CELL, "frequency": ""} for name in "abc"]
    joined = f"gaussian({[1] * 9}, names=['c', 'b', 'a'])"
    assert pertq.run(rows, dependence=joined).total.quantile == approx(30 * np.log(1000))
