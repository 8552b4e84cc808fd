"""The gross, ceded and net exceedance curves of a cover, over each other."""

import os
from typing import TYPE_CHECKING, Any

from pertq.cover import as_tower
from pertq.model import Model
from pertq.plots import canvas, exceedance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    model: Model, cover: Any, alpha: float | None, path: str | os.PathLike[str] | None, ax: Any
) -> "Figure":
    """A tower has a ceded curve for each of its layers."""
    tower = as_tower(cover)
    ceded = {
        f"ceded {number}" if len(tower) > 1 else "ceded": model.ceded(layer)
        for number, layer in enumerate(tower, 1)
    }
    figure, (axes,) = canvas.axes_for(ax, 1, path)
    exceedance.plot({"gross": model, **ceded, "net": model.net(tower)}, alpha, ax=axes)
    axes.set_title(canvas.literal(" + ".join(map(str, tower)), 200), fontsize="small", wrap=True)
    return canvas.finished(figure, path)
