"""Student's t copula: correlated normal scores, all divided by one random scale."""

from typing import Any

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array
from pertq_distributions.copulas import quick
from pertq_distributions.copulas.gaussian import from_tau, scores_given

_FREEDOM = between(0.5, 1e9)


@hookimpl
def copula_family() -> Family:
    return Family(
        "t",
        {"corr": between(-1, 1), "df": _FREEDOM},
        summary="as gaussian, but extremes coincide, the more so the smaller df",
        example="t(0.3, df=4)",
        alternatives=[
            ({"tau": between(-1, 1), "df": _FREEDOM}, lambda p: from_tau(p) | {"df": p.df})
        ],
    )


@hookimpl
def copula_levels(u: Array, given: Array, uniforms: Array, shared: Array, p: Any) -> Array:
    """Given one score, the others are t with one more degree of freedom and a wider scale."""
    score = quick.student_quantile(p.df, u)
    chi_square = 2 * np.exp(quick.log_gamma_quantile((p.df + 1) / 2, shared))
    spread = np.sqrt((p.df + score**2) / chi_square)
    return quick.student_cdf(p.df, scores_given(score, given, uniforms, spread, p))


@hookimpl
def copula_extreme(p: Any) -> str | None:
    """Uncorrelated cells still share the scale, so they are never independent."""
    return "fully dependent" if (p.corr == 1).all() else None
