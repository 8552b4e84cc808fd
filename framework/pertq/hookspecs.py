"""The whole plugin contract.

A plugin is a module that implements hooks for one family and is named in the entry-point group
`pertq`. A severity needs `severity_family`, `severity_cdf` and `severity_pdf`; a frequency needs
`frequency_family` and `frequency_mgf`; a copula needs `copula_family` and `copula_levels`; a
distortion needs `distortion_family` and `distortion_g`. Every other hook has a numerical fallback,
so it only adds speed and digits, and may return `NotImplemented` where its formula would lose them;
`pertq.formulas.or_fallback` does so element by element.

`p` holds the parameters as attributes. Parameters and the other arguments are NumPy arrays or
scalars that broadcast together, so write hooks with NumPy functions and no `if` on values.
Floating-point warnings are off while a hook runs, and `x` is inside the support.

L is one loss, with distribution function F, density f and S = 1 - F. N is the number of losses.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pluggy

from pertq.numerics.arrays import Array

if TYPE_CHECKING:
    import click
    from numpy.random import Generator

hookspec = pluggy.HookspecMarker("pertq")
hookimpl = pluggy.HookimplMarker("pertq")


@hookspec
def severity_family() -> object:
    """Required: a `pertq.Family`, with the family's name and parameters."""


@hookspec
def severity_cdf(x: Array, p: Any) -> Array:
    """Required: F(x) = P(L <= x)."""


@hookspec
def severity_pdf(x: Array, p: Any) -> Array:
    """Required: the density f(x), atoms left out."""


@hookspec
def severity_sf(x: Array, p: Any) -> Array:
    """S(x) = P(L > x), with all its digits far in the tail, where 1 - F(x) has none."""


@hookspec
def severity_isf(q: Array, p: Any) -> Array:
    """The smallest x with S(x) <= q, for 0 < q < 1."""


@hookspec
def severity_pdf_derivatives(x: Array, order: int, p: Any) -> Sequence[Array]:
    """x^k f^(k)(x) / f(x) for k = 1 ... order: the density's derivatives, free of units."""


@hookspec
def severity_censored_moments(x: Array, order: int, p: Any) -> Sequence[Array]:
    """E[(L/x)^k | L <= x] for k = 1 ... order. Units of x keep high powers from overflowing.

    These moments are conditional. They are not the actuary's limited moments E[min(L, x)^k].
    """


@hookspec
def severity_mean(p: Any) -> Array:
    """E[L], or `inf` if it is infinite. Raise `AccuracyError` for a finite one that overflows."""


@hookspec
def severity_support(p: Any) -> tuple[Array, Array]:
    """The smallest and the largest possible loss. The first may not be negative."""


@hookspec
def severity_atoms(p: Any) -> Sequence[tuple[Array, Array]]:
    """Pairs (x, P(L = x)) for the values that have a probability of their own."""


@hookspec
def severity_breakpoints(p: Any) -> Sequence[Array]:
    """Points inside the support where the density jumps or has a kink."""


@hookspec
def severity_table(p: Any) -> tuple[Array, Array]:
    """For a severity that takes only listed values: those, rising and distinct, and their chances.

    Both are one-dimensional, whatever the batch. It replaces `severity_atoms` for a long list.
    """


@hookspec
def severity_pieces(p: Any) -> Sequence[object]:
    """For a wrapper: its loss as `pertq.formulas.Piece`s of other severities, lowest first.

    Their chances add up to 1. Every other hook of a severity, the required ones too, then follows
    from the pieces, and the wrapper is computed in batches.
    """


@hookspec
def severity_terms(p: Any) -> Sequence[object]:
    """For a sum: the `Severity`s that are added up, which are independent.

    Every other hook of a severity, the required ones too, then follows from the terms.
    """


@hookspec
def frequency_family() -> object:
    """Required: a `pertq.Family`, with the family's name and parameters."""


@hookspec
def frequency_mgf(s: Array, p: Any) -> Array:
    """Required: M(s) = E[exp(s N)], where s may be complex."""


@hookspec
def frequency_mgf_inverse(value: Array, p: Any) -> Array:
    """The s < 0 with M(s) = value, for P(N = 0) < value < 1."""


@hookspec
def frequency_log_pgf(u: Array, p: Any) -> Array:
    """log E[(1 - u)^N] for complex u, with all its digits when u is tiny. Any branch will do."""


@hookspec
def frequency_panjer_class(p: Any) -> tuple[Array, Array]:
    """(m, c), only for a family with E[(1 - u)^N] = (1 + c m u)^(-1/c).

    m is the mean and c the contagion: 0 for Poisson, 1/r for the negative binomial, -1/n for the
    binomial.
    """


@hookspec
def frequency_cumulants(p: Any) -> tuple[Array, Array, Array]:
    """The mean, the variance and the third central moment of N, each `inf` where it is infinite.

    A count with a heavy tail needs this hook, since its MGF cannot be differentiated at 0.
    """


@hookspec
def frequency_maximum(p: Any) -> Array:
    """The greatest possible count, for a family that has one and is not in the Panjer class."""


@hookspec
def copula_family() -> object:
    """Required: a `pertq.Family`, with the copula's name and parameters.

    Each parameter is one number, but for one named `corr`. Users may give that as a number or as a
    matrix, and hooks always receive a valid correlation matrix, in the order of the cells.
    """


@hookspec
def copula_levels(
    u: Array, given: Array, uniforms: Array, shared: Array, random: "Generator", p: Any
) -> Array:
    """Required: draw every cell's level F_i(Z_i), in years when one cell's level is known.

    `u` is that level and `given` the number of its cell, one of each for a year. `uniforms` has a
    row for each cell and a column for each year, and so has the result; the given cell's own entry
    is ignored. `shared` is one more uniform number for each year, for what its cells have in
    common. These are evenly spread, so they give a narrower interval than the generator `random`,
    which is for a method that needs further numbers.
    """


@hookspec
def copula_extreme(p: Any) -> str | None:
    """Either "independent" or "fully dependent" if these parameters mean just that; else None."""


@hookspec
def copula_most_cells(p: Any) -> int | None:
    """The most cells for which these parameters give a copula; None for any number."""


@hookspec
def distortion_family() -> object:
    """Required: a `pertq.Family`, with the distortion's name and parameters."""


@hookspec
def distortion_g(s: Array, p: Any) -> Array:
    """Required: g(s) for an array of chances in [0, 1]. It rises from g(0) = 0 to g(1) = 1.

    It may jump, and need not be concave. A heavy tail's price depends on its digits for tiny s.
    """


@hookspec
def distortion_breakpoints(p: Any) -> Sequence[Array]:
    """The chances s at which g jumps or has a kink. 0 and 1 need not be listed."""


@hookspec
def register_commands(cli: "click.Group") -> None:
    """Add commands to the `pertq` command line."""
