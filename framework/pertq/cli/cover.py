"""`pertq cover`."""

import json
from math import inf

import click

from pertq.cli.method_options import json_option, picture_option
from pertq.cli.quantile import model_from
from pertq.cover import as_tower
from pertq.support.arguments import read_level
from pertq.total_specs import is_total


@click.command("cover")
@click.argument("sev")
@click.argument("freq", default="")
@click.argument("cover", required=False)
@click.option("--alpha", metavar="A", default="0.999", help="Level of the quantiles [0.999].")
@picture_option("Draw the gross, ceded and net exceedance curves")
@json_option
def command(
    sev: str, freq: str, cover: str | None, alpha: str, plot: str | None, as_json: bool
) -> None:
    """Price a COVER: expected loss, premium, and the quantile gross and net.

    SEV is the size of one loss and FREQ the number of losses; in their place may stand the spec of
    a total. COVER is a spec with any of these terms, shown at their defaults; reinstatements lists
    their premium rates. Several specs joined by + are a tower, and each layer is priced.

    \b
      cover(attachment=0, limit=inf, annual_deductible=0, annual_limit=inf,
            share=1, reinstatements=[...])

    \b
    Examples:
      pertq cover "pareto(1.5, 100k)" "poisson(8)" "cover(1m, 4m, reinstatements=[1, 0.5])"
      pertq cover "lognormal(10, 2)" "poisson(30)" "cover(annual_deductible=10m)" --json
    """
    if cover is None:
        if not (freq and is_total(sev)):
            raise click.MissingParameter(
                ctx=click.get_current_context(), param_hint="'COVER'", param_type="argument"
            )
        freq, cover = "", freq
    level, terms, model = read_level(alpha), as_tower(cover), model_from(sev, freq)
    prices = model.price(terms, level)
    if as_json:  # which has no word for infinity
        records = [
            {name: None if x == inf else x for name, x in vars(pricing).items()} | {"alpha": level}
            for pricing in prices
        ]
        click.echo(json.dumps(records if len(terms) > 1 else records[0]))
    else:
        for layer, pricing in zip(terms, prices, strict=True):
            click.echo(f"{layer}\n{pricing}\n" if len(terms) > 1 else pricing)
        click.echo(f"{'level of the quantiles':24}{level}")
    if plot:
        model.plot(level, plot, cover=terms)
