"""Loss exceedance curves, of one model or of several over each other."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.inspection.display import title_of
from pertq.methods.accuracy import SKETCH
from pertq.methods.blocks import in_blocks
from pertq.methods.catalogue import quantile_by
from pertq.methods.total import Total
from pertq.model import Model, total_of
from pertq.numerics.arrays import quietly
from pertq.plots import canvas
from pertq.support.arguments import read_level, roughly, shown
from pertq.support.html import level_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 120
# Under a copula each point is a simulation of its own, and a line is no finer than 1% anyway.
_SIMULATED_POINTS, _SIMULATED_YEARS = 24, 2**15
_RAREST = 1e-4  # the chance at which a curve without a level ends
_MOST_CURVES = 30


def plot(
    models: Any,
    alpha: float | str | None = None,
    path: str | os.PathLike[str] | None = None,
    ax: Any = None,
) -> "Figure":
    """The loss exceedance curves P(Z > x) of several models, over each other.

    Args:
        models: A dict from labels to models, a list of models, or one. A batch gives a curve for
            each of its members.
        alpha: A level to mark on each curve. Without it the curves end at a chance of 1 in 10,000.
        path: A .png, .svg or .pdf file to save the figure to.
        ax: The matplotlib axes to draw on, in place of a new figure.

    Examples:
        >>> import pertq
        >>> model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
        >>> figure = pertq.plot({"AEP": model, "OEP": model.largest()})
    """
    if isinstance(models, Mapping):
        labelled = list(models.items())
    else:
        labelled = [(None, m) for m in (models if isinstance(models, list | tuple) else [models])]
    if not labelled or not all(isinstance(model, Model) for _, model in labelled):
        raise InputError(f"models must be a model, or a list or dict of them, not {shown(models)}")
    level = None if alpha is None else read_level(alpha)
    figure, (axes,) = canvas.axes_for(ax, 1, path)
    draw_curves(axes, [(title_of(m) if name is None else name, m) for name, m in labelled], level)
    return canvas.finished(figure, path)


@quietly
def draw_curves(axes: "Axes", labelled: list[tuple[Any, Model]], alpha: float | None) -> None:
    if (count := sum(int(np.prod(total_of(m).shape)) for _, m in labelled)) > _MOST_CURVES:
        raise InputError(f"a plot takes at most {_MOST_CURVES} curves, not {count:,}")
    axes.set_title("Loss exceedance curve")
    axes.grid(alpha=0.3)
    for name, model in labelled:
        shape = total_of(model).shape
        for row, index in enumerate(np.ndindex(shape)):
            label = canvas.literal(name) + (f" {list(index)}" if shape else "")
            _draw(axes, total_of(model).flat(shape).take(row), label, alpha)
    losses = np.concatenate([[], *(np.asarray(line.get_xdata(), float) for line in axes.lines)])
    if not (losses > 0).any():
        axes.text(0.5, 0.5, "The total is zero.", ha="center", transform=axes.transAxes)
        return
    if np.nanmax(losses) > 10 * losses[losses > 0].min():
        axes.set_xscale("log", nonpositive="mask")
    axes.set(xlabel="loss x", ylabel="P(loss > x)")
    axes.legend(fontsize="small")


def _draw(axes: "Axes", total: Total, label: str, alpha: float | None) -> None:
    any_loss = total.probability(np.float64(0), True).value
    if any_loss <= 1e-12:
        axes.plot([], [], label=f"{label}: always 0")
        return
    any_loss = np.fmin(any_loss, 1.0)  # a NaN is explained by the quantiles
    rarest = min(_RAREST, any_loss / 100) if alpha is None else min(1 - alpha, any_loss) / 30
    hasty = total.is_simulated()
    first, last = (tail / (1 - tail) for tail in (0.95 * any_loss, max(rarest, 1e-14)))
    # Even steps in the odds lie closer together where the curve turns over.
    odds = np.geomspace(first, last, _SIMULATED_POINTS if hasty else _POINTS)
    tails = odds / (1 + odds)
    sketched = total.simulated_with(samples=_SIMULATED_YEARS) if hasty else total
    losses = in_blocks(lambda z, a: z.quantile(a, SKETCH), sketched, tails.shape, 1 - tails)
    if np.isnan(losses.value).all():
        raise AccuracyError(f"{label}: {losses.problems[0]}")
    # A legend passes over labels that begin with an underscore.
    (line,) = axes.semilogy(losses.value, tails, label=" " * label.startswith("_") + label)
    if alpha is not None:
        marked = quantile_by("auto", None, total, (), np.float64(alpha))
        if np.isnan(marked.value):
            raise AccuracyError(f"{label}: {marked.problems[0]}")
        text = f"{level_text(alpha)}: {roughly(marked.value)}"
        axes.plot(marked.value, 1 - alpha, "o", color=line.get_color(), label=text)
