"""The cell functions on the spec of a total, and what they keep between calls."""

import inspect
import random

import numpy as np
import pytest
from scipy import stats

import pertq
from excel.expected import Failure, near
from pertq.methods.totals.compound import CompoundSum
from pertq_excel.functions import (
    PERTALLOC,
    PERTDEP,
    PERTES,
    PERTESTIMATE,
    PERTMODEL,
    PERTNET,
    PERTPRICE,
    PERTQ,
    PERTRANK,
    PERTSENS,
    PERTTOTAL,
    definitions,
)
from pertq_excel.functions.estimates import known_digits

_ = None
# Gammas of one scale add up to a gamma.
SEVS, NAMES = [["gamma(1, 1)"], [_], ["gamma(3, 2)"]], [["#1 a"], ["spare"], ["b"]]
FREQS, COVERS = [["fixed(1)"], [_], ["fixed(1)"]], [[_], [_], ["cover(share=0.5)"]]
VAR = stats.gamma.ppf(0.99, 4)
TVAR = 4 * stats.gamma.sf(VAR, 5) / 0.01
TAKE_A_PAIR = [d for d in definitions().values() if "sev" in d.signature.parameters]


def book(dependence=None, pairs=None):
    return PERTMODEL(SEVS, FREQS, COVERS, dependence, NAMES, pairs)


@pytest.mark.parametrize("definition", TAKE_A_PAIR, ids=lambda d: d.name)
def test_a_spec_gives_what_its_pair_gives(definition):
    given = definition.signature.bind(*definition.example)
    given.arguments.update(sev=PERTMODEL(given.arguments["sev"], given.arguments["freq"]), freq=_)
    assert given.arguments["sev"].startswith("compound(")
    found = definition.call(*inspect.BoundArguments(definition.signature, given.arguments).args)
    assert found == definition.call(*definition.example) != Failure()


def test_a_portfolio_answers_every_function():
    spec = book()
    assert list(pertq.total(spec).cells) == ["#1 a", "b"]
    assert [PERTQ(0.99, spec), PERTTOTAL(0.99, spec), PERTES(0.99, spec)] == near([VAR, VAR, TVAR])
    assert PERTALLOC(0.99, spec) == [[near(VAR / 4, 1e-5)], [near(VAR * 0.75, 1e-5)]]
    assert PERTNET(0.99, spec, _, "cover(annual_limit=2)") == near(VAR - 2, 1e-6)
    mixed = PERTTOTAL(0.99, [[spec], ["gamma(2, 1)"]], [[_], ["fixed(1)"]])
    assert mixed == near(stats.gamma.ppf(0.99, 6), 1e-6)
    _headings, first, *others = PERTSENS(0.99, spec, _, 9)
    assert (first[0], first[4]) == ("b.severity.scale", near(0.75, 1e-3))
    assert (len(others), others[-1]) == (8, [""] * 6)
    assert PERTQ(0.99, spec, "poisson(1)") == Failure("is a total", "no frequency")
    assert PERTPRICE(0.99, spec) == Failure("cover is blank")


def test_correlations_go_by_name_in_any_order():
    rng, names = random.Random(0), list("abcd")
    due = {("a", "c"): 0.5, ("b", "d"): -0.2}
    full = [
        [1.0 if x == y else due.get((x, y), due.get((y, x), 0.1)) for y in names] for x in names
    ]
    labelled = [[_, *names], *([name, *row] for name, row in zip(names, full, strict=True))]
    pairs = [[x.upper(), y, value] for (x, y), value in due.items()]
    for dependence, own in ((labelled, _), (PERTDEP("t", labelled, 4), _), ("t(0.1, 4)", pairs)):
        order = rng.sample(range(4), 4)
        spec = PERTMODEL(["levy"] * 4, "fixed(1)", _, dependence, [names[i] for i in order], own)
        corr = pertq.total(spec).dependence.parameters["corr"]
        assert corr.tolist() == np.array(full)[np.ix_(order, order)].tolist()


@pytest.mark.parametrize(
    ("dependence", "pairs", "words"),
    [
        (0.1, [["b", "c", 0.2]], "no risk cell is called 'c'"),
        (0.1, [["b", "B", 0.2]], "two different"),
        (0.1, [["b", "#1 a", _]], "needs two names and a correlation"),
        (0.1, [["b", "#1 a", 30.0]], "from -1 to 1"),
        (0.1, [["b", "#1 a", "high"]], "must be a number"),
        (0.1, [["b", "#1 a"]], "three columns"),
        ("gumbel(2)", [["b", "#1 a", 0.2]], "one correlation"),
        ("cover(1)", _, "cover is a cover, not a dependence"),
        ([[_, "x", "b"], ["x", 1, 0], ["b", 0, 1]], _, "unknown name 'x'"),
    ],
)
def test_a_bad_dependence_is_named(dependence, pairs, words):
    assert book(dependence, pairs) == Failure(words)


def test_bad_rows_are_named():
    assert PERTMODEL(["levy"] * 2, "fixed(1)", _, _, ["a", "a"]) == Failure("called 'a'")
    assert PERTMODEL(SEVS, FREQS, [[_], ["cover(1)"], [_]]) == Failure("sevs is blank in cell 2")
    assert PERTMODEL(SEVS, FREQS, "levy", _, NAMES) == Failure("cell '#1 a'", "cover must be")
    assert PERTMODEL(SEVS, FREQS, _, _, ["a", "b"]) == Failure("3 rows but 2 names")
    assert PERTMODEL(SEVS, FREQS[:2]) == Failure("differ in size")


@pytest.mark.parametrize(
    ("question", "at", "due"),
    [
        ("quantile", "99%", VAR),
        ("shortfall", 0.99, TVAR),
        ("sf", VAR, 0.01),
        ("sf_inclusive", VAR, 0.01),
        ("cdf", VAR, 0.99),
        ("stop_loss", VAR, (TVAR - VAR) / 100),
        ("limited mean", VAR, 4 - (TVAR - VAR) / 100),
        ("mean", _, 4),
        ("variance", _, 4),
        ("standard_deviation", _, 2),
        ("skewness", _, 1),
        ("premium", "cover(share=0.25)", 1),
        ("contributions", 0.99, 0.75 * VAR),
        ("shortfall_contributions", 0.99, 0.75 * TVAR),
    ],
)
def test_every_question_has_an_interval_that_holds_its_answer(question, at, due):
    part = "b" if "contributions" in question else _
    low, high, warning = PERTESTIMATE(question, at, book(), _, ["low", "high", "warning"], part)
    assert low - 1e-12 <= due <= high + 1e-12
    assert (high - low < 1e-4 * due, warning) == (True, "")


def test_a_simulated_figure_shows_its_known_digits():
    spec = book("gaussian(0.5)")
    value, error, rounded, margin = PERTESTIMATE(
        "quantile", 0.99, spec, _, ["value", "error", "rounded", "margin"]
    )
    assert value == PERTQ(0.99, spec) and len(f"{rounded:.15g}") <= 6
    assert 0 < error + abs(rounded - value) <= margin < 3 * error
    assert known_digits(161_234_567.0, 310_000.0) == (161_200_000, 400_000)
    assert known_digits(5853.0601, 1e-4) == (5853.0601, "")


def test_a_warning_stands_beside_its_own_figure_only():
    sevs = [["lognormal(60, 8)"], ["pareto(0.5)"], ["constant(3)"]]
    doubtful, infinite, plain = PERTESTIMATE("mean", _, sevs, "fixed(1)", [["value", "warning"]])
    assert doubtful[0] == near(np.exp(92)) and "mean=, sd=" in doubtful[1]
    assert (infinite, plain) == ([Failure("infinite"), ""], [3, ""])
    assert PERTESTIMATE("quantile", [0.5, 1e-13], book("gaussian(0.5)"))[1] == Failure("level")
    for arguments, words in [
        (("median", 0.5, book()), "question cannot be"),
        (("mean", 0.5, book()), "takes no at"),
        (("quantile", _, book()), "at is blank"),
        (("contributions", 0.9, book(), _, _, 3.0), "1 to 2"),
        (("contributions", 0.9, "levy", "fixed(1)"), "only a portfolio"),
    ]:
        assert PERTESTIMATE(*arguments) == Failure(words)


def test_an_edit_computes_the_changed_row_only(monkeypatch):
    asked, quantile = [], CompoundSum.quantile

    def spy(total, *arguments):
        asked.append(int(np.prod(total.shape)))
        return quantile(total, *arguments)

    sevs = [f"exponential({mean})" for mean in range(701, 721)]
    PERTQ(0.9, sevs, "fixed(1)")
    monkeypatch.setattr(CompoundSum, "quantile", spy)
    PERTQ(0.9, sevs, "fixed(1)")[0] = "a caller may change its own copy"
    assert PERTQ(0.9, sevs, "fixed(1)")[0] == near(701 * np.log(10)) and asked == []
    assert PERTQ(0.9, ["exponential(700)", *sevs[1:]], "fixed(1)")[0] == near(700 * np.log(10))
    assert asked == [1]


def test_a_missing_reference_works_once_it_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    sevs = [f"constant({amount})" for amount in range(1, 41)]
    spec = PERTMODEL(sevs, "fixed(1)")
    (saved,) = tmp_path.rglob("*.txt")
    saved.unlink()
    assert PERTESTIMATE("mean", _, spec) == PERTQ(0.5, spec) == Failure("recalculate all")
    assert PERTMODEL(sevs, "fixed(1)") == spec
    assert [PERTESTIMATE("mean", _, spec), PERTQ(0.5, spec)] == near([820, 820])


def test_the_ranking_finds_the_family():
    losses = stats.pareto.ppf((np.arange(300) + 0.5) / 300, 2.5, scale=10)
    headings, best, *others = PERTRANK(losses[:, None].tolist(), 10, _, _, 3)
    assert (headings[0], best[:2], len(others)) == ("family", ["pareto", 0], 9)
    index = len(losses) / np.log(losses / 10).sum()
    assert best[4] == near(pertq.quantile(0.999, f"pareto({index}, 10)", "poisson(100)"), 1e-5)


@pytest.mark.parametrize("name", ["PERTMODEL", "PERTESTIMATE", "PERTSENS", "PERTALLOC"])
def test_anything_in_any_argument_gives_a_result_or_a_cause(name):
    rng, definition = random.Random(0), definitions()[name]
    odd = [_, "", True, -1.0, 2.0, 1e300, "x", "#N/A", "mean", "t(0.3", "cover(1)", book(), NAMES]
    odd += [[[_, _]], [["a", "b", 0.5]], [[1.0, 0.5], [0.5, 1.0]], "contributions"]
    for _try in range(150):
        given = [*definition.example, *[_] * (len(definition.arguments) - len(definition.example))]
        for place in rng.sample(range(len(given)), 2):
            given[place] = rng.choice(odd)
        assert "met a fault" not in str(definition.call(*given)), given
