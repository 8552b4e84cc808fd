"""What each function returns, called as Excel calls it: through xlwings' converters."""

import math
import random
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import pertq
from excel.excel_host import column, reference
from excel.expected import FREQ, ROW, SEV, VERIFIED, Failure, near, portfolios, reference_row, table
from pertq.columns.rows import ModelRows
from pertq_excel import functions
from pertq_excel.functions import definitions

LIGHT = ("lognormal(0, 0.5)", "poisson(1000)")


def test_the_first_formula(excel):
    value = excel.call("PERTQ", 0.999, "lognormal(0,2)", "poisson(100)", 3.0)
    assert value == near(ROW["order3"], 1e-9)


@pytest.mark.parametrize("name", definitions())
def test_each_example_gives_the_same_in_excel_as_in_python(excel, name):
    example = definitions()[name].example
    direct = getattr(functions, name)(*example)
    assert not any(str(cell).startswith("#PERTQ!") for cell in np.array(direct, object).flat)
    cells = [reference(float(value) if type(value) is int else value) for value in example]
    assert excel.call(name, *cells) == direct


def test_the_reference_table_in_one_call(excel):
    rows = table("core")
    models = [column(*(row[name] for row in rows)) for name in ("severity", "frequency")]
    levels = column(*(float(row["alpha"]) for row in rows))
    assert excel.call("PERTQ", levels, *models) == [[near(float(r["quantile"]))] for r in rows]
    assert excel.call("PERTQ", levels, *models, 2.0, False) == [
        [near(float(row["order2"]), 1e-9)] for row in rows
    ]
    assert excel.call("PERTES", levels, *models) == [
        [
            Failure("mean is infinite")
            if r["shortfall"] == "inf"
            else near(float(r["shortfall"]), 1e-6)
        ]
        for r in rows
    ]


def test_a_far_order_is_a_failure_unless_check_is_off(excel):
    orders, checks = column(3.0, 3.0, 3.0, 1.0, 0.0), column(None, True, False, True, True)
    [default], [checked], [unchecked], [first], [zeroth] = excel.call(
        "PERTQ", 0.999, *LIGHT, orders, checks
    )
    assert default == checked == Failure("order 3", "off the verified quantile")
    assert unchecked == near(pertq.quantile(0.999, *LIGHT, order=3, check=False))
    assert zeroth < first < unchecked


def test_errors_are_signed_and_relative(excel):
    errors = excel.call("PERTERR", 0.999, SEV, FREQ, column(0.0, 3.0, 4.0))
    expected = [ROW[f"order{k}"] / ROW["quantile"] - 1 for k in (0, 3, 4)]
    assert errors == [[pytest.approx(error, abs=1e-7)] for error in expected]
    assert expected[1] < 0 < expected[2]


def test_the_error_at_a_quantile_of_zero(excel):
    assert excel.call("PERTERR", 0.5, SEV, "poisson(0.1)", 2.0) == 0


def test_the_table_of_terms(excel):
    headings, *rows = excel.call("PERTTERMS", 0.999, SEV, FREQ)
    assert headings == ["order", "term", "sum", "error"]
    orders, terms, sums, errors = np.array(rows).T
    expected = np.array([ROW[f"order{k}"] for k in range(11)])
    assert orders.tolist() == list(range(11))
    assert sums == near(expected)
    assert terms.cumsum() == near(expected)
    assert errors == pytest.approx(expected / ROW["quantile"] - 1, abs=2e-7)
    assert len(excel.call("PERTTERMS", 0.999, SEV, FREQ, 0.0)) == 2
    assert excel.call("PERTTERMS", column(0.9, 0.99), SEV, FREQ) == Failure("alpha", "one cell")


def test_the_comparison_of_methods(excel):
    headings, *rows = excel.call("PERTCOMPARE", 0.999, "levy(c=1)", "fixed(n=100)")
    assert headings == ["method", "quantile", "error", "note"]
    methods = {method: rest for method, *rest in rows}
    row = reference_row("levy(c=1)", "fixed(n=100)")
    assert methods["verified"][:2] == [near(row["quantile"]), 0]
    assert methods["perturbative order 3"][0] == near(row["order3"], 1e-9)
    assert methods["single-loss"][1] == near(math.pi / 6 * (1 - 100**-2) * 0.001**2, 0.01)
    assert methods["mean-corrected"][:2] == ["", ""]
    assert "infinite" in methods["mean-corrected"][2]


def test_means(excel):
    means = excel.call("PERTMEAN", column(SEV, "pareto(a=1)"), FREQ)
    assert means == [[near(100 * math.e**2)], [Failure("mean is infinite")]]


def test_chances(excel):
    chances = excel.call("PERTPROB", column(-1.0, 0.0, 30.0), "gamma(2, 1)", "fixed(10)")
    assert chances == [[1], [1], [near(stats.gamma.sf(30, 20), 1e-6)]]


@pytest.mark.parametrize(
    ("function", "cells", "spec"),
    [
        ("PERTSEV", ["Lognormal", 0.0, "2,5"], "lognormal(0, 2.5)"),
        ("PERTSEV", ["levy"], "levy(1)"),
        ("PERTSEV", ["pert", "50 K", "1,1m", "4.35bn"], "pert(50000, 1100000, 4350000000)"),
        ("PERTSEV", ["discrete", "[100,200]", "[3,1]"], "discrete([100, 200], [3, 1])"),
        ("PERTFREQ", ["counts", "[0,75; 0,25]", None], "counts([0.75, 0.25])"),
        ("PERTSEV", ["pareto", 1.2, None, None, None], "pareto(1.2, 1)"),
        ("PERTSEV", ["truncated", SEV, None, 50.0], f"truncated({SEV}, upper=50)"),
        ("PERTSEV", ["lognormal", "Mean", 9.0, "sd=", 4.0], "lognormal(mean=9, sd=4)"),
        ("PERTSEV", ["mixture", 0.9, SEV, 0.1, "levy(2)"], f"mixture(0.9, {SEV}, 0.1, levy(2))"),
        ("PERTFREQ", ["poisson", 1000.0], "poisson(1000)"),
        ("PERTFREQ", ["negbin", 3.0, "mean", 12.0], "negbin(3, 0.2)"),
    ],
)
def test_specs_from_cells(excel, function, cells, spec):
    build = pertq.severity if function == "PERTSEV" else pertq.frequency
    assert build(excel.call(function, *map(reference, cells))) == build(spec)


def test_specs_keep_every_digit(excel):
    rng = random.Random(1)
    pairs = [(rng.gauss(0, 9), rng.lognormvariate(0, 9)) for _ in range(200)]
    specs = excel.call(
        "PERTSEV", "lognormal", *(column(*side) for side in zip(*pairs, strict=True))
    )
    assert [tuple(pertq.severity(spec).parameters.values()) for [spec] in specs] == pairs


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["lognormal", None, 2.0], ["mu"]),
        (["lognormal", 0.0, -2.0], ["sigma", "positive"]),
        (["lognormal", 0.0, "wide"], ["sigma", "number"]),
        (["constant", "1,500k"], ["ambiguous"]),
        (["lognormal", True, 2.0], ["mu", "TRUE"]),
        (["lognormal", 0.0, 2.0, 3.0], ["too many"]),
        (["lognormal", 0.0, "mu", 2.0], ["mu twice"]),
        (["lognormal", 0.0, "#REF!"], ["parameter 2", "#REF!"]),
        (["lognormel", 0.0, 2.0], ["did you mean lognormal"]),
        (["poisson", 3.0], ["is a frequency"]),
        ([None, 3.0], ["family is blank"]),
    ],
)
def test_bad_parameters(excel, cells, words):
    assert excel.call("PERTSEV", *map(reference, cells)) == Failure(*words)


def test_the_list_of_families(excel):
    headings, *rows = excel.call("PERTLIST")
    assert headings[:3] == ["family", "kind", "parameters"]
    starts = [row[:3] for row in rows]
    assert starts.index(["pareto", "severity", "a, scale=1"]) < starts.index(
        ["poisson", "frequency", "lam"]
    )


@pytest.mark.parametrize(("alpha", "sevs", "freqs", "quantile"), portfolios())
def test_portfolios(excel, alpha, sevs, freqs, quantile):
    cells = column(None, *sevs, ""), column(None, *freqs, None)
    assert excel.call("PERTTOTAL", alpha, *cells) == near(quantile)
    above, *parts, below = excel.call("PERTALLOC", alpha, *cells)
    assert above == below == [""]
    assert np.sum(parts) == near(quantile)


def test_gamma_cells_share_in_proportion_to_their_shapes(excel):
    sevs, levels = reference([["gamma(1, 5)", "gamma(3, 5)"]]), [0.9, 0.99]
    totals = stats.gamma.ppf(levels, 16, scale=5)
    assert excel.call("PERTTOTAL", reference([levels]), sevs, "fixed(4)") == near(totals)
    assert excel.call("PERTALLOC", 0.99, sevs, "fixed(4)") == near(totals[1] * np.array([1, 3]) / 4)


@pytest.mark.parametrize("function", ["PERTTOTAL", "PERTALLOC"])
@pytest.mark.parametrize(
    ("sevs", "freqs", "words"),
    [
        ([SEV, "lognormal(0, -1)"], [FREQ, FREQ], ["2", "sigma"]),
        ([SEV, None], [FREQ, FREQ], ["sevs is blank in cell 2"]),
        ([SEV, SEV], [FREQ, "#N/A"], ["cell 2", "freqs", "#N/A"]),
        ([SEV, SEV], [FREQ, FREQ, FREQ], ["sevs is 2 by 1", "freqs is 3 by 1"]),
        ([None, None], [None, None], ["blank"]),
    ],
)
def test_a_bad_cell_fails_the_portfolio(excel, function, sevs, freqs, words):
    assert excel.call(function, 0.999, column(*sevs), column(*freqs)) == Failure(*words)


def test_fits_meet_their_closed_forms(excel):
    losses = np.random.default_rng(3).lognormal(3, 1.5, 200)
    cells = column(*losses.tolist(), None)
    fitted = pertq.severity(excel.call("PERTFIT", cells, "lognormal")).parameters
    assert fitted == near({"mu": np.log(losses).mean(), "sigma": np.log(losses).std()}, 1e-5)
    [spec], [unknown] = excel.call("PERTFIT", cells, column("pareto", "paretto"), 50.0)
    index = 1 / np.log(losses[losses >= 50] / 50).mean()
    assert pertq.severity(spec).parameters == near({"a": index, "scale": 50}, 1e-5)
    assert unknown == Failure("did you mean pareto")


@pytest.mark.parametrize(
    ("last", "words"),
    [(0.0, ["zero or negative"]), ("n/a", ["cell 5", "losses"]), (None, ["too few losses"])],
)
def test_a_fit_drops_nothing_silently(excel, last, words):
    assert excel.call("PERTFIT", column(1.0, 2.0, 5.0, 9.0, last), "lognormal") == Failure(*words)


def test_a_doubtful_fit_says_so_unasked_and_is_still_a_spec(excel):
    losses = column(*(10 * np.exp([0.5, 1, 2, 2.5, 4])).tolist())
    noted = excel.call("PERTFIT", losses, "pareto", 10.0)
    bare = excel.call("PERTFIT", losses, "pareto", 10.0, None, None, "spec")
    assert noted.startswith(f"{bare} {{warning: the fitted pareto has an infinite mean")
    chances = excel.call("PERTPROB", 1000.0, column(noted, f"layer({noted}, 0, 5k)"), "fixed(1)")
    assert chances == [[near(0.1, 1e-5)]] * 2


@pytest.mark.parametrize(
    "cells",
    [
        ("PERTTOTAL", 0.99, "lognormal(20, 80)", FREQ),
        ("PERTSAMPLE", 3.0, "lognormal(100, 50)", FREQ),
        ("PERTES", 0.99, "lognormal(60, 8)", FREQ),
        ("PERTPREMIUM", "lognormal(100, 50)", FREQ, "cover(1, 2)"),
    ],
)
@pytest.mark.filterwarnings("ignore")  # as in a spreadsheet, where nobody sees one
def test_a_warning_reaches_the_cell(cells):
    assert getattr(functions, cells[0])(*cells[1:]) == Failure("#PERTQ! lognormal", "mean=, sd=")


def test_calibration(excel):
    def law(spec):
        parameters = pertq.severity(spec).parameters
        return stats.lognorm(parameters["sigma"], scale=math.exp(parameters["mu"]))

    spec = excel.call("PERTSCENARIO", column("1m", 8e6), column(10.0, 100.0), "poisson(20)")
    assert 20 * law(spec).sf([1e6, 8e6]) == near([0.1, 0.01], 1e-6)
    spec = excel.call("PERTPERCENTILES", column("50%", 0.99, None), column(2e4, 1.5e6, None))
    assert law(spec).ppf([0.5, 0.99]) == near([2e4, 1.5e6], 1e-6)
    assert excel.call("PERTPERCENTILES", column(50.0, 0.99), column(1.0, 9.0)) == Failure("levels")
    crooked = column(1.0, 2.0, 1e6), column(10.0, 100.0, 200.0)
    assert excel.call("PERTSCENARIO", *crooked, "poisson(20)") == Failure("misses")


def test_results_take_the_shape_of_the_ranges(excel):
    low, high = near(reference_row(alpha=0.99)["quantile"]), VERIFIED
    assert excel.call("PERTQ", column(0.99, 0.999), SEV, FREQ) == [[low], [high]]
    assert excel.call("PERTQ", reference([[0.99, 0.999]]), SEV, FREQ) == [low, high]
    grid = excel.call("PERTQ", reference([[0.99, 0.999]]), column(SEV, None, SEV), FREQ)
    assert grid == [[low, high], [Failure("sev is blank")] * 2, [low, high]]


def test_python_callers_may_pass_lists_arrays_and_names():
    assert functions.PERTQ(0.999, SEV, freq=FREQ, K=3) == near(ROW["order3"])
    assert functions.PERTQ([0.999], SEV, FREQ) == [VERIFIED]
    assert functions.PERTQ(np.full((1, 1), 0.999), SEV, FREQ) == [[VERIFIED]]
    assert functions.PERTQ([], SEV, FREQ) == Failure("alpha", "cells")
    assert functions.PERTQ([[0.9], [0.9, 0.9]], SEV, FREQ) == Failure("alpha", "rows")
    assert functions.PERTQ(math.nan, SEV, FREQ) == Failure("alpha")
    assert functions.PERTQ([[0.9]] * 2000, [[SEV] * 2000], FREQ) == Failure("smaller ranges")


def test_a_column_is_one_batch(monkeypatch):
    batches = []

    def spy(sevs, freqs):
        batches.append(len(sevs))
        return ModelRows(sevs, freqs)

    monkeypatch.setattr("pertq_excel.functions.results.ModelRows", spy)
    functions.PERTQ(0.999, [[f"lognormal(0, 2.{n})"] for n in range(50)] + [[None]], FREQ)
    assert batches == [50]


def test_a_mixed_column_agrees_with_its_rows_taken_alone():
    rng = random.Random(2)
    choices = (
        [0.99, "99.9%", 0.9, 0.995, None, 7.0],
        [SEV, "pareto(1.5, 3)", "gamma(2, 1)", "lognormal(1, 1.8)", "lognormal(0, -1)", "what"],
        [FREQ, "fixed(30)", "negbin(3, 0.2)", "poisson(7)", 100.0],
        [None, "", 0.0, 1.0, 3.0, 2.6],
        [None, True, False],
    )
    rows = [[rng.choice(values) for values in choices] for _ in range(120)]
    alone = [functions.PERTQ(*row) for row in rows]
    assert 30 < sum(isinstance(cell, str) for cell in alone) < 100
    together = functions.PERTQ(*zip(*rows, strict=True))
    assert together == [
        Failure(cell[:25]) if isinstance(cell, str) else near(cell) for cell in alone
    ]


def test_a_range_is_one_list(excel):
    losses, rates = column(100.0, "250,5", 400.0, None, None), column(0.5, 0.25, 1.0)
    assert excel.call("PERTSEV", "empirical", losses) == "empirical([100, 250.5, 400])"
    spec = excel.call("PERTSEV", "discrete", "weights", rates, "values", losses)
    assert spec == "discrete([100, 250.5, 400], [0.5, 0.25, 1])"
    assert excel.call("PERTFREQ", "counts", column(0.75, 0.25)) == "counts([0.75, 0.25])"
    assert excel.call("PERTSEV", "constant", column(1.0, 2.0)) == [
        ["constant(x=1)"],
        ["constant(x=2)"],
    ]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([1.0, None, 2.0], "position 2 is missing"),
        (["Loss", 1.0], "position 1 must be a number"),
        ([1.0, -2.0], "position 2"),
        ([1.0, "#REF!"], "cell 2 of 2"),
        ([None, None], "empty list"),
    ],
)
def test_a_bad_cell_of_a_list_is_named(excel, cells, words):
    assert excel.call("PERTSEV", "empirical", column(*cells)) == Failure(words)


def test_a_long_range_outlives_its_process(tmp_path, monkeypatch):
    def reopened():
        code = f"from pertq_excel.functions import *; print(PERTMEAN({spec!r}, 'fixed(1)'))"
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    losses = np.arange(20_001.0)[:, None].tolist()
    spec = functions.PERTSEV("layer", functions.PERTSEV("empirical", losses), 0.0, 1e6)
    assert len(spec) <= 255 and float(reopened()) == near(10_000)
    (saved,) = tmp_path.rglob("*.f8")
    saved.write_bytes(saved.read_bytes()[:-8])
    assert "recalculate all of the workbook" in reopened()
    functions.PERTSEV("empirical", losses)
    assert saved.stat().st_size == 8 * 20_001
