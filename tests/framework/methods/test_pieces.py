"""Limits, splices and tables: closed forms, published figures, and one route against another."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

import oracles
import pertq
import table_models
from pertq import Compound
from pertq.model import total_of

DATA = (Path(__file__).parents[2] / "reference" / "data.csv").read_text().splitlines()


@pytest.mark.parametrize("row", list(csv.DictReader(DATA)), ids=lambda row: row["frequency"])
def test_an_empirical_body_under_a_gpd_tail(row):
    estimate = Compound(row["severity"], row["frequency"]).estimate(float(row["alpha"]))
    assert estimate.value == approx(float(row["quantile"]), rel=1e-6)
    assert estimate.error < 1e-6 * estimate.value


def capped_exponentials_cdf(x, limit, n):
    """n losses min(E, limit): by inclusion and exclusion over those that pass the limit."""
    total = 0.0
    for capped in range(min(n, int(x // limit)) + 1):
        for passed in range(n - capped + 1):
            if (rest := x - (capped + passed) * limit) >= 0:
                ways = special.comb(n, capped) * special.comb(n - capped, passed) * (-1) ** passed
                below = special.gammainc(n - capped, rest) if n > capped else 1.0
                total += ways * np.exp(-(capped + passed) * limit) * below
    return total


@pytest.mark.parametrize(
    "freq", ["poisson(2)", "negbin(r=3, mean=1.5)", "binomial(6, 0.5)", "fixed(3)"]
)
def test_on_and_beside_the_atoms_of_a_limit(freq):
    model, law = (
        Compound("layer(exponential(1), limit=1.5)", freq),
        oracles.counts(pertq.frequency(freq)),
    )

    def cdf(x):
        return sum(law.pmf(n) * capped_exponentials_cdf(x, 1.5, n) for n in range(32))

    losses = np.array([0.4, 1.5 - 1e-7, 1.5, 1.5 + 1e-7, 2.99, 3.0, 3.02, 4.4])
    levels = np.array([cdf(x) for x in losses])
    assert_allclose(model.cdf(losses), levels, rtol=1e-7)
    assert_allclose([model.sf(x) for x in losses], 1 - levels, rtol=1e-6)
    assert_allclose(model.quantile(levels), losses, rtol=2e-7)
    atom = law.pmf(2) * np.exp(-3)
    assert model.sf(3.0, inclusive=True) - model.sf(3.0) == approx(atom, abs=1e-8)
    assert model.quantile(cdf(3.0) - atom / 2) == approx(3.0, rel=1e-12 if atom else 1e-7)


def test_the_chance_of_exhausting_a_layer():
    model = Compound("layer(pareto(1.5, 5e5), 1e6, 4e6)", "poisson(3)")
    assert model.sf([3_999_999]) == approx(0.11288, abs=5e-6)
    assert model.sf(4e6, inclusive=True) == approx(0.11288, abs=5e-6)
    one_full_loss_alone = 3 * 0.1**1.5 * np.exp(-3 * 0.5**1.5)
    assert model.sf(4e6, inclusive=True) - model.sf(4e6) == approx(one_full_loss_alone)
    assert (model.sf(0, inclusive=True), model.sf(0)) == approx((1, -np.expm1(-3 * 0.5**1.5)))


@pytest.mark.parametrize(
    ("sev", "freq", "alpha", "value"),
    [
        ("pareto(1.3, 1e4)", "negbin(4, 0.1)", 1e-4, 0),
        ("pareto(1.3, 1e4)", "binomial(2, 0.1)", 0.81, 0),
        ("layer(pareto(1, 10), 100)", "fixed(2)", 0.81, 0),
        ("discrete([1, 2, 3], [0.7, 0.2, 0.1])", "fixed(1)", 0.9, 2),
        ("discrete([1, 2, 3], [0.7, 0.2, 0.1])", "fixed(2)", 0.77, 3),
        ("constant(0.1)", "negbin(1, 0.1)", 1 - 0.9**4, 0.3),
    ],
)
def test_a_level_within_rounding_of_a_jump_is_on_it(sev, freq, alpha, value):
    assert pertq.quantile(alpha, sev, freq) == value
    assert pertq.quantile(alpha + 1e-3, sev, freq) > value


def test_one_models_formula_does_not_fail_its_neighbour():
    specs = ["layer(loggamma(3, 1.05), 5)", "layer(loggamma(3, 1.05), 5, 100)"]
    book = pertq.Portfolio({spec: (spec, "poisson(1)") for spec in specs})
    assert book.mean() == approx(sum(pertq.severity(spec).mean() for spec in specs), rel=1e-10)


def test_a_loggamma_with_a_huge_shape_may_have_an_infinite_mean():
    assert Compound("loggamma(300, 0.9)", "poisson(1)").mean() == np.inf


@pytest.mark.parametrize("count", ["poisson({})", "negbin(r=3, mean={})"])
def test_a_batch_of_limited_splices_agrees_with_the_lattice(count):
    rng = np.random.default_rng(3)
    limits, means = 10 ** rng.uniform(0.3, 3, 12), 10 ** rng.uniform(0, 2, 12)
    inner = "spliced(lognormal(0, 1), gpd(0.6, 3, 4), 4, 0.1)"
    counts = [count.format(mean) for mean in means]
    name = count.partition("(")[0]
    freq = (
        pertq.frequency(name, means)
        if name == "poisson"
        else pertq.frequency(name, r=3, mean=means)
    )
    batch = Compound(pertq.severity("layer", inner, limit=limits), freq).estimate(0.995)
    for i in range(12):
        one = Compound(f"layer({inner}, limit={limits[i]})", counts[i]).estimate(
            0.995, method="fft"
        )
        assert abs(batch.value[i] - one.value) <= batch.error[i] + one.error


@pytest.mark.parametrize(
    ("sev", "freq"),
    [
        ("gpd(0.5, 7, 10)", "poisson(10)"),
        ("layer(spliced(lognormal(9, 1.4), pareto(1.3, 1e5), 1e5, 0.05), limit=5e6)", "poisson(8)"),
        ("pert(1, 2, 9)", "negbin(2, 0.3)"),
        ("gamma(400, 1)", "poisson(30)"),
    ],
)
def test_a_curve_gives_what_its_levels_give_alone(sev, freq):
    model, levels = Compound(sev, freq), special.expit(np.linspace(-3, 11, 200))
    curve = model.estimate(levels)
    for i in range(0, 200, 19):
        alone = model.estimate(levels[i])
        assert abs(curve.value[i] - alone.value) <= curve.error[i] + alone.error
    smooth = (curve.value > 0) & (curve.value % 5e6 > 0)
    assert_allclose(model.sf(curve.value[smooth]), 1 - levels[smooth], rtol=1e-4)


def test_few_unround_values_are_enumerated():
    values, rates = np.array([2**0.5, np.e, 7.1234567891]), np.array([1.5, 0.7, 0.2])
    counts = np.stack(np.meshgrid(*[np.arange(25)] * 3), -1).reshape(-1, 3)
    ranks = np.argsort(counts @ values)
    totals, chances = (counts @ values)[ranks], stats.poisson(rates).pmf(counts).prod(1)[ranks]
    model = Compound.from_events(rates, values)
    index = np.searchsorted(chances.cumsum(), 0.999)
    assert model.quantile(0.999) == approx(totals[index], rel=1e-13)
    assert model.sf(totals[index], inclusive=True) == approx(chances[index:].sum(), rel=1e-9)
    assert model.stop_loss(10) == approx(chances @ np.maximum(totals - 10, 0), rel=1e-9)


def test_a_long_table_against_a_plain_fft_on_its_own_step():
    """A step of 1 is too fine for the exact lattice here, so the values count as unround."""
    values = np.ceil(np.random.default_rng(0).lognormal(8, 1.5, 5000)).astype(int)
    chances = np.fft.irfft(np.exp(40 * (np.fft.rfft(np.bincount(values) / 5000, 2**22) - 1)))
    model, x = Compound(values, "poisson(40)"), np.searchsorted(chances.cumsum(), 0.999)
    estimate = model.estimate(0.999)
    assert estimate.method == "fft"
    assert abs(estimate.value - x) <= estimate.error <= 1e-5 * x
    shortfall = x + chances[x:] @ np.arange(2**22 - x) / 0.001
    assert model.shortfall(0.999) == approx(shortfall, rel=1e-5)
    assert model.sf(x + 0.5) == approx(chances[x + 1 :].sum(), rel=1e-4)


def test_published_discrete_models():
    """Bahnemann (2015), 4.1; Loss Data Analytics, 5.3.2, 5.3.3, 5.3.6; Loss Models, 9.11."""
    model = Compound("discrete([100, 200, 300], [0.4, 0.5, 0.1])", "counts([0.6, 0.3, 0.1])")
    assert model.cdf([100, 200]) == approx([0.72, 0.886], abs=1e-13)
    model = Compound("discrete([0, 100, 1000], [0.2, 0.7, 0.1])", "counts([0, 0.8, 0.2])")
    assert model.mean() + model.variance() ** 0.5 == approx(517.5985, abs=5e-5)
    assert Compound("empirical([1, 2, 3, 4])", "negbin(r=1, mean=4)").cdf(3) == approx(0.3456)
    model = Compound("discrete([5, 10, 20], [0.2, 0.3, 0.5])", "negbin(r=1, mean=2)")
    assert model.stop_loss(15) == approx(18.80741, abs=5e-6)
    model = Compound(
        "discrete([0, 50, 150], [0.3, 0.5, 0.2])", "zeromodified(binomial(3, 0.3), 0.4)"
    )
    assert model.cdf(0) == approx(0.5370219, abs=5e-8)
    assert model.sf(50, inclusive=True) - model.sf(50) == approx(0.2564795, abs=5e-8)


def test_published_moments():
    """Shevchenko (2010); Bahnemann (2015), examples 5.10 and 5.13, and table 6.4, as recomputed."""
    model = Compound("lognormal(0, 2)", "poisson(100)")
    assert (model.variance(), model.skewness()) == approx((298095.7987, 40.34288), rel=2e-7)
    model = Compound("layer(lognormal(5.9809, 1.8), 3000, 5000)", "poisson(15)")
    assert (model.variance(), model.skewness()) == approx((2.411727e7, 0.9340525), rel=3e-7)
    sev = pertq.severity("layer(scaled(lomax(2, 3000), 1.1), 5000, 4000)")
    assert sev.mean() / sev.sf(0) == approx(2699.187, abs=5e-4)
    model = Compound("layer(lognormal(7.6, 2.4), limit=2m)", "negbin(mean=1.2, contagion=0.1)")
    assert model.limited_mean(3e6) == approx(33998.59, abs=5e-3)


def test_an_atom_stays_where_it_was_typed_after_scaling():
    sev = pertq.severity("scaled(empirical([100, 200]), 1.1)")  # 1.1 * 100 is not 110 in floats
    assert (sev.sf([110, 220]).tolist(), sev.cdf([110, 220]).tolist()) == ([0.5, 0], [0.5, 1])
    assert pertq.severity("scaled(layer(pareto(1), 0, 100), 1.1)").cdf(110) == 1


@pytest.mark.parametrize("share_round", [0.0, 0.99])
def test_round_amounts_in_a_table_are_not_smoothed_over(share_round):
    rng = np.random.default_rng(5)
    values = rng.integers(1, 5000, 300)
    values = np.where(rng.random(300) < share_round, values // 250 * 250, values)
    chances = np.fft.irfft(np.exp(100 * (np.fft.rfft(np.bincount(values) / 300, 2**20) - 1)))
    levels = np.linspace(0.5, 0.999, 60)
    # A trace of a continuous loss keeps the model off the exact lattice.
    sev = pertq.severity("mixture", 1 - 1e-12, values * np.pi, 1e-12, "lognormal(0, 1)")
    with np.errstate(all="ignore"):
        curve = total_of(Compound(sev, "poisson(100)")).quantile(levels)
    exact = np.pi * np.searchsorted(chances.cumsum(), levels)
    held = abs(curve.value - exact) <= curve.error
    assert held.sum() + len(curve.problems) == 60  # a few are refused, and none is wrong
    assert len(curve.problems) <= (6 if share_round else 0)


@pytest.mark.parametrize("n", [2, 976])
@pytest.mark.parametrize(
    "sev", ["constant(369300)", "empirical([369300])", "layer(pareto(1, 1m), 0, 369300)"]
)
def test_a_total_that_does_not_vary(sev, n):
    model, x = Compound(sev, f"fixed({n})"), 369300.0 * n
    assert model.quantile([0.001, 0.5, 0.9997]).tolist() == [x] * 3
    assert (model.quantile(0.9997), model.shortfall(0.9)) == approx((x, x), rel=1e-12)
    assert model.sf([x / 2, x - 1e3, x, 2 * x]) == approx([1, 1, 0, 0], abs=1e-10)
    assert model.sf(x, inclusive=True) == approx(1)


@pytest.mark.parametrize("seed", [45])
def test_the_whole_curve_of_a_table_against_its_exact_lattice(seed):
    assert table_models.faults(seed, points=12) == []


def test_a_total_is_sure_to_exceed_a_loss_far_below_its_bulk():
    values = np.random.default_rng(0).lognormal(9, 1.5, 760).round()
    low = np.array([0.01, 0.03]) * 240 * values.mean()
    model = pertq.Compound(values, "poisson(240)")
    assert model.sf(low) == pytest.approx(1, abs=1e-7)
    assert model.cdf(low) == pytest.approx(0, abs=1e-10)


def test_a_probability_on_a_tables_fine_steps_states_its_error():
    values = np.random.default_rng(0).lognormal(9, 1, 1500)
    sums = np.add.outer(values, values).ravel()
    x = np.partition(sums, -1000)[-1000]
    with pytest.warns(pertq.AccuracyWarning, match="off by a relative") as said:
        found = pertq.Compound(values, "fixed(2)").sf(x)
    stated = found * float(str(said[0].message).split("relative ")[1].split(",")[0])
    assert abs(found - np.mean(sums > x)) <= 1.1 * stated < 0.02 * found


@pytest.mark.parametrize("rate", [0.002, 0.05])
def test_the_chance_of_exceeding_the_largest_possible_loss(rate):
    n = np.arange(2, 12)
    exact = stats.poisson.pmf(n, rate) @ (1 - 1 / special.factorial(n))
    assert Compound("uniform(0, 5m)", f"poisson({rate})").sf(5e6) == approx(exact, rel=1e-5)


def test_shortfall_contributions_of_tables_against_their_exact_lattice():
    """For Poisson events, E[Z_i; Z > x] adds up rate × loss × P(Z > x - loss)."""
    rng, size = np.random.default_rng(4), 2**22
    losses = [rng.uniform(1e3, top, 200).round().astype(int) for top in (3e4, 1e5)]
    rates = np.array([[40.0], [3.0]]) / 200 * np.ones(200)
    masses = np.bincount(np.concatenate(losses), rates.ravel(), size)
    masses = np.fft.irfft(np.exp(np.fft.rfft(masses) - rates.sum()))
    tails = np.cumsum(masses[::-1])[::-1] - masses
    x = np.argmax(tails <= 0.01)
    worst = tails + masses * (0.01 - tails[x]) / masses[x]
    exact = [
        rate @ (loss * worst[x - loss]) / 0.01 for rate, loss in zip(rates, losses, strict=True)
    ]
    cells = dict(zip("ab", map(Compound.from_events, rates, losses), strict=True))
    found = pertq.Portfolio(cells).contributions(0.99, measure="shortfall")
    assert list(found.values()) == approx(exact, abs=1e-5 * sum(exact))


@pytest.mark.parametrize(("unit", "share_round"), [(37, 1), (50, 0.995)])
def test_a_lattice_keeps_the_staircase_of_a_rounded_body(unit, share_round):
    rng = np.random.default_rng(0)
    values = np.ceil(rng.uniform(1e3, 3e4, 2000))
    values = np.where(rng.random(2000) < share_round, np.ceil(values / unit) * unit, values)
    table = table_models.Table(values, np.ones(2000), values.max(), 1e4, 90_001, 0.3, 0.005)
    freq, levels = pertq.frequency("poisson(50)"), np.linspace(0.3, 0.7, 20)
    exact = np.searchsorted(-np.minimum.accumulate(table_models.tails(table, freq)), levels - 1)
    found = Compound(table.severity(), freq).estimate(levels)
    assert np.all(abs(found.value - exact) <= found.error + 0.5)


def test_a_likely_limit_does_not_hide_the_unit_of_the_table_below_it():
    assert table_models.faults(345) == []
