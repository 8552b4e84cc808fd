"""The Gaussian copula: the cells' levels are those of correlated normal scores."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array
from pertq_distributions.copulas import quick


def from_tau(p: Any) -> dict[str, Array]:
    """The correlation that gives Kendall's tau, in any elliptical copula."""
    return {"corr": np.sin(np.pi / 2 * p.tau)}


@hookimpl
def copula_family() -> Family:
    return Family(
        "gaussian",
        {"corr": between(-1, 1)},
        summary="correlated normal scores; extremes seldom coincide",
        example="gaussian(0.3)",
        alternatives=[({"tau": between(-1, 1)}, from_tau)],
    )


@lru_cache(maxsize=8)
def _factors(p: Any) -> Array:
    """Principal components, the largest first, where the points are spread most evenly."""
    values, vectors = np.linalg.eigh(p.corr)
    if np.ptp(p.corr[np.triu_indices(len(values), 1)]) == 0:
        # With one correlation any basis would do, and each machine would find another.
        rows, columns = np.indices(p.corr.shape)
        vectors = np.where(rows < columns, 1.0, np.where(rows == columns, -columns, 0))
        vectors[:, 0] = 1
        vectors /= np.linalg.norm(vectors, axis=0)
        return vectors * np.sqrt(np.diag(vectors.T @ p.corr @ vectors).clip(0))
    vectors *= np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(values))])
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1].copy()


def scores_given(score: Array, given: Array, uniforms: Array, spread: Array, p: Any) -> Array:
    """Normal scores, each year's times its `spread`, given that one cell has this `score`."""
    free = _factors(p) @ quick.normal_quantile(uniforms)
    free *= spread
    pull = p.corr.take(given, axis=1)
    pull *= score - free[given, np.arange(len(given))]
    return np.add(free, pull, out=free)


@hookimpl
def copula_levels(u: Array, given: Array, uniforms: Array, p: Any) -> Array:
    return special.ndtr(scores_given(special.ndtri(u), given, uniforms, 1.0, p))


@hookimpl
def copula_extreme(p: Any) -> str | None:
    if np.array_equal(p.corr, np.eye(len(p.corr))):
        return "independent"
    return "fully dependent" if (p.corr == 1).all() else None
