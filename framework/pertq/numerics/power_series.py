"""Truncated power series, as lists of coefficients from the constant up.

A coefficient is anything with + and *: a number, an array over a batch, or a `Inner`, which makes
a series in two variables. Lists beat stacked arrays here: at the usual orders there are few
coefficients, and each operation then runs over the whole batch, in cache.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add, mul

from pertq.numerics.arrays import Array


class Inner(list[Array]):
    """A series in the inner variable, to serve as a coefficient of one in the outer variable."""

    __array_ufunc__ = None  # so that array * series comes here instead of broadcasting

    def __add__(self, other: "Inner") -> "Inner":  # type: ignore[override]
        return Inner(map(add, self, other))

    def __mul__(self, other: Array) -> "Inner":
        if isinstance(other, Inner):
            return Inner(multiply(self, other))
        if type(other) in (int, float) and other == 1:
            return self
        return Inner([coefficient * other for coefficient in self])

    __rmul__ = __mul__


def dot(a: Iterable[Array], b: Iterable[Array]) -> Array:
    """The sum of products, over the shorter of the two."""
    return reduce(add, map(mul, a, b))


def multiply(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
    return [dot(a, b[n::-1]) for n in range(len(b))]


def derivative(a: Sequence[Array]) -> list[Array]:
    return [*a[1:2], *(a[n] * n for n in range(2, len(a)))]


def integral(a: Sequence[Array], constant: Array) -> list[Array]:
    return [constant, *a[:1], *(a[n] * (1 / (n + 1)) for n in range(1, len(a)))]


def exp(a: Sequence[Array], first: Array = 1.0) -> list[Array]:
    """first * exp(a - a[0]), from e' = a' e."""
    slope, e = derivative(a), [first]
    for n in range(1, len(a)):
        total = dot(slope, reversed(e))
        e.append(total * (1 / n) if n > 1 else total)
    return e


def feedback(a: Sequence[Array], b: Sequence[Array], scale: Array = 1.0) -> list[Array]:
    """The q with q = scale * (a + (b - b[0]) q); for scale 1 / (1 - b[0]) that is a / (1 - b)."""
    q: list[Array] = []
    unscaled = isinstance(scale, float) and scale == 1
    for coefficient in a:
        total = coefficient + dot(b[1:], reversed(q)) if q else coefficient
        q.append(total if unscaled else total * scale)
    return q


def log(a: Sequence[Array]) -> list[Array]:
    """log(a / a[0])."""
    return integral(feedback(derivative(a), [-c for c in a], 1 / a[0]), 0.0)


def compose(coefficients: Sequence[Array], d: Sequence[Array]) -> list[Array]:
    """c[0] d + c[1] d^2 + ..., for a series d whose constant term is zero."""
    total = [term * 0.0 for term in d]
    for c in reversed(coefficients):
        total = [high + term * c for high, term in zip(multiply(total, d), d, strict=True)]
    return total
