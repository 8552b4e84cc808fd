"""Dependent cells against quadrature, closed forms and the reference table."""

import csv
import pickle
import tracemalloc
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import dependent_oracles as oracles
import pertq
from pertq.methods import contagion
from pertq.methods.simulation import intervals, sample
from pertq.support import progress

with (Path(__file__).parents[1] / "reference" / "dependence.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))
PAIR = [(1, 0.4, 1.0), (0.3, 0.3, 4.0)]
CELLS = {"a": ("lognormal(0, 1.5)", "poisson(9)"), "b": ("pareto(2.5, 3)", "negbin(3, 0.5)")}


def pair(spec, cells=PAIR):
    return pertq.Portfolio(oracles.specs(cells), spec)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["dependence"])
def test_reference(row):
    specs = zip(row["severity"].split(" + "), row["frequency"].split(" + "), strict=True)
    book = pertq.Portfolio(dict(enumerate(specs)), row["dependence"])
    found, due = book.estimate(float(row["alpha"])), float(row["quantile"])
    if "contagion" in row["dependence"]:
        assert found.value == pytest.approx(due, rel=1e-6)
        assert found.error < 1e-7 * due
    else:
        assert abs(found.value - due) < 1.5 * found.error + 1e-4 * due  # three standard errors
        assert found.error <= 0.002 * found.value
        assert "95%" in found.method


@pytest.mark.parametrize("seed", [*range(12), oracles.ALL_FAMILIES + 4, oracles.ALL_FAMILIES + 9])
def test_random_pairs_with_rare_cells_and_infinite_means(seed):
    cells, (name, *values), alpha = oracles.random_pair(seed)
    found = pair(pertq.dependence(name, *values), cells).estimate(alpha)
    due = oracles.pair_quantile(cells, oracles.conditional(name, *values), alpha)
    assert abs(found.value - due) < 2 * found.error <= 0.004 * found.value


def test_every_question_of_a_pair():
    book, tail = pair("t(0.5, df=3)"), oracles.conditional("t", 0.5, 3)
    x = oracles.pair_quantile(PAIR, tail, 0.99)

    def beyond(x):
        return np.array([oracles.pair_tail(c, tail, x, lambda z: z) for c in (PAIR, PAIR[::-1])])

    assert book.sf([x, 30 * x]) == pytest.approx(
        [0.01, oracles.pair_tail(PAIR, tail, 30 * x)], 0.015
    )
    assert book.cdf(0.02) == pytest.approx(1 - oracles.pair_tail(PAIR, tail, 0.02), rel=0.015)
    assert book.quantile(0.05) == pytest.approx(oracles.pair_quantile(PAIR, tail, 0.05), rel=0.003)
    parts, mean = beyond(x) / 0.01, 1 / 0.6 + 0.3 * 4 / 0.7
    assert book.shortfall(0.99) == pytest.approx(parts.sum(), rel=0.003)
    found = list(book.contributions(0.99, measure="shortfall").values())
    assert found == pytest.approx(parts, abs=0.004 * parts.sum())
    assert sum(found) == pytest.approx(book.shortfall(0.99), rel=1e-12)
    at = beyond(0.999 * x) - beyond(1.001 * x)
    found = list(book.contributions(0.99).values())
    assert found == pytest.approx(x * at / at.sum(), abs=0.005 * x)
    assert sum(found) == pytest.approx(book.quantile(0.99), rel=1e-12)
    assert book.mean() == pytest.approx(mean, rel=1e-12)
    assert book.stop_loss(x) == pytest.approx(0.01 * (parts.sum() - x), rel=0.015)
    assert book.limited_mean(x) == pytest.approx(mean - 0.01 * (parts.sum() - x), rel=0.003)
    assert np.mean(book.sample(100_000) > x) == pytest.approx(0.01, rel=0.12)
    assert book.sf([-1, np.inf]).tolist() == [1, 0]


def test_lognormal_years_have_moments_in_closed_form():
    corr = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    sigmas = np.array([0.3, 0.6, 1])
    cells = {s: (f"lognormal(0, {s})", "fixed(1)") for s in sigmas}
    book, means = pertq.Portfolio(cells, pertq.dependence("gaussian", corr)), np.exp(sigmas**2 / 2)
    pairs = np.expm1(corr * np.outer(sigmas, sigmas))
    a, b, c = pairs[:, :, None], pairs[:, None, :], pairs[None]
    variance = means @ pairs @ means
    third = (a * b * c + a * b + a * c + b * c) @ means @ means @ means
    assert book.variance() == pytest.approx(variance, rel=0.015)
    assert book.skewness() == pytest.approx(third / variance**1.5, rel=0.025)


def test_an_infinite_mean_has_no_shortfall():
    book = pair("gaussian(0.5)", [(1, 1.2, 1), (1, 0.2, 1)])
    assert book.mean() == book.shortfall(0.99) == book.variance() == np.inf
    with pytest.raises(pertq.AccuracyError, match="mean is infinite"):
        book.contributions(0.99, "shortfall")


@pytest.mark.parametrize("others", [{}, {"b": CELLS["b"]}])
def test_nor_has_it_among_cells_under_annual_terms(others):
    net = pertq.Compound("pareto(0.8)", "poisson(2)").net("cover(annual_limit=5)")
    with pytest.raises(pertq.AccuracyError, match="mean is infinite"):
        pertq.Portfolio({"a": net} | others).contributions(0.99, "shortfall")


def test_a_layer_as_a_cell():
    """Beyond 2 the total's tail is exp(-x) E[exp(min(L, 2))], which is 3 exp(-x)."""
    cells = {"a": ("layer(exponential(1), 0, 2)", "fixed(1)"), "b": ("exponential(1)", "fixed(1)")}
    found = pertq.Portfolio(cells, "gaussian(1e-9)").estimate(0.99)
    assert abs(found.value - np.log(300)) < 1.5 * found.error <= 0.003 * found.value


@pytest.mark.filterwarnings("ignore:.*known only to within")
def test_derivatives_under_a_copula_are_good_to_a_few_percent():
    tail = oracles.conditional("t", 0.5, 3)

    def slope(cell, parameter):
        def moved(by):
            cells = [list(each) for each in PAIR]
            cells[cell][parameter] *= 1 + by
            return oracles.pair_quantile(cells, tail, 0.995)

        return (moved(0.01) - moved(-0.01)) / (0.02 * PAIR[cell][parameter])

    due = {
        "0.severity.xi": slope(0, 1),
        "1.severity.scale": slope(1, 2),
        "1.frequency.p": slope(1, 0),
    }
    book = pair("t(0.5, df=3)")
    for model in (book, book.net("cover(annual_deductible=5, annual_limit=10)")):
        for row in model.sensitivities(0.995, list(due)).rows:
            assert abs(row.derivative - due[row.parameter]) < row.error < 0.05 * row.derivative


@pytest.mark.parametrize("name", oracles.BOOKS)
@pytest.mark.slow
def test_books_against_the_one_factor_quadrature(name):
    book, alpha, exact = oracles.book(name)
    x = exact.quantile(alpha)
    for of, argument, due in (("sf", x, exact.sf(x)), ("shortfall", alpha, exact.shortfall(alpha))):
        found = book.estimate(argument, of=of, samples=2**17)
        assert found.value == due or abs(found.value - due) < 2 * found.error < 0.05 * due


def test_one_sample_serves_every_level_and_question(monkeypatch):
    book, levels = pair("gumbel(1.5)"), np.linspace(0.9, 0.998, 400)
    quantiles = book.quantile(levels)
    assert (np.diff(quantiles) >= 0).all()
    assert (np.diff(book.sf(quantiles)) <= 0).all()
    parts = book.contributions(levels[::40], "shortfall")
    assert sum(parts.values()) == pytest.approx(book.shortfall(levels[::40]), rel=1e-12)
    monkeypatch.setattr(intervals.Run, "_means", lambda *_: pytest.fail("it drew more years"))
    assert book.quantile(levels[123]) == pytest.approx(quantiles[123], rel=0.002)


def test_no_answer_depends_on_earlier_questions_or_on_the_cores(monkeypatch):
    def answers(book):
        return book.quantile(0.99), book.sf(20), book.shortfall(0.99)

    monkeypatch.setattr(intervals, "_FOR_THREADS", 0)
    monkeypatch.setenv("PERTQ_THREADS", "1")
    fresh = answers(pair("gumbel(1.5)"))
    monkeypatch.setenv("PERTQ_THREADS", "3")
    used = pair("gumbel(1.5)")
    used.contributions(0.99), used.quantile(0.99, seed=5)
    assert answers(used) == fresh


@pytest.mark.parametrize("outer", [None, "gaussian(1e-9)"])
def test_a_copulas_total_as_a_cell(outer):
    """Exponential years that are all but independent add up to a gamma."""
    year = ("exponential(1)", "fixed(1)")
    group = pertq.Portfolio(dict.fromkeys("ab", year), "gaussian(1e-9)")
    found = pertq.Portfolio({"one": group, "two": group, "last": year}, outer).estimate(0.999)
    assert abs(found.value - stats.gamma.isf(0.001, 5)) < 1.5 * found.error <= 0.003 * found.value


def test_too_many_cells_for_a_copula_are_refused_at_once():
    with pytest.raises(pertq.InputError, match="at most 1,000 cells, not 1,001"):
        pertq.Portfolio(dict.fromkeys(range(1001), CELLS["a"]), "gumbel(2)")


def test_totals_on_atoms():
    cells = {"a": ("constant(1)", "binomial(1, 0.1)"), "b": ("constant(2)", "binomial(1, 0.1)")}
    book, z = pertq.Portfolio(cells, "gaussian(0.5)"), special.ndtri(0.1)
    both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([z, z])
    assert book.quantile([0.7, 0.82, 0.85, 0.95, 0.99]) == pytest.approx([0, 0, 1, 2, 3], rel=1e-9)
    assert book.sf([0, 2, 3]) == pytest.approx([0.2 - both, both, 0], rel=0.015)
    assert book.sf(2, inclusive=True) == pytest.approx(0.1, rel=0.015)
    assert book.contributions(0.95) == pytest.approx({"a": 0, "b": 2}, abs=1e-3)
    due = {"a": both / 0.05, "b": 2}
    assert book.contributions(0.95, "shortfall") == pytest.approx(due, abs=0.01)


@pytest.mark.parametrize("spec", ["gaussian(0)", "gumbel(1)", "clayton(0)", "contagion(0)"])
def test_no_dependence_is_the_independent_total(spec):
    assert pertq.Portfolio(CELLS, spec).estimate(0.999) == pertq.Portfolio(CELLS).estimate(0.999)


@pytest.mark.parametrize("spec", ["gaussian(1)", "t(100%, df=3)", "gaussian([[1, 1], [1, 1]])"])
def test_a_correlation_of_one_is_the_sum(spec):
    book = pertq.Portfolio(CELLS, spec)
    assert book.quantile(0.999) == pytest.approx(book.dependent_total(0.999), rel=1e-7)
    shortfalls = {name: cell.shortfall(0.999) for name, cell in book.cells.items()}
    assert book.contributions(0.999, "shortfall") == pytest.approx(shortfalls, rel=1e-7)
    assert book.shortfall(0.999) == pytest.approx(sum(shortfalls.values()), rel=1e-7)


def test_singular_matrices():
    cells = oracles.specs([(1, 0.4, 0.25), (1, 0.4, 0.75), PAIR[1]])
    chosen = pertq.dependence("gaussian", [[1], [1, 1], [0.5, 0.5, 1]])
    due = oracles.pair_quantile(PAIR, oracles.conditional("gaussian", 0.5), 0.999)
    assert pertq.Portfolio(cells, chosen).quantile(0.999) == pytest.approx(due, rel=0.003)
    opposed = pertq.Portfolio(dict.fromkeys("ab", ("uniform(0, 1)", "fixed(1)")), "gaussian(-1)")
    assert opposed.quantile(0.99) == pytest.approx(1, rel=3e-4)


def test_the_same_call_gives_the_same_number():
    book = pair("clayton(2)")
    first = book.quantile(0.99)
    again = pickle.loads(pickle.dumps(book))
    assert (again, hash(again)) == (book, hash(book))
    assert again != pair("clayton(3)")
    assert again.quantile([0.9999, 0.99])[1] == first != book.quantile(0.99, seed=1)
    assert eval(repr(book), vars(pertq)) == book


def test_parameters_broadcast():
    cells = {"a": (pertq.severity("gpd", 0.4, [1, 2]), "fixed(1)"), "b": oracles.specs(PAIR)[1]}
    book, second = pertq.Portfolio(cells, "clayton(2)"), pair("clayton(2)", [(1, 0.4, 2), PAIR[1]])
    assert book.quantile(0.99)[1] == pytest.approx(second.quantile(0.99), rel=1e-9)
    assert book.bounds(0.99)[1][1] == pytest.approx(second.bounds(0.99)[1], rel=1e-9)


def test_a_long_run_shows_progress_in_steady_memory(monkeypatch, capsys):
    monkeypatch.setenv("PERTQ_THREADS", "1")  # or the peak depends on how threads overlap
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    book, peaks = pair("gaussian(0.3)"), []
    for samples in (2**19, 2**20):
        tracemalloc.start()
        book.estimate(0.99, samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    assert "copula simulation: " in capsys.readouterr().err
    book.estimate(0.99, samples=1000, progress=False)
    assert not capsys.readouterr().err


def test_a_missed_goal_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr(sample, "GOAL", 1e-9)
    monkeypatch.setattr(intervals, "MOST_NUMBERS", 0)
    with pytest.warns(pertq.AccuracyWarning, match="known only to ±"):
        pair("gaussian(0.3)").quantile(0.99)


def test_contagion_of_poisson_cells_is_one_negative_binomial():
    cells = {"a": ("lognormal(0, 2)", "poisson(10)"), "b": ("lognormal(0, 2)", "poisson(30)")}
    book = pertq.Portfolio(cells, "contagion(0.25)")
    own, whole = (pertq.Compound("lognormal(0, 2)", f"negbin(r=4, mean={m})") for m in (10, 40))
    assert book.quantile(0.999) == pytest.approx(whole.quantile(0.999), rel=1e-7)
    assert book.standalone(0.999)["a"] == pytest.approx(own.quantile(0.999), rel=1e-7)
    assert book.variance() == pytest.approx(whole.variance(), rel=1e-9)
    assert book.contributions(0.99, "shortfall")["a"] == pytest.approx(
        whole.shortfall(0.99) / 4, 1e-5
    )


def test_contagion_of_a_negative_binomial_cell():
    cells = {"a": ("exponential(1)", "negbin(r=2, mean=3)"), "b": ("exponential(1)", "poisson(2)")}
    n = np.arange(200)

    def tail(g):
        counts = np.convolve(stats.nbinom.pmf(n, 2, 2 / (2 + 3 * g)), stats.poisson.pmf(n, 2 * g))
        return stats.gamma.pdf(g, 5, scale=0.2) * (
            1 - counts[0] - counts[1:200] @ special.gammainc(n[1:], 20)
        )

    due = integrate.quad(tail, 0, 12)[0]
    assert pertq.Portfolio(cells, "contagion(0.2)").sf(20) == pytest.approx(due, rel=1e-6)


@pytest.mark.parametrize(
    ("c", "k", "mean"), [(9.6, 2.2, 88), (2, 0.95, 3700), (0.01, 0.5, 30), (0.1, 0.01, 1e-6)]
)
def test_contagion_against_the_hypergeometric_function(c, k, mean):
    """Where the shared factor varies more than the cell's own, the integrand has a long tail."""
    u = -np.expm1(-np.geomspace(1e-3, 3, 24) * (0.02 + 1j))
    logs = contagion.mixed(np.array([mean]), np.array([k]), u[:, None], c, slopes=False)[0]
    for i in (0, 12, 23):
        with mpmath.workdps(30):
            a, z = 1 / mpmath.mpf(c), 1 / (c * mpmath.mpc(k * mean * u[i]))
            due = complex(z**a * mpmath.hyperu(a, a + 1 - 1 / mpmath.mpf(k), z) - 1)
        assert special.expm1(logs[i]) == pytest.approx(due, rel=1e-12, abs=0)


def test_independent_cells_share_the_shortfall_and_may_be_portfolios():
    cells = {k: (f"gamma({k}, 1)", "fixed(1)") for k in (1, 2, 5)}
    inner = pertq.Portfolio({1: cells[1], 2: cells[2]})
    book, x = pertq.Portfolio({"inner": inner, "last": cells[5]}), stats.gamma.isf(0.01, 8)
    unit = stats.gamma.sf(x, 9) / 0.01
    due = {"inner": 3 * unit, "last": 5 * unit}
    assert book.contributions(0.99, "shortfall") == pytest.approx(due, rel=1e-5)
    assert book.standalone(0.99)["inner"] == pytest.approx(stats.gamma.isf(0.01, 3), rel=1e-7)


def test_a_cell_net_of_a_cover():
    """Half of a loss is a loss of half the scale."""
    gross = pertq.Compound("gpd(0.4, 2)", "fixed(1)")
    cells = oracles.specs(PAIR) | {0: gross.net("cover(annual_limit=1e30, share=0.5)")}
    due = oracles.pair_quantile(PAIR, oracles.conditional("clayton", 2), 0.99)
    assert pertq.Portfolio(cells, "clayton(2)").quantile(0.99) == pytest.approx(due, rel=0.003)
    book, plain = pertq.Portfolio(cells), pair(None)
    assert book.contributions(0.99) == pytest.approx(plain.contributions(0.99), rel=1e-4)


def test_a_dependent_portfolio_as_an_independent_cell():
    inner = pair("gaussian(1)", [(1, 0.4, 0.25), (1, 0.4, 0.75)])
    book = pertq.Portfolio(oracles.specs(PAIR) | {0: inner})
    assert book.quantile(0.99) == pytest.approx(pair(None).quantile(0.99), rel=0.003)


def test_published_bounds():
    """Moscadelli's eight lines, in Embrechts, Puccetti and Rüschendorf (2013)."""
    xis = [1.19, 1.17, 1.01, 1.39, 1.23, 1.22, 0.85, 0.98]
    scales = [774, 254, 233, 412, 107, 243, 314, 124]
    book = pair(None, [(1, xi, scale) for xi, scale in zip(xis, scales, strict=True)])
    assert book.bounds(0.99) == pytest.approx((1.783e5, 2.556e6), rel=3e-4)


def test_bounds_in_closed_form():
    uniform = pertq.Portfolio(dict.fromkeys("abc", ("uniform(0, 1)", "fixed(1)")))
    assert uniform.bounds(0.9) == pytest.approx((3 * 0.45, 3 * 0.95), rel=5e-4)
    book = pertq.Portfolio(dict.fromkeys("ab", ("gamma(30, 1)", "fixed(1)")), "t(0.3, 4)")
    low, law = np.geomspace(1e-12, 0.5, 4000), stats.gamma(30)
    due = max(law.ppf(low) + law.ppf(0.99 - low)), 2 * law.ppf(0.995)  # Makarov's bounds
    assert book.bounds(0.99) == pytest.approx(due, rel=5e-4)


def test_diversification_can_be_negative_with_finite_means():
    book = pertq.Portfolio(dict.fromkeys("ab", ("constant(1)", "binomial(1, 0.007)")))
    assert book.diversification(0.99) == pytest.approx(-1)
    assert book.bounds(0.99) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: pair("t(0.3, 4)").quantile(0.99, order=3), "order= does not apply .* independent"),
        (lambda: pertq.Portfolio(CELLS, "contagion(1)").quantile(0.99, 2), "order= does not apply"),
        (lambda: pair("gumbel(2)").series(0.99), "the series does not apply"),
        (lambda: pair("gumbel(2)").quantile(0.99, method="fft"), "method 'fft' does not apply"),
        (lambda: pair("gumbel(2)").largest(), "says nothing of single losses"),
        (lambda: pair("contagion(0.1)"), r"cell 0: .* fixed\(n=1\) has a greatest count"),
        (lambda: pair("contagion(0.1)", PAIR[1:]), "binomial.* has a greatest count"),
        (lambda: pair("contagion(-1)"), "c must be a finite number of at least 0"),
        (lambda: pair("gaussian(30)"), r"corr must be a number in \[-1, 1\], not 30"),
        (lambda: pair("t(0.3)"), "t needs df"),
        (lambda: pair("student(0.3, 4)"), "unknown copula 'student'; did you mean t"),
        (lambda: pair("gumbel([1, 2])"), "theta takes one number"),
        (lambda: pair(np.eye(2)), r"write pertq.dependence\("),
        (lambda: pair(0.3), r"a spec such as gaussian\(0.3\)"),
        (lambda: pair("gaussian(-0.6)", PAIR * 2), "smallest eigenvalue -0.8.* -1/3"),
        (lambda: pair(None).contributions(0.99, "var"), "measure must be"),
    ],
)
def test_refusals_say_why(ask, message):
    with pytest.raises(pertq.InputError, match=message):
        ask()


def loans(amounts, chance, spec):
    return pair(spec, [(chance, None, amount) for amount in amounts])


@pytest.mark.slow
def test_years_in_which_several_rare_cells_have_a_loss():
    assert loans([1] * 5, 0.05, "gaussian(1e-9)").quantile(1 - 2e-7) == 5  # 0.05^5 is 3.1e-7
    assert loans([1, 2], 1e-4, "gaussian(1e-9)").quantile(1 - 5e-9) == 3
    cells = dict.fromkeys("abcd", ("uniform(1, 2)", "binomial(1, 0.02)"))
    found = pertq.Portfolio(cells, "gaussian(1e-9)").estimate(7, of="sf", samples=2**21)
    assert abs(found.value - 0.02**4 / 24) < 2 * found.error < found.value


def test_a_small_total_needs_every_cell_to_be_low():
    book = pertq.Portfolio(dict.fromkeys(range(8), ("gamma(3, 1)", "fixed(1)")), "gaussian(1e-9)")
    assert book.cdf(stats.gamma.ppf(1e-7, 24)) == pytest.approx(1e-7, rel=0.02)


def test_no_shortfall_passes_the_greatest_total():
    assert loans([1, 2, 4, 8], 0.99, "gaussian(0.3)").shortfall(1 - 1e-9) == 15


def test_a_small_cell_beside_a_huge_constant():
    cells = {"a": ("constant(1e9)", "fixed(1)"), "b": ("exponential(1)", "fixed(1)")}
    found = pertq.Portfolio(cells, "gaussian(0.5)").cdf(1e9 + 1)
    assert found == pytest.approx(1 - np.exp(-1), rel=0.01)


def test_a_shortfall_over_all_years_has_the_error_of_the_mean():
    ceded = pair("gumbel(1.5)").ceded("cover(annual_deductible=100, annual_limit=100)")
    assert ceded.estimate(0.5, of="shortfall").error == 2 * ceded.estimate(of="mean").error > 0


def test_each_of_two_rare_cells_keeps_its_own_tail():
    cells = {"a": ("gamma(2, 10k)", "poisson(1)"), "b": ("constant(1bn)", "poisson(2e-5)")}
    book = pertq.Portfolio(cells, "gaussian(0.05)")
    assert book.stop_loss(5e6) == pytest.approx(2e-5 * 995e6, rel=0.01)
    assert book.limited_mean(5e6) == pytest.approx(20_100, rel=0.003)
    two, tail = [(0.01, 0.9, 1), (0.01, 0.05, 20)], oracles.conditional("gaussian", -0.4)
    due = oracles.pair_quantile(two, tail, 0.9997)
    assert pair("gaussian(-0.4)", two).quantile(0.9997) == pytest.approx(due, rel=0.003)


def test_contributions_where_the_shares_change_quickly_with_the_level():
    cells = {
        "a": ("exponential(1)", "binomial(1, 0.02)"),
        "b": ("lognormal(0, 0.3)", "binomial(1, 0.05)"),
    }
    book, corr, laws = (
        pertq.Portfolio(cells, "gaussian(0.7)"),
        0.7,
        (stats.expon, stats.lognorm(0.3)),
    )
    x, chances, rest = book.quantile(0.995), (0.02, 0.05), (1 - corr**2) ** 0.5

    def score(i, loss):
        return -special.ndtri(chances[i] * laws[i].sf(loss))

    def alone(i):
        none = special.ndtr((score(1 - i, 0) - corr * score(i, x)) / rest)
        return chances[i] * laws[i].pdf(x) * none

    a = (np.arange(4000) + 0.5) * x / 4000
    joint = stats.norm.pdf(score(1, x - a), corr * score(0, a), rest) / stats.norm.pdf(
        score(1, x - a)
    )
    both = np.prod(chances) * laws[0].pdf(a) * laws[1].pdf(x - a) * joint * x / 4000
    due = (x * alone(0) + a @ both) / (alone(0) + alone(1) + both.sum())
    found = book.estimate(0.995, of="contributions")
    assert abs(found.value[0] - due) < 1.5 * found.error[0] < 0.004 * x


@pytest.mark.filterwarnings("ignore:the share of each cell")
def test_contributions_where_a_rare_cell_meets_the_body():
    """The shares swing from 0 to 60% within a few percent of the level. By quadrature."""
    cells = {
        "a": ("gamma(25, 4)", "fixed(1)"),
        "b": ("lognormal(5.010635, 0.3)", "binomial(1, 0.005)"),
    }
    found = pertq.Portfolio(cells, "gaussian(0.5)").estimate(
        0.995, of="contributions", samples=2**20
    )
    assert abs(found.value[1] - 31.92) < 1.5 * found.error[1] < 8


def test_contributions_on_one_of_many_steps():
    """By enumeration."""
    sizes = {416: 25, 892: 5, 3400: 0.5}
    cells = {x: (f"constant({x})", f"poisson({rate})") for x, rate in sizes.items()}
    with pytest.warns(pertq.AccuracyWarning, match="cannot tell on which of them"):
        found = pertq.Portfolio(cells, "clayton(2)").contributions(0.995)
    assert list(found.values()) == pytest.approx([13312, 10704, 6800])
