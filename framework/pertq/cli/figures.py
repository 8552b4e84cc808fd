"""`pertq figures`."""

from pathlib import Path

import click

from pertq.errors import InputError
from pertq.plots import canvas
from pertq.plots.paper import FIGURES


@click.command("figures")
@click.argument("folder", default="figures", type=click.Path(path_type=Path))
@click.option("--format", "ending", type=click.Choice(canvas.FORMATS), default="png")
@click.option("--only", type=click.Choice(list(FIGURES)), multiple=True, help="Draw just this one.")
def command(folder: Path, ending: str, only: tuple[str, ...]) -> None:
    """Redraw the paper's experiments against exact quantiles.

    The pictures go to FOLDER, by default `figures`, and replace those of the same names.

    \b
    Examples:
      pertq figures
      pertq figures report/pictures --format pdf --only levy
    """
    canvas.new_figure()  # without matplotlib, stop before making a folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    for name in only or FIGURES:
        path = folder / f"{name}.{ending}"
        canvas.save(FIGURES[name](), path)
        click.echo(path)
