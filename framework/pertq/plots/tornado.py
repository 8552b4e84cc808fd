"""The parameters that move a quantile most, as a tornado chart."""

import os
from typing import TYPE_CHECKING, Any

from pertq.inspection.sensitivities import Sensitivities
from pertq.plots import canvas
from pertq.support.html import level_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15


def tornado(found: Sensitivities, path: str | os.PathLike[str] | None, ax: Any) -> "Figure":
    figure, (axes,) = canvas.axes_for(ax, 1, path)
    largest = sorted(found.elasticities.items(), key=lambda item: -abs(item[1]))[:_MOST_BARS]
    places = range(len(largest))
    for sign, label in ((1, "parameter +1%"), (-1, "parameter −1%")):
        axes.barh(places, [sign * elasticity for _, elasticity in largest], label=label)
    axes.set_yticks(places, [canvas.literal(name) for name, _ in largest])
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set(ylim=(len(largest), -1), xlabel="change in the quantile, %")
    axes.set_title(f"Sensitivities at {level_text(found.alpha)}")
    axes.legend(loc="lower right")
    return canvas.finished(figure, path)
