"""The quantile of X + eps Y as a series in eps, from Taylor coefficients at the quantile of X."""

from collections.abc import Sequence
from math import factorial

from pertq.numerics.arrays import Array
from pertq.numerics.power_series import dot


def revert(phi: Sequence[Sequence[Array]]) -> list[Array]:
    """The terms Q_k / k! for k = 2 ... K.

    phi[k][j], for k <= K and j < K, is the coefficient of s^k t^j in any constant multiple of
    f_X(Q0 + t) E[exp(s (Y - Q1)) | X = Q0 + t], where Q1 = E[Y | X = Q0].

    The distribution function at Q0 + eps Q1 + delta is the sum over k of
    (-eps)^k d^(k-1)/dt^(k-1) phi[k] at t = delta. Holding it constant fixes delta order by order.
    """
    delta: dict[int, Array] = {}
    powers = {1: delta}  # powers[n][m] is the coefficient of eps^m in delta^n, from m = 2n on
    scale = -1 / phi[0][0]
    for m in range(2, len(phi)):
        residual = phi[m][m - 1] * float((-1) ** m * factorial(m - 1))
        for n in range(1, m // 2 + 1):
            if n > 1:
                lower = (powers[n - 1][m - i] for i in range(2, m - 2 * n + 3))
                powers.setdefault(n, {})[m] = dot(delta.values(), lower)
            for k in range(1 if n == 1 else 0, m - 2 * n + 1):
                weight = (-1) ** k * factorial(n + k - 1) / factorial(n)
                residual = residual + phi[k][n + k - 1] * weight * powers[n][m - k]
        delta[m] = residual * scale
    return list(delta.values())
