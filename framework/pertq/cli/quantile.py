"""`pertq quantile`."""

import json
from math import inf
from typing import Any

import click

from pertq.cli.method_options import model_command
from pertq.cli.terminal import show_notes
from pertq.compound import Compound
from pertq.methods.catalogue import METHODS
from pertq.model import Model
from pertq.support.arguments import FILE_COLUMN, MAX_ORDER, amount_text, read_level, read_order


def model_from(sev: str, freq: str) -> Compound:
    """The model of two specs, which may name columns of files."""
    if not FILE_COLUMN.search(sev + freq):
        return Compound(sev, freq)
    from pertq.tables.data_files import DataFiles  # the readers would slow every other start

    files = DataFiles()
    model = Compound(files.resolved(sev), files.resolved(freq))
    show_notes(files.notes)
    return model


def _details(model: Model, level: float, quantile: float) -> dict[str, float]:
    return {
        "shortfall": model.shortfall(level),
        "mean": model.mean(),
        "standard_deviation": model.variance() ** 0.5,
        "skewness": model.skewness(),
        "limited_mean": model.limited_mean(quantile),
        "stop_loss": model.stop_loss(quantile),
    }


@model_command("quantile")
@click.option(
    "--order", metavar="K", help=f"Order K of the series, 0 to {MAX_ORDER}, or of --method."
)
@click.option("--method", metavar="NAME", default="auto", help=f"One of {', '.join(METHODS)}.")
@click.option("--largest", is_flag=True, help="Take the largest single loss in place of the total.")
@click.option(
    "--details",
    is_flag=True,
    help="Add the shortfall, the moments, and the limited mean and stop-loss at the quantile.",
)
@click.option(
    "--cover",
    "covers",
    metavar="SPEC",
    multiple=True,
    help="Give the figures net of this cover. Repeat it for a tower on the same losses.",
)
def command(
    alpha: str,
    sev: str,
    freq: str,
    order: str | None,
    method: str,
    largest: bool,
    details: bool,
    covers: tuple[str, ...],
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the ALPHA quantile of the total loss.

    SEV is the size of one loss and FREQ the number of losses; `pertq plugins` lists the families.
    Without --order or --method the answer is verified. Net of a cover with both per-loss and
    annual terms it is good to 0.1% or better, and --json states the error.

    \b
    Examples:
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq quantile 99.5% "pareto(1.2, 20000)" "negbin(mean=90, variance=900)" --json
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --order 3 --plot model.png
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --method panjer --step 1
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --cover "cover(1k, 4k)"
      pertq quantile 0.999 "empirical(column('losses.csv', 'amount'))" "poisson(12)"
    """
    level, gross = read_level(alpha), model_from(sev, freq)
    cover = " + ".join(covers) if covers else None
    model = gross if cover is None else gross.net(cover)
    model = model.largest() if largest else model
    found = model.estimate(level, None if order is None else read_order(order), method, **options)
    more = _details(model, level, found.value) if details else {}
    if as_json:
        figures = vars(found) | more
        click.echo(json.dumps({k: None if v == inf else v for k, v in figures.items()}))
    else:
        click.echo(amount_text(found.value))
        for name, value in more.items():
            text = "infinite" if value == inf else amount_text(value)
            click.echo(f"{name.replace('_', ' '):20}{text}")
        if METHODS[method].simulate:  # on standard error, so that the output stays one number
            click.echo("95% interval {} to {}".format(*map(amount_text, found.interval)), err=True)
    if plot and largest:
        model.plot(level, plot)
    elif plot:
        gross.plot(level, plot, cover=cover)
