"""The arguments and options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from pertq.plots.canvas import picture_format


def _picture(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        picture_format(path)
    return path


def picture_option(action: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    text = f"{action} to a .png, .svg or .pdf file."
    return click.option("--plot", metavar="FILE", callback=_picture, help=text)


def distortion_option(action: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    text = f'{action} under this distortion, such as "wang(0.25)".'
    return click.option("--distortion", metavar="SPEC", help=text)


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
assets_option = click.option(
    "--assets", metavar="A", help="Under a distortion, the most that can be paid [no limit]."
)
samples_option = click.option("--samples", metavar="N", help="Periods to simulate.")
seed_option = click.option("--seed", metavar="S", help="Seed of a simulation, by default 0.")

_SHARED: list[Callable[[Any], Any]] = [
    click.argument("alpha"),
    click.argument("sev"),
    click.argument("freq", default=""),
    click.option("--step", metavar="H", help="Round losses to this step in panjer."),
    samples_option,
    seed_option,
    picture_option("Draw the error by order and the exceedance curve"),
    json_option,
]


def model_command(name: str) -> Callable[[Callable[..., Any]], click.Command]:
    """A command on one model and one level."""

    def decorate(function: Callable[..., Any]) -> click.Command:
        for parameter in reversed(_SHARED):
            function = parameter(function)
        # Unknown options pass as arguments, so that a negative level gets the message for levels.
        return click.command(name, context_settings={"ignore_unknown_options": True})(function)

    return decorate
