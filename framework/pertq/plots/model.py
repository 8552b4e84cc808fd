"""Pictures of one model: the error of the series by order, and the loss exceedance curve."""

import os
from typing import TYPE_CHECKING

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import verified
from pertq.methods.blocks import in_blocks
from pertq.methods.catalogue import cells_of
from pertq.methods.cells import Cells
from pertq.methods.truncation import truncated_series
from pertq.model import Model, total_of
from pertq.numerics.arrays import EPS, Array, quietly
from pertq.plots import canvas
from pertq.support.arguments import amount_text, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LAST_ORDER = 10


def plot(model: Model, alpha: Array, path: str | os.PathLike[str] | None, kind: str) -> "Figure":
    cells = cells_of(total_of(model), "plot")
    kinds = {"orders": [_orders], "exceedance": [_exceedance], "both": [_orders, _exceedance]}
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"unknown kind of plot {shown(kind)}; choose from {', '.join(kinds)}")
    if path is not None:
        canvas.picture_format(path)
    figure = canvas.new_figure(1.5 + 4.5 * len(kinds[kind]))
    truth = in_blocks(verified.quantile, cells, (), alpha)
    if truth.problems:
        raise AccuracyError(truth.problems[0])
    for axes, draw in zip(
        figure.subplots(1, len(kinds[kind]), squeeze=False)[0], kinds[kind], strict=True
    ):
        axes.grid(alpha=0.3)
        draw(axes, cells, alpha, truth.value, truth.error)
    sev, freq, _ = cells.each[0]
    figure.suptitle(
        f"{sev} × {freq}" if len(cells.each) == 1 else f"{len(cells.each)} cells", wrap=True
    )
    if path is not None:
        canvas.save(figure, path)
    return figure


def draw_errors(axes: "Axes", x: Array, errors: Array, label: str | None, colour: str) -> None:
    """Sizes of errors on a log scale. A marker is filled above the true value and hollow below."""
    sizes = np.maximum(abs(errors), EPS)
    axes.semilogy(x, sizes, color=colour, linewidth=1.2, label=label)
    for side, face in ((errors >= 0, colour), (errors < 0, "white")):
        axes.plot(x[side], sizes[side], "o", markersize=3.5, color=colour, markerfacecolor=face)


def shade_unresolved(axes: "Axes", x: Array, resolution: Array) -> None:
    """Grey out errors that are smaller than that of the verified quantile itself."""
    low, high = axes.get_ylim()
    axes.fill_between(x, low, np.maximum(resolution, low), color="0.88", linewidth=0)
    axes.set_ylim(low, high)


def _say(axes: "Axes", text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


@quietly
def _orders(axes: "Axes", cells: Cells, alpha: Array, quantile: float, error: float) -> None:
    axes.set_title(f"Error of the series at {100 * alpha:.12g}%")
    sums = []
    for order in range(_LAST_ORDER + 1):
        try:
            sums.append(truncated_series(cells, alpha, order, False).value)
        except AccuracyError:  # a plugin's density cannot be differentiated any further
            break
    errors = np.array(sums) / quantile - 1
    if not np.isfinite(errors).any():
        _say(axes, "The series does not apply:\nthe largest loss sits on an atom, or at zero.")
        return
    orders = np.arange(len(errors))
    draw_errors(axes, orders, errors, None, "C0")
    shade_unresolved(axes, orders, error / quantile + 0 * orders)
    axes.set(xlabel="order (filled: too high, hollow: too low)", ylabel="relative error")


@quietly
def _exceedance(axes: "Axes", cells: Cells, alpha: Array, quantile: float, error: float) -> None:
    axes.set_title("Loss exceedance curve")
    any_loss = verified.probability(cells, np.float64(0), above=True).value
    if not any_loss > 1e-12:
        _say(axes, "The total is zero.")
        return
    tails = np.geomspace(0.9 * any_loss, max(min(1 - alpha, any_loss) / 30, 1e-14), 40)
    losses = in_blocks(verified.quantile, cells, tails.shape, 1 - tails).value
    axes.semilogy(losses, tails, label="verified")
    axes.plot(quantile, 1 - alpha, "o", label=f"{100 * alpha:.12g}%: {amount_text(quantile)}")
    if quantile > 0 and np.fmax.reduce(losses) > 10 * np.fmin.reduce(losses):
        axes.set_xscale("log")
    axes.set(xlabel="total loss x", ylabel="P(total > x)")
    axes.legend()
