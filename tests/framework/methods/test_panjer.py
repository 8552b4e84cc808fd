import numpy as np
import pytest
from scipy import stats

import pertq
from bare import bare
from oracles import ClosedUnderSums, counts
from pertq import hookimpl
from pertq.distributions.registry import Registry


def test_the_published_value():
    # Shevchenko (2010), Calculation of aggregate loss distributions.
    assert pertq.quantile(0.999, "lognormal(0, 2)", "poisson(100)", method="panjer", step=1) == 5849


def rounded_quantile(law, freq, alpha, step, size):
    """The lattice distribution as a mixture of convolution powers, by Horner's rule."""
    masses = np.fft.rfft(np.diff(law.cdf(step * (np.arange(size) + 0.5)), prepend=0), 2 * size)
    count, total = counts(pertq.frequency(freq)), np.zeros(size)
    for chance in count.pmf(np.arange(count.isf(1e-14), -1, -1)):
        total = np.fft.irfft(np.fft.rfft(total, 2 * size) * masses)[:size]
        total[0] += chance
    return step * np.flatnonzero(total.cumsum() >= alpha)[0]


@pytest.mark.parametrize(
    "freq",
    [
        "poisson(1000)",
        "poisson(0.3)",
        "negbin(3, 0.1)",
        "negbin(0.4, 0.1)",
        "negbin(2000, 0.7)",
        "binomial(100, 1)",
        "binomial(100, 0.97)",
        "binomial(7, 0.2)",
        "fixed(37)",
    ],
)
def test_rounding_to_a_step(freq):
    # No loss rounds to zero, so P(Z = 0) is that of no loss: zero, or below the smallest float.
    due = rounded_quantile(stats.pareto(1.8), freq, 0.999, 1.5, 4096)
    assert pertq.quantile(0.999, "pareto(1.8)", freq, None, "panjer", False, step=1.5) == due


@pytest.mark.parametrize("sev", ["levy(2)", "gamma(0.7, 3000)"])
@pytest.mark.parametrize("freq", ["poisson(1000)", "negbin(3, 0.1)", "binomial(100, 1)"])
def test_it_chooses_its_own_step(sev, freq):
    model = pertq.Compound(sev, freq)
    due = ClosedUnderSums(model.severity, model.frequency).quantile(0.995)
    found = model.estimate(0.995, method="panjer", check=False)
    assert abs(found.value - due) <= found.error < 1e-3 * due


@pytest.mark.parametrize("freq", ["poisson(30)", "negbin(3, 0.1)", "binomial(40, 0.6)"])
def test_a_plugin_need_not_declare_its_class(freq):
    due = rounded_quantile(stats.lognorm(1), freq, 0.99, 0.25, 2048)
    sev, freq = bare(pertq.severity("lognormal(0, 1)")), bare(pertq.frequency(freq))
    assert pertq.quantile(0.99, sev, freq, method="panjer", step=0.25) == due


class Neyman:
    @hookimpl
    def frequency_family(self):
        return pertq.Family("neyman", {"lam": pertq.positive()})

    @hookimpl
    def frequency_mgf(self, s, p):
        return np.exp(p.lam * np.expm1(2 * np.expm1(s)))


def test_a_count_outside_the_class_is_refused_but_can_be_simulated():
    plugins = Registry()
    plugins.add("neyman", Neyman, lambda: "a test")
    model = pertq.Compound("pareto(1.5)", pertq.Frequency(plugins.find("neyman"), {"lam": 5.0}, ()))
    with pytest.raises(pertq.AccuracyError, match="needs a Poisson"):
        model.quantile(0.99, method="panjer")
    found = model.estimate(0.99, method="asmussen-kroese")
    assert abs(found.value - model.quantile(0.99)) < 2 * found.error < 0.01 * found.value


def test_too_short_a_step_is_refused():
    with pytest.raises(pertq.AccuracyError, match="500,000 points"):
        pertq.quantile(0.999, "levy", "poisson(100)", method="panjer", step=1)


def test_too_long_a_step_comes_with_a_word():
    with pytest.warns(pertq.AccuracyWarning, match="panjer gives"):
        pertq.quantile(0.999, "lognormal(0, 2)", "poisson(100)", method="panjer", step=500)
