"""Pictures of one model: the error of the series by order, and the loss exceedance curve."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.inspection.display import title_of
from pertq.methods.cells import Cells
from pertq.methods.classical.truncation import truncated_series
from pertq.methods.totals.compound import CompoundSum
from pertq.model import Model, total_of
from pertq.numerics.arrays import EPS, Array, quietly
from pertq.plots import canvas
from pertq.plots.exceedance import draw_curves
from pertq.support.arguments import shown
from pertq.support.html import level_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = ("orders", "exceedance", "both")
_LAST_ORDER = 10


def plot(
    model: Model,
    alpha: Array,
    path: str | os.PathLike[str] | None,
    kind: str,
    ax: Any,
    label: str | None,
) -> "Figure":
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"unknown kind of plot {shown(kind)}; choose from {', '.join(_KINDS)}")
    if kind == "orders" and alpha is None:
        raise InputError("the error of the series needs a level; give alpha")
    cells = _cells_with_series(model)
    if kind == "orders" and cells is None:
        raise InputError("the series applies only to a plain sum of independent cells")
    if kind == "both" and (alpha is None or cells is None or (ax is not None and np.size(ax) == 1)):
        kind = "exceedance"
    figure, panels = canvas.axes_for(ax, 1 + (kind == "both"), path)
    if kind != "exceedance" and cells is not None:
        truth = model.estimate(alpha)
        _orders(panels[0], cells, alpha, truth.value, truth.error)
    if kind != "orders":
        usual = "the total" if ax is None else title_of(model)
        draw_curves(panels[-1], [(usual if label is None else label, model)], alpha)
    if ax is None:
        figure.suptitle(canvas.literal(title_of(model), 200), wrap=True)
    return canvas.finished(figure, path)


def _cells_with_series(model: Model) -> Cells | None:
    total = total_of(model)
    independent = getattr(model, "dependence", None) is None
    return total.cells if isinstance(total, CompoundSum) and independent else None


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
    axes.set_title(f"Error of the series at {level_text(alpha)}")
    axes.grid(alpha=0.3)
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
