"""The experiments of the paper's empirical section, run against exact or verified quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.compound import Compound
from pertq.distributions.build import frequency, severity
from pertq.methods.catalogue import quantile_by
from pertq.model import total_of
from pertq.numerics.arrays import Array

COUNT, TAIL = "mean number of losses", "1 − α"


class Panel(NamedTuple):
    """A batch of models along one axis."""

    title: str
    axis: str
    x: Array
    model: Compound
    alpha: Array
    exact: Array = None

    def values(self, method: str, order: int | None = None) -> tuple[Array, Array]:
        """Quantiles and their errors, unchecked; NaN where the method has no answer."""
        alpha = self.alpha + np.zeros(self.x.shape)
        outcome = quantile_by(method, order, total_of(self.model), self.x.shape, alpha)
        return outcome.value.reshape(self.x.shape), outcome.error.reshape(self.x.shape)

    def truth(self) -> tuple[Array, Array]:
        return self.values("auto") if self.exact is None else (self.exact, 1e-15 * self.exact)


_LEVELS = (0.99, 0.999)
_TAILS = np.geomspace(0.1, 1e-4, 16)
_MEANS = np.geomspace(10, 1000, 13)


def _poisson(family: str, lam: Array, **parameters: Array) -> Compound:
    return Compound(severity(family, **parameters), frequency("poisson", lam=lam))


def convergence() -> list[Panel]:
    model = Compound("lognormal(0, 2.5)", "fixed(100)")
    levels = (0.9, 0.925, 0.95)
    return [Panel(f"α = {alpha:.1%}", "order", np.zeros(1), model, alpha) for alpha in levels]


def levy() -> list[Panel]:
    def panel(title: str, axis: str, x: Array, n: Array, alpha: Array) -> Panel:
        exact = severity("levy", c=n * n).isf(1 - alpha)  # the family is stable
        return Panel(title, axis, x, Compound("levy", frequency("fixed", n=n)), alpha, exact)

    counts = np.unique(np.geomspace(3, 1000, 14).round())
    return [
        *(panel(f"N = {n}", TAIL, _TAILS, n, 1 - _TAILS) for n in (100, 1000)),
        *(panel(f"α = {alpha:.1%}", "N", counts, counts, alpha) for alpha in _LEVELS),
    ]


def lognormal() -> list[Panel]:
    sigmas = np.linspace(1.5, 4, 16)
    by_sigma = _poisson("lognormal", 100, mu=0, sigma=sigmas)
    return [
        *(Panel(f"λ = 100, α = {alpha:.1%}", "σ", sigmas, by_sigma, alpha) for alpha in _LEVELS),
        *_by_level_and_count("lognormal", "σ = 2", mu=0, sigma=2),
    ]


def _by_level_and_count(family: str, title: str, **parameters: float) -> list[Panel]:
    by_level, by_count = (_poisson(family, lam, **parameters) for lam in (100, _MEANS))
    return [
        Panel(f"{title}, λ = 100", TAIL, _TAILS, by_level, 1 - _TAILS),
        Panel(f"{title}, α = 99.9%", COUNT, _MEANS, by_count, 0.999),
    ]


def _pareto(indices: Array, examples: Sequence[float]) -> list[Panel]:
    by_index, panels = _poisson("pareto", 100, a=indices), []
    for alpha, a in zip(_LEVELS, examples, strict=True):
        panels.append(Panel(f"λ = 100, α = {alpha:.1%}", "a", indices, by_index, alpha))
        panels += _by_level_and_count("pareto", f"a = {a:g}", a=a)
    return panels


def pareto_finite_mean() -> list[Panel]:
    return _pareto(1 + np.geomspace(0.01, 1.5, 18), (2.0, 1.2))


def pareto_infinite_mean() -> list[Panel]:
    return _pareto(np.linspace(0.2, 1, 17), (1.0, 0.8))


def trust() -> list[tuple[Panel, Array]]:
    """Grids of a shape parameter (the panel's x) by the mean count, which comes second."""
    means = np.geomspace(1, 1e4, 17)[:, None]
    sigmas, indices = np.linspace(0.25, 3.5, 27) + 0 * means, np.linspace(0.5, 5, 19) + 0 * means
    grids = [
        ("lognormal", "σ", sigmas, _poisson("lognormal", means, mu=0, sigma=sigmas)),
        ("Pareto", "a", indices, _poisson("pareto", means, a=indices)),
    ]
    return [
        (Panel(f"{name}, α = {alpha:.1%}", axis, x, model, alpha), means + 0 * x)
        for name, axis, x, model in grids
        for alpha in _LEVELS
    ]
