"""Panjer's recursion, for one cell at a time."""

from collections.abc import Callable
from functools import partial
from math import ceil, exp, log, log10

import numpy as np

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.errors import AccuracyError
from pertq.methods.cells import Cells
from pertq.methods.lattice.axis import Axis
from pertq.methods.lattice.losses import Losses
from pertq.numerics.arrays import EPS, Array

MAX_POINTS = 500_000  # the work grows with their square
_FIRST_POINTS, _LAST_POINTS = 2_000, 25_000
_AGREEMENT = 2e-4
_RESCALE = 1e150


def quantile(
    cells: Cells, alpha: float, guess: float, step: float | None, report: Callable[[float], None]
) -> tuple[float, float]:
    """With a step, losses are rounded to it, as in the textbooks.

    Without, the step is halved until two answers agree. Each loss is then split between its two
    nearest points to keep its mean, since rounding errors would add up over thousands of losses.
    """
    sev, freq, _ = cells.each[0]
    (mean, contagion), losses = _panjer_class(freq), Losses(cells)
    if 1 - alpha < 1e4 * EPS * (1 + mean):
        raise AccuracyError("rounding errors would swamp so small a tail; lower the level")

    def progress(size: float, point: int) -> None:
        if step is not None:  # only a given step can be slow
            report(min(point / size, 0.999) ** 2)

    def on_lattice(step: float, rounding: bool) -> float:
        size = guess / step
        while size <= MAX_POINTS:
            count = ceil(1.5 * size) + 2
            if rounding:
                tails = sev.sf(step * (np.arange(count) + 0.5))
            else:
                tails = _split(losses, step, count)
            if contagion < 0:
                index = _by_convolution(tails, round(-1 / contagion), -mean * contagion, alpha)
            else:
                index = _by_recursion(tails, mean, contagion, alpha, partial(progress, size))
            if index < count:
                return step * index
            size = count
        raise AccuracyError(
            f"a step of {step:g} needs over {MAX_POINTS:,} points; lengthen it, or leave it out"
        )

    if step is not None:
        return on_lattice(step, rounding=True), np.inf
    chosen = 10.0 ** ceil(log10(guess / _FIRST_POINTS))  # so that round limits lie on the lattice
    while guess / chosen < _FIRST_POINTS:
        chosen /= 2
    value = on_lattice(chosen, rounding=False)
    while True:
        chosen, coarser = chosen / 2, value
        value = on_lattice(chosen, rounding=False)
        error = abs(value - coarser) + chosen / 2
        if error <= _AGREEMENT * value or max(value, guess) / chosen > _LAST_POINTS:
            return value, error


def _split(losses: Losses, step: float, count: int) -> Array:
    """The chance of exceeding each point, for losses that are shared between their nearest two."""
    (masses,) = losses.on(Axis(step, 0, count + 12, width=2))
    return masses[:0:-1].cumsum()[::-1][:count].clip(0, 1)


def _panjer_class(freq: FrequencyKernel) -> tuple[float, float]:
    """The mean m and the c in Var[N] = m + c m². A plugin may be in the class undeclared."""
    declared = freq.panjer_class()
    if declared:
        return float(declared[0]), float(declared[1])
    mean, half_excess = map(float, freq.log_pgf_taylor(np.float64(0), 2))
    contagion = 2 * half_excess / mean**2
    if abs(contagion * mean) < 1e-9:
        contagion = 0.0
    elif contagion < 0:
        contagion = -1 / max(round(-1 / contagion), 1)
    u = np.array([0.03, 0.3, 0.9]) / max(1.0, mean / 100)
    due = -np.log1p(contagion * mean * u) / contagion if contagion else -mean * u
    if not np.allclose(freq.log_pgf(u), due, rtol=1e-7, atol=1e-14):
        raise AccuracyError("needs a Poisson, negative binomial or binomial count; try fft")
    return mean, contagion


def _by_recursion(
    tails: Array, mean: float, contagion: float, alpha: float, reached: Callable[[int], None]
) -> int:
    """The first point at which the distribution function reaches alpha, or the number of points.

    P(Z = 0) underflows from a mean of about 750, so the masses carry a separate scale.
    """
    count, positive = len(tails), float(tails[0])
    log_scale = (
        -np.log1p(contagion * mean * positive) / contagion if contagion else -mean * positive
    )
    masses = -np.diff(tails) * (mean / (1 + contagion * mean * positive))
    # Reversed, so that each step is a product of two contiguous slices.
    plain = contagion * masses[::-1]
    biased = ((1 - contagion) * np.arange(1, count) * masses)[::-1].copy()
    totals, below = np.ones(count), 1.0
    for j in range(1, count):
        if below * exp(log_scale) >= alpha:
            return j - 1
        mass = float(biased[-j:] @ totals[:j]) / j
        if contagion:
            mass += float(plain[-j:] @ totals[:j])
        totals[j], below = mass, below + mass
        if j % 1024 == 0:
            reached(j)
        if below > _RESCALE:
            done = totals[: j + 1]
            done /= below
            done[done < 1 / _RESCALE] = 0.0  # subnormal numbers are slow
            log_scale, below = log_scale + log(below), 1.0
    return count


def _by_convolution(tails: Array, exposures: int, chance: float, alpha: float) -> int:
    """For a binomial count, where the recursion is unstable and at p = 1 divides by zero.

    The same lattice distribution is a convolution power, found by repeated squaring.
    """
    count = len(tails)
    size = 2 ** (2 * count).bit_length()
    one = np.fft.rfft(-np.diff(chance * tails, prepend=1.0), size)
    totals = np.ones(1)
    for digit in f"{exposures:b}":
        totals = np.fft.irfft(np.fft.rfft(totals, size) ** 2)[:count]
        if digit == "1":
            totals = np.fft.irfft(np.fft.rfft(totals, size) * one)[:count]
    return int(np.append(totals.cumsum() >= alpha, True).argmax())
