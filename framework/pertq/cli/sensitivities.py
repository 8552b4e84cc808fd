"""`pertq sensitivities`."""

import json

import click

from pertq.cli.method_options import json_option, picture_option
from pertq.cli.quantile import model_from
from pertq.support.arguments import read_level


# Unknown options pass as arguments, so that a negative level gets the message for levels.
@click.command("sensitivities", context_settings={"ignore_unknown_options": True})
@click.argument("alpha")
@click.argument("sev")
@click.argument("freq")
@picture_option("Draw a tornado chart")
@json_option
def command(alpha: str, sev: str, freq: str, plot: str | None, as_json: bool) -> None:
    """Show how the ALPHA quantile answers to each parameter.

    The derivative is the change in the quantile for each unit of the parameter. The elasticity is
    its change in percent when the parameter grows by 1%. For the total of a table of cells, see
    `pertq run --validate`.

    \b
    Examples:
      pertq sensitivities 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq sensitivities 99.5% "layer(pareto(1.2, 20k), limit=5m)" "poisson(12)" --json
    """
    found = model_from(sev, freq).sensitivities(read_level(alpha))
    click.echo(json.dumps([row._asdict() for row in found.rows]) if as_json else found)
    if plot:
        found.plot(plot)
