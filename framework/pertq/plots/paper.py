"""The paper's figures, redrawn, and a map of where order 3 can be trusted."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pertq.plots import canvas, experiments
from pertq.plots.experiments import COUNT, TAIL, Panel
from pertq.plots.model import draw_errors, shade_unresolved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGNS = "relative error (filled: too high, hollow: too low)"
_RIVALS = {"omey-willekens": "black", "omey-willekens-explicit": "C3"}
_ORDER_COLOURS = ("C7", "C1", "C2", "C0", "C4", "C5")


def _grid(title: str, rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    figure = canvas.new_figure(1 + 3.2 * max(columns, 2.5), 1 + 2.6 * rows)
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _convergence() -> "Figure":
    figure, all_axes = _grid("Lognormal losses with σ = 2.5, N = 100", 1, 3)
    for axes, panel in zip(all_axes, experiments.convergence(), strict=True):
        errors = panel.model.series(panel.alpha, 20).sums / panel.truth()[0] - 1
        draw_errors(axes, np.arange(len(errors)), errors, None, "C0")
        axes.set(title=panel.title, xlabel=panel.axis, xticks=range(0, 21, 5), ylim=(3e-6, 10))
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel(_SIGNS.replace(" (", "\n("))
    return figure


def _against_rivals(title: str, experiment: Callable[[], list[Panel]], orders: int = 3) -> "Figure":
    panels = experiment()
    figure, all_axes = _grid(title, 2, len(panels) // 2)
    for axes, panel in zip(all_axes, panels, strict=True):
        truth, error = panel.truth()
        for method, colour in _RIVALS.items():
            draw_errors(axes, panel.x, panel.values(method)[0] / truth - 1, method, colour)
        for order, colour in enumerate(_ORDER_COLOURS[: orders + 1]):
            errors = panel.values("perturbative", order)[0] / truth - 1
            draw_errors(axes, panel.x, errors, f"order {order}", colour)
        shade_unresolved(axes, panel.x, error / truth)
        axes.set(title=panel.title, xlabel=panel.axis)
        axes.grid(alpha=0.3)
        if panel.axis in (TAIL, COUNT, "N"):
            axes.set_xscale("log")
        if panel.axis in (TAIL, "a"):  # levels rise, and tails grow heavier, to the right
            axes.invert_xaxis()
    figure.supylabel(_SIGNS, fontsize="medium")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _trust() -> "Figure":
    figure, all_axes = _grid("Relative error of order 3, with a Poisson count", 2, 2)
    from matplotlib import colormaps, colors

    bounds = [1e-4, 1e-3, 1e-2, 5e-2]
    palette = colormaps["RdYlBu_r"]
    norm = colors.BoundaryNorm(bounds, palette.N, extend="both")
    for axes, (panel, means) in zip(all_axes, experiments.trust(), strict=True):
        errors = abs(panel.values("perturbative", 3)[0] / panel.truth()[0] - 1)
        mesh = axes.pcolormesh(panel.x, np.log10(means), errors, cmap=palette, norm=norm)
        axes.set(title=panel.title, xlabel=panel.axis, ylabel=COUNT)
        axes.set_yticks(range(5), [f"{10**k:,}" for k in range(5)])
    bar = figure.colorbar(mesh, ax=all_axes, shrink=0.7)
    bar.set_ticks(bounds, labels=[f"{100 * bound:g}%" for bound in bounds])
    return figure


FIGURES: dict[str, Callable[[], "Figure"]] = {
    "convergence": _convergence,
    "levy": partial(
        _against_rivals, "Lévy losses; both Omey–Willekens forms coincide", experiments.levy, 5
    ),
    "lognormal": partial(
        _against_rivals, "Lognormal losses, a Poisson count", experiments.lognormal
    ),
    "pareto-finite-mean": partial(
        _against_rivals, "Pareto losses with a > 1, a Poisson count", experiments.pareto_finite_mean
    ),
    "pareto-infinite-mean": partial(
        _against_rivals,
        "Pareto losses with a ≤ 1, a Poisson count",
        experiments.pareto_infinite_mean,
    ),
    "order-3-map": _trust,
}
