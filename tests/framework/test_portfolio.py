import pickle

import numpy as np
import pytest
from scipy import special, stats

import pertq


def test_gamma_cells_of_one_scale_share_by_their_shapes():
    shapes, counts = np.array([0.5, 2, 7]), np.array([10, 4, 1])
    cells = {i: (f"gamma({shapes[i]}, 3)", f"fixed({counts[i]})") for i in range(3)}
    book, total = pertq.Portfolio(cells), stats.gamma(shapes @ counts, scale=3)
    quantile = total.ppf(0.999)
    assert book.quantile(0.999) == pytest.approx(quantile, rel=1e-7)
    assert book.sf(70) == pytest.approx(total.sf(70), rel=1e-7)
    assert book.mean() == pytest.approx(60)
    expected = quantile * shapes * counts / (shapes @ counts)
    assert list(book.contributions(0.999).values()) == pytest.approx(expected, rel=1e-6)


def test_levy_cells_share_by_their_scales_and_diversify_negatively():
    book = pertq.Portfolio({"a": ("levy(1)", "fixed(10)"), "b": ("levy(9)", "fixed(5)")})
    unit = 0.5 / special.erfinv(0.01) ** 2
    assert book.standalone(0.99) == pytest.approx({"a": 100 * unit, "b": 225 * unit}, rel=1e-7)
    assert book.dependent_total(0.99) == pytest.approx(325 * unit, rel=1e-7)
    assert book.diversification(0.99) == pytest.approx(-300 * unit, rel=1e-6)
    assert book.contributions(0.99) == pytest.approx({"a": 250 * unit, "b": 375 * unit}, rel=1e-6)


@pytest.mark.parametrize(
    ("sev", "alpha"),
    [
        ("lognormal(0, 2)", 0.999),
        ("pareto(2)", 0.7),
        ("layer(pareto(0.8, 10000), limit=1e6)", 0.95),
        ("layer(pareto(0.8, 10000), limit=1e6)", 0.99),
        ("gamma(400, 1)", 0.99),
    ],
)
def test_poisson_cells_of_one_severity_merge_and_share_by_their_rates(sev, alpha):
    book = pertq.Portfolio({"a": (sev, "poisson(0.3)"), "b": (sev, "poisson(0.9)")})
    merged = pertq.Compound(sev, "poisson(1.2)")
    quantile = merged.quantile(alpha)
    assert book.quantile(alpha) == pytest.approx(quantile, rel=1e-6)
    assert book.shortfall(alpha) == pytest.approx(merged.shortfall(alpha), rel=1e-6)
    expected = {"a": quantile / 4, "b": quantile * 3 / 4}
    assert book.contributions(alpha) == pytest.approx(expected, rel=1e-5)


def test_rare_cells_whose_total_is_almost_their_largest_loss():
    book = pertq.Portfolio(dict.fromkeys(range(3), ("pareto(0.5)", "poisson(0.001)")))
    merged = pertq.quantile(0.9999, "pareto(0.5)", "poisson(0.003)")
    assert book.quantile(0.9999) == pytest.approx(merged, rel=1e-7)
    assert book.contributions(0.9) == {0: 0, 1: 0, 2: 0}


def test_contributions_agree_with_simulation():
    rng, periods = np.random.default_rng(0), 1_000_000

    def totals(counts, draw):
        return np.bincount(np.repeat(np.arange(periods), counts), draw(counts.sum()), periods)

    parts = np.array(
        [
            totals(rng.poisson(3, periods), lambda n: rng.lognormal(1, 1.2, n)),
            totals(rng.negative_binomial(2, 0.5, periods), lambda n: 4 * (1 + rng.pareto(2, n))),
            totals(rng.binomial(4, 0.3, periods), lambda n: np.minimum(rng.gamma(2, 9, n), 25)),
        ]
    )
    book = pertq.Portfolio(
        {
            "a": ("lognormal(1, 1.2)", "poisson(3)"),
            "b": ("pareto(2, 4)", "negbin(2, 0.5)"),
            "c": ("layer(gamma(2, 9), limit=25)", "binomial(4, 0.3)"),
        }
    )
    quantile, shares = book.quantile(0.95), np.array(list(book.contributions(0.95).values()))
    near = parts[:, abs(parts.sum(axis=0) / quantile - 1) < 0.02]
    assert np.all(abs(near.mean(axis=1) - shares) < 4 * near.std(axis=1) / near.shape[1] ** 0.5)
    assert shares.sum() == pytest.approx(quantile, rel=1e-14)


def test_levels_and_parameters_broadcast():
    def book(c):
        return pertq.Portfolio(
            {"a": (pertq.severity("levy", c), "fixed(1)"), "b": ("levy", "fixed(1)")}
        )

    levels, roots = np.array([[0.9], [0.99]]), np.array([1.0, 2.0, 3.0])
    exact = (1 + roots) ** 2 / 2 / special.erfinv(1 - levels) ** 2
    assert book(roots**2).quantile(levels) == pytest.approx(exact, rel=1e-7)
    shares = book(roots**2).contributions(levels)
    assert shares["b"] == pytest.approx(exact / (1 + roots), rel=1e-6)


def test_one_cell_carries_everything_and_pickles():
    book = pertq.Portfolio({"only": pertq.Compound("lognormal(0, 2)", "poisson(100)")})
    assert book.contributions(0.999) == pytest.approx({"only": 5853.06011705}, rel=1e-7)
    assert book.diversification(0.999) == 0
    assert pickle.loads(pickle.dumps(book)) == book


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({}, "at least one"),
        ([], "must map"),
        ({"x": 3}, "cell 'x'"),
        ({"x": ("a", "b")}, "cell 'x'"),
    ],
)
def test_bad_cells(cells, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.Portfolio(cells)
