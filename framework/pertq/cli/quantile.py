"""`pertq quantile`."""

import json

import click

from pertq.arguments import MAX_ORDER, amount_text, read_level, read_order
from pertq.compound import Compound


# Unknown options pass as arguments, so that a negative level gets the message for levels.
@click.command("quantile", context_settings={"ignore_unknown_options": True})
@click.argument("alpha")
@click.argument("sev")
@click.argument("freq")
@click.option("--order", metavar="K", help=f"Order K of the series, 0 to {MAX_ORDER}.")
@click.option("--json", "as_json", is_flag=True, help="Print value, error and method as JSON.")
def command(alpha: str, sev: str, freq: str, order: str | None, as_json: bool) -> None:
    """Print the ALPHA quantile of the total loss.

    SEV is the size of one loss and FREQ the number of losses; `pertq plugins` lists the families.
    Without --order the answer is verified.

    \b
    Examples:
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq quantile 99.5% "pareto(1.2, 20000)" "negbin(mean=90, variance=900)" --json
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --order 3
    """
    level = read_level(alpha)
    estimate = Compound(sev, freq).estimate(level, None if order is None else read_order(order))
    click.echo(json.dumps(vars(estimate)) if as_json else amount_text(estimate.value))
