"""`pertq quantile`."""

import json
from math import inf
from typing import Any

import click

from pertq.cli.method_options import model_command
from pertq.cli.terminal import printable, show_notes
from pertq.errors import InputError
from pertq.methods.catalogue import METHODS
from pertq.model import Model, total_of
from pertq.quantiles import model_of
from pertq.results import Estimate
from pertq.support.arguments import FILE_COLUMN, MAX_ORDER, amount_text, read_level, read_order


def model_from(sev: str, freq: str) -> Model:
    """The model of two specs, or of a total's alone. They may name columns of files."""
    if not FILE_COLUMN.search(sev + freq):
        return model_of(sev, freq)
    from pertq.tables.data_files import DataFiles  # the readers would slow every other start

    files = DataFiles()
    model = model_of(files.resolved(sev), files.resolved(freq))
    show_notes(files.notes)
    return model


def _details(model: Model, level: float, quantile: float, options: Any) -> dict[str, Estimate]:
    def ask(question: str, at: float | None = None) -> Estimate:
        return model.estimate(at, of=question, **options)

    return {
        "shortfall": ask("shortfall", level),
        "mean": ask("mean"),
        "standard_deviation": ask("standard_deviation"),
        "skewness": ask("skewness"),
        "limited_mean": ask("limited_mean", quantile),
        "stop_loss": ask("stop_loss", quantile),
    }


def for_json(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has no word for infinity."""
    return {name: None if value == inf else value for name, value in figures.items()}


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
@click.option(
    "--explain", is_flag=True, help="Say how the quantile was found, and give each detail's error."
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
    explain: bool,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the ALPHA quantile of the total loss.

    SEV is the size of one loss and FREQ the number of losses; `pertq plugins` lists the families.
    In their place may stand the spec of a total, such as a portfolio.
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
      pertq quantile 0.999 "net(compound(pareto(1.5, 100k), poisson(8)), cover(1m, 4m))" --explain
    """
    level, gross = read_level(alpha), model_from(sev, freq)
    cover = " + ".join(covers) if covers else None
    model = gross if cover is None else gross.net(cover)
    model = model.largest() if largest else model
    given = {name: value for name, value in options.items() if value is not None}
    if explain and (order is not None or method != "auto" or given):
        raise InputError("--explain is for the verified quantile; leave out the choice of method")
    account = model.explain(level) if explain else None  # first, while all is still to be done
    found = model.estimate(level, None if order is None else read_order(order), method, **options)
    simulated = total_of(model).is_simulated() and found.error > 0
    more = _details(model, level, found.value, given if simulated else {}) if details else {}
    if as_json:
        figures = for_json(vars(found) | {name: each.value for name, each in more.items()})
        figures |= {"errors": for_json({k: each.error for k, each in more.items()})} if more else {}
        click.echo(json.dumps(figures | ({"explanation": account} if account else {})))
    else:
        click.echo(amount_text(found.value))
        for name, each in more.items():
            text = "infinite" if each.value == inf else amount_text(each.value)
            error = f" ± {each.error:.2g}" * ((explain or simulated) and each.value < inf)
            click.echo(f"{name.replace('_', ' '):20}{text}{error}")
        if account:
            click.echo("\n".join(map(printable, account.split("\n"))))
        if simulated or METHODS[method].simulate:  # on standard error: the output stays one number
            click.echo("95% interval {} to {}".format(*map(amount_text, found.interval)), err=True)
    if plot and largest:
        model.plot(level, plot)
    elif plot:
        gross.plot(level, plot, cover=cover)
