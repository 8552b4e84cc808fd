"""Each closed form against its formula, evaluated with SciPy's distributions and plain sums."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import pertq
from bare import bare
from oracles import counts
from pertq.methods.catalogue import METHODS

ALPHA = 0.999
FINITE = {
    "lognormal(1, 1.5)": stats.lognorm(1.5, scale=np.e),
    "pareto(7.5, 20000)": stats.pareto(7.5, scale=20000),
    "weibull(0.5, 3)": stats.weibull_min(0.5, scale=3),
}
INFINITE = {f"pareto({a}, 5)": (stats.pareto(a, scale=5), a) for a in (1, 0.8, 0.3)}
INFINITE["burr(1.5, 0.4, 7)"] = stats.burr12(1.5, 0.4, scale=7), 0.6
COUNTS = ["poisson(100)", "negbin(10, 0.2)", "binomial(50, 0.4)", "fixed(30)"]
FORMS = [
    (name, order)
    for name, method in METHODS.items()
    if method.formula
    for order in list(method.orders)[:3] or [None]
]


def unchecked(sev, freq, method, order=None, alpha=ALPHA):
    return pertq.quantile(alpha, sev, freq, order, method, check=False)


def count_mean(freq, function):
    n = np.arange(2000.0)
    return counts(pertq.frequency(freq)).pmf(n) @ function(n)


def start(law, freq):
    """The tail and the loss of the single-loss approximation, and E[N²]/E[N] - 1."""
    mean = count_mean(freq, lambda n: n)
    tail = (1 - ALPHA) / mean
    return tail, law.isf(tail), count_mean(freq, lambda n: n * n) / mean - 1


def below(law, x, function):
    """The integral of function(loss) over the losses up to x."""
    low = np.log(max(law.support()[0], 1e-60))
    return integrate.quad(
        lambda y: function(np.exp(y)) * np.exp(y), low, np.log(x), epsabs=0, epsrel=1e-12, limit=200
    )[0]


def root(function, low, high):
    return optimize.brentq(function, low, high, rtol=1e-14)


def raw_moment(law, k):
    """SciPy's own are integrated numerically, and badly, from the fifth on."""
    (shape,) = law.args
    standard = {
        "lognorm": lambda: np.exp((k * shape) ** 2 / 2),
        "pareto": lambda: shape / (shape - k),
        "weibull_min": lambda: special.gamma(1 + k / shape),
    }
    return law.kwds["scale"] ** k * standard[law.dist.name]()


def others_moments(law, freq, count):
    """E[N (L1 + ... + L_(N-1))^i] / E[N], adding one loss at a time by the binomial theorem."""
    raw = [1.0, *(raw_moment(law, k) for k in range(1, count + 1))]
    step = np.array(
        [[special.comb(i, j) * raw[i - j] for j in range(len(raw))] for i in range(len(raw))]
    )
    table = [np.zeros(len(raw)), np.eye(len(raw))[0]]
    while len(table) < 2000:
        table.append(step @ table[-1])
    totals = count_mean(freq, lambda n: n[:, None] * np.array(table))
    return totals / totals[0]


@pytest.mark.parametrize("freq", COUNTS)
@pytest.mark.parametrize("sev", FINITE)
class TestFiniteMeans:
    def test_the_corrections_by_the_mean(self, sev, freq):
        law = FINITE[sev]
        _, x, others = start(law, freq)
        count = count_mean(freq, lambda n: n)
        assert unchecked(sev, freq, "single-loss") == pytest.approx(x, 1e-11)
        corrected = x + (count - 1) * law.mean()
        assert unchecked(sev, freq, "mean-corrected") == pytest.approx(corrected, 1e-11)
        for method in ("omey-willekens-explicit", "barbe-mccormick", "shifted-argument"):
            assert unchecked(sev, freq, method) == pytest.approx(x + others * law.mean(), 1e-11)

    def test_omey_willekens(self, sev, freq):
        law = FINITE[sev]
        tail, x, others = start(law, freq)
        due = root(lambda q: law.sf(q) + others * law.mean() * law.pdf(q) - tail, x, 9 * x)
        assert unchecked(sev, freq, "omey-willekens") == pytest.approx(due, 1e-11)

    def test_barbe_mccormick_of_second_order(self, sev, freq):
        law = FINITE[sev]
        tail, x, _ = start(law, freq)
        _, mean, square = others_moments(law, freq, 2)
        value = unchecked(sev, freq, "barbe-mccormick", 2)
        bell = stats.norm(value - mean, (square - mean**2) ** 0.5)
        low = law.support()[0]
        cuts = [low, *(z for z in bell.mean() + bell.std() * np.arange(-12, 13, 4) if z > low)]
        found = (
            bell.cdf(low)
            + integrate.quad(
                lambda z: bell.pdf(z) * law.sf(z),
                low,
                cuts[-1],
                points=cuts,
                epsabs=0,
                epsrel=1e-10,
            )[0]
        )
        assert value > x
        assert found == pytest.approx(tail, 1e-7)

    @pytest.mark.parametrize("order", [2, 3])
    def test_shifted_argument(self, sev, freq, order):
        law = FINITE[sev]
        tail, x, _ = start(law, freq)
        moments = others_moments(law, freq, 2 * order - 1)
        unit = moments[1]
        moments = moments / unit ** np.arange(2 * order)
        # Prony's method: the shifts are the roots of a polynomial from a Hankel system.
        hankel = [moments[i : i + order] for i in range(order)]
        shifts = np.roots([1, *np.linalg.solve(hankel, -moments[order:])[::-1]])
        weights = np.linalg.solve(np.vander(shifts, increasing=True).T, moments[:order])
        due = root(lambda q: weights @ law.sf(q - unit * shifts) - tail, x, 1e3 * x)
        assert unchecked(sev, freq, "shifted-argument", order) == pytest.approx(due, 1e-6)


@pytest.mark.parametrize("freq", COUNTS[:2])
@pytest.mark.parametrize("sev", INFINITE)
def test_omey_willekens_for_infinite_means(sev, freq):
    law, a = INFINITE[sev]
    tail, x, others = start(law, freq)
    c = 1 if a == 1 else (1 - 1 / a) * special.gamma(1 - a) ** 2 / (2 * special.gamma(1 - 2 * a))

    def shift(q):
        return c * others * (law.support()[0] + below(law, q, law.sf))

    assert unchecked(sev, freq, "omey-willekens-explicit") - x == pytest.approx(shift(x), 1e-8)
    value = unchecked(sev, freq, "omey-willekens")
    assert law.sf(value) + shift(value) * law.pdf(value) == pytest.approx(tail, 1e-10)
    assert value == pytest.approx(x, 0.05)


@pytest.mark.parametrize("freq", COUNTS[1:3])
@pytest.mark.parametrize("sev", ["lognormal(1, 1.5)", "pareto(0.8, 5)"])
def test_frequency_moments(sev, freq):
    law = FINITE.get(sev) or INFINITE[sev][0]
    _, x, others = start(law, freq)
    third = count_mean(freq, lambda n: n**3) / count_mean(freq, lambda n: n)

    def moment(q, k):
        return below(law, q, lambda loss: loss**k * law.pdf(loss)) / law.cdf(q)

    def braces(q):
        m1, m2 = moment(q, 1), moment(q, 2)
        return law.pdf(q) * (-others * (m2 - m1**2) + ((others + 1) ** 2 - third) * m1**2)

    q2 = (braces(x * 1.0001) - braces(x * 0.9999)) / (0.0002 * x * law.pdf(x))
    first, second = (unchecked(sev, freq, "frequency-moments", order) for order in (1, 2))
    assert first - x == pytest.approx(others * moment(x, 1), 1e-9)
    assert second - first == pytest.approx(q2 / 2, 1e-6)


@pytest.mark.parametrize("n", [2, 10, 1000])
def test_for_levy_losses_omey_willekens_is_the_single_loss(n):
    exact = 3 / 2 * (n / special.erfinv(1 - ALPHA)) ** 2
    single = unchecked("levy(3)", f"fixed({n})", "single-loss")
    for method in ("omey-willekens", "omey-willekens-explicit"):
        assert unchecked("levy(3)", f"fixed({n})", method) == pytest.approx(single, 1e-14)
    assert single / exact - 1 == pytest.approx(np.pi / 6 * (1 - n**-2) * (1 - ALPHA) ** 2, 1e-5)


def test_of_two_roots_the_one_next_to_the_single_loss_is_taken():
    # For a Pareto tail u the equation is close to u - k u² = tail, with k = -c_a λ a / (1 - a).
    a, lam, tail = 0.2, 1e4, 0.3 / 1e4
    k = lam * special.gamma(1 - a) ** 2 / (2 * special.gamma(1 - 2 * a))
    u = (1 - (1 - 4 * k * tail) ** 0.5) / (2 * k)
    value = unchecked("pareto(0.2)", "poisson(10000)", "omey-willekens", alpha=0.7)
    assert value == pytest.approx(u ** (-1 / a), 1e-9)


@pytest.mark.parametrize(
    ("sev", "method", "order", "alpha", "why"),
    [
        ("pareto(0.2)", "omey-willekens", None, 0.4, "no root"),
        ("layer(pareto(1.5), limit=20)", "omey-willekens", None, ALPHA, "no root"),
        ("layer(pareto(1.5), limit=20)", "frequency-moments", None, ALPHA, "atom"),
        ("pareto(1)", "mean-corrected", None, ALPHA, "the mean is infinite"),
        ("pareto(2)", "barbe-mccormick", 2, ALPHA, r"E\[L\^2\] is infinite"),
        ("gpd(0.4, 1)", "shifted-argument", 2, ALPHA, r"E\[L\^3\] is infinite"),
        ("pareto(0.001)", "single-loss", None, ALPHA, "too large"),
    ],
)
def test_a_formula_that_does_not_apply_says_why(sev, method, order, alpha, why):
    with pytest.raises(pertq.AccuracyError, match=f"{method}: .*{why}"):
        unchecked(sev, "poisson(100)", method, order, alpha)


@pytest.mark.parametrize(("method", "order"), FORMS)
class TestEveryForm:
    def test_a_batch_gives_what_its_members_give(self, method, order):
        sigmas, means, levels = np.array([[1.0], [2.0]]), np.array([1e-4, 3, 500]), [0.99, 0.999]
        sev, freq = pertq.severity("lognormal", 2, sigmas), pertq.frequency("poisson", means)
        values = unchecked(sev, freq, method, order, np.reshape(levels, (2, 1, 1)))
        for i, j, k in np.ndindex(2, 2, 3):
            specs = f"lognormal(2, {sigmas[j, 0]})", f"poisson({means[k]})"
            assert values[i, j, k] == pytest.approx(unchecked(*specs, method, order, levels[i]))
        assert not values[..., 0].any()

    def test_a_plugin_needs_no_optional_hook(self, method, order):
        sev, freq = pertq.severity("lognormal(1, 1.2)"), pertq.frequency("negbin(10, 0.2)")
        due = unchecked(sev, freq, method, order)
        assert unchecked(bare(sev), bare(freq), method, order) == pytest.approx(due, 1e-6)

    def test_one_loss_needs_no_correction(self, method, order):
        due = FINITE["lognormal(1, 1.5)"].ppf(ALPHA)
        assert unchecked("lognormal(1, 1.5)", "fixed(1)", method, order) == pytest.approx(due)


@pytest.mark.parametrize("method", ["omey-willekens", "omey-willekens-explicit"])
def test_finite_and_infinite_means_mix_in_one_batch(method):
    indices = [0.3, 0.5, 0.8, 1.0, 1.5]
    due = [unchecked(f"pareto({a})", "poisson(50)", method) for a in indices]
    sev = pertq.severity("pareto", a=indices)
    assert unchecked(sev, "poisson(50)", method) == pytest.approx(due, 1e-12)
    assert unchecked(bare(sev), "poisson(50)", method) == pytest.approx(due, 1e-8)


def test_a_bad_row_of_a_batch_is_named():
    with pytest.raises(pertq.AccuracyError, match=r"1 of 3 results, first at \[1\].*infinite"):
        unchecked(pertq.severity("pareto", a=[3, 1.5, 4]), "poisson(9)", "barbe-mccormick", 2)
