"""`pertq calibrate`."""

import json

import click

from pertq.compound import Compound
from pertq.distributions import build
from pertq.fitting.calibration import calibrate
from pertq.support.arguments import amount_text, read_level

_Pairs = tuple[tuple[str, str], ...]


@click.command("calibrate")
@click.option(
    "--scenario",
    nargs=2,
    multiple=True,
    metavar="LOSS YEARS",
    help="A loss above LOSS happens once in YEARS.",
)
@click.option(
    "--percentile", nargs=2, multiple=True, metavar="LEVEL LOSS", help="A percentile of one loss."
)
@click.option("--frequency", metavar="FREQ", help="The number of losses of any size in a year.")
@click.option("--severity", metavar="FAMILY", default="lognormal", show_default=True)
@click.option("--alpha", metavar="A", default="0.999", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print severity, frequency and quantile.")
def command(
    scenario: _Pairs,
    percentile: _Pairs,
    frequency: str | None,
    severity: str,
    alpha: str,
    as_json: bool,
) -> None:
    """Find the severity that meets experts' statements.

    \b
    Examples:
      pertq calibrate --scenario 1m 10 --scenario 8m 100 --frequency "poisson(20)"
      pertq calibrate --percentile 50% 20k --percentile 99% 3m
    """
    level = read_level(alpha)
    found = calibrate(scenario, frequency, severity, percentiles=percentile)
    result: dict[str, str | float] = {"severity": str(found)}
    if frequency is not None:
        result["frequency"] = str(build.frequency(frequency))
        result["quantile"] = Compound(found, frequency).quantile(level)
    if as_json:
        click.echo(json.dumps(result))
        return
    for name, value in result.items():
        text = value if isinstance(value, str) else f"{amount_text(value)} at {level}"
        click.echo(f"{name:10} {text}")
