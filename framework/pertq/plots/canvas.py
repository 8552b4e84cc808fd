"""Figures that need no display, and saving them whole or not at all."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pertq.errors import InputError
from pertq.support.arguments import shown
from pertq.support.files import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def new_figure(width: float = 7.0, height: float = 4.2) -> "Figure":
    """An empty figure, sized in inches. It bypasses pyplot, so no backend or window is touched."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError('plots need matplotlib: pip install "pertq[plot]"') from None
    return Figure(figsize=(width, height), layout="constrained")


def axes_for(ax: Any, panels: int, path: Any) -> tuple["Figure", list["Axes"]]:
    """The user's own axes, of which there may be fewer than `panels`, or those of a new figure."""
    if path is not None:
        picture_format(path)
    if ax is None:
        figure = new_figure(1.5 + 4.5 * panels)
        return figure, list(figure.subplots(1, panels, squeeze=False)[0])
    given = list(np.ravel(ax))
    if not (0 < len(given) <= panels and all(hasattr(axes, "semilogy") for axes in given)):
        wanted = "one matplotlib Axes" + " or a pair of them" * (panels > 1)
        raise InputError(f"ax must be {wanted}, not {shown(ax)}")
    return given[0].figure.figure, given  # the first may be a subfigure


def literal(text: object, longest: int = 60) -> str:
    """Users' text as a label: matplotlib would read dollar signs as mathematics."""
    text = " ".join(str(text).split())
    return (text if len(text) <= longest else text[: longest - 3] + "...").replace("$", r"\$")


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for. Call it early, to refuse a bad name at once."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a plot needs a file name, not {shown(path)}")
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"cannot write a plot to {path}: end the name in .png, .svg or .pdf")
    return ending


def save(figure: "Figure", path: str | os.PathLike[str], dpi: float = 110) -> None:
    ending = picture_format(path)
    with write_whole(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=dpi)


def finished(figure: "Figure", path: str | os.PathLike[str] | None) -> "Figure":
    """Saved, if there is a path."""
    if path is not None:
        save(figure, path)
    return figure
