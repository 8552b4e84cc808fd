import tracemalloc

import numpy as np
import pytest
from scipy import special

import pertq
from bare import bare
from oracles import ClosedUnderSums, counts
from pertq.distributions.distribution import kernel_of
from pertq.methods.classical import estimators
from pertq.methods.simulation import sampling
from pertq.numerics.arrays import quietly
from pertq.support import progress

both = pytest.mark.parametrize("method", ["monte-carlo", "asmussen-kroese"])


def simulated(model, alpha, method, **options):
    return model.estimate(alpha, method=method, check=False, **options)


@both
@pytest.mark.parametrize(
    ("sev", "freq"), [("levy", "negbin(3, 0.4)"), ("weibull(1, 2)", "poisson(4)")]
)
def test_intervals_cover_the_truth_at_their_rate(method, sev, freq):
    model = pertq.Compound(sev, freq)
    same = pertq.severity(sev.replace("weibull", "gamma"))
    truth = ClosedUnderSums(same, model.frequency).quantile(0.98)
    runs = [simulated(model, 0.98, method, seed=seed, samples=5000) for seed in range(200)]
    covered = sum(run.interval[0] <= truth <= run.interval[1] for run in runs)
    assert 181 <= covered <= 198  # a binomial(200, 0.95) is outside three times in a thousand


@both
def test_a_seed_fixes_the_result(method):
    model = pertq.Compound("pareto(1.5)", "poisson(3)")
    values = [simulated(model, 0.99, method, seed=s, samples=9000).value for s in (1, "1", 2)]
    assert values[0] == values[1] != values[2]


def test_the_window_of_kept_totals_loses_nothing(monkeypatch):
    drawn, years = [], sampling.Sampler.years

    def recorded(*arguments):
        drawn.append(years(*arguments))
        return drawn[-1]

    monkeypatch.setattr(sampling.Sampler, "years", recorded)
    monkeypatch.setattr(estimators, "_BATCH", 1000)
    model = pertq.Compound("layer(pareto(1.2), limit=3)", "poisson(1.5)")
    for alpha in (0.3, 0.45, 0.9, 0.999):
        drawn.clear()
        value = simulated(model, alpha, "monte-carlo", samples=50_000).value
        totals = np.sort(np.concatenate([each.totals for each in drawn]))
        assert value == totals[round(alpha * 50_000) - 1]


@pytest.mark.parametrize(("method", "few"), [("monte-carlo", 10**6), ("asmussen-kroese", 2**20)])
def test_memory_does_not_grow_with_the_samples(method, few):
    model, peaks = pertq.Compound("pareto(1.5)", "poisson(2)"), []
    for samples in (few, 4 * few):
        tracemalloc.start()
        simulated(model, 0.6, method, samples=samples, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@both
def test_a_portfolio(method):
    # Lévy laws add their square-root scales: 3 * 1 + 2 * 2 = 7.
    book = pertq.Portfolio(
        {"a": ("levy(1)", "fixed(3)"), "b": ("levy(4)", "fixed(2)"), "c": ("levy", "fixed(0)")}
    )
    found = simulated(book, 0.9, method, samples=200_000)
    assert (
        abs(found.value - 49 / 2 / special.erfinv(0.1) ** 2) < 2 * found.error < 0.06 * found.value
    )


@both
def test_ties_on_a_limit_count_once(method):
    sev = "layer(pareto(0.7), limit=10)"
    book = pertq.Portfolio({"a": (sev, "poisson(3)"), "b": (sev, "poisson(5)")})
    whole = pertq.Compound(sev, "poisson(8)")
    for model in (book, whole):
        found = simulated(model, 0.95, method, samples=100_000)
        assert abs(found.value - whole.quantile(0.95)) < 2 * found.error < 0.02 * found.value


@both
def test_a_plugin_needs_no_optional_hook(method):
    sev, freq = pertq.severity("lognormal(0, 2)"), pertq.frequency("negbin(5, 0.3)")
    due = simulated(pertq.Compound(sev, freq), 0.99, method, samples=20_000)
    found = simulated(pertq.Compound(bare(sev), bare(freq)), 0.99, method, samples=20_000)
    assert found.value == pytest.approx(due.value, 1e-7)


@pytest.mark.parametrize(
    "spec",
    [
        "levy",
        "gamma(0.05, 1)",
        "layer(lognormal(0, 2), attachment=1, limit=30)",
        "mixture(0.99, lognormal(0, 1), 0.01, lognormal(9, 0.01))",
    ],
)
@quietly
def test_the_table_of_losses_follows_the_inverse(spec):
    sev = pertq.severity(spec)
    tails = special.expit(np.random.default_rng(0).uniform(-20, 20, 20_000))
    np.testing.assert_allclose(sampling._Losses(kernel_of(sev))(tails), sev.isf(tails), rtol=3e-6)


@pytest.mark.parametrize(
    "spec", ["poisson(1e-5)", "poisson(20000)", "negbin(0.05, 0.01)", "fixed(1000)"]
)
@quietly
def test_the_table_of_counts(spec):
    freq = pertq.frequency(spec)
    masses = sampling.count_masses(kernel_of(freq))
    np.testing.assert_allclose(masses, counts(freq).pmf(np.arange(len(masses))), 1e-7, 1e-11)


@both
def test_only_a_long_run_shows_progress(method, monkeypatch, capsys):
    model = pertq.Compound("pareto(1.5)", "poisson(50)")
    simulated(model, 0.99, method, samples=2000)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    simulated(model, 0.99, method, samples=100_000, progress=False)
    assert capsys.readouterr() == ("", "")
    simulated(model, 0.99, method, samples=100_000)
    assert capsys.readouterr().err.startswith(f"{method}: 50% done")


@pytest.mark.parametrize(
    ("freq", "samples", "error", "why"),
    [
        ("poisson(10)", 500, pertq.AccuracyError, "samples=10000 or more"),
        ("poisson(1e5)", None, pertq.AccuracyError, "set samples=20000"),
        ("poisson(10)", 1e12, pertq.InputError, "limit"),
    ],
)
def test_a_hopeless_run_is_refused(freq, samples, error, why):
    with pytest.raises(error, match=why):
        simulated(pertq.Compound("levy", freq), 0.999, "monte-carlo", samples=samples)
