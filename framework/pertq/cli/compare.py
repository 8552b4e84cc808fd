"""`pertq compare`."""

import json
from typing import Any

import click

from pertq.cli.method_options import model_command
from pertq.cli.quantile import model_from
from pertq.support.arguments import read_level


@model_command("compare")
def command(
    alpha: str, sev: str, freq: str, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Show every method's ALPHA quantile and its error.

    Errors are relative to the verified quantile. A method that does not apply says why. The
    spec of a total may stand in place of SEV and FREQ.

    \b
    Examples:
      pertq compare 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq compare 99.5% "pareto(0.8)" "poisson(20)" --samples 2000000 --seed 7 --json
    """
    level, model = read_level(alpha), model_from(sev, freq)
    table = model.compare(level, **options)
    click.echo(json.dumps([row._asdict() for row in table]) if as_json else table)
    if plot:
        model.plot(level, plot)
