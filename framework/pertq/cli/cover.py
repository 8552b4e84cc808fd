"""`pertq cover`."""

import json

import click

from pertq.cli.method_options import distortion_option, json_option, picture_option
from pertq.cli.quantile import for_json, model_from
from pertq.cover import as_tower
from pertq.pricing import LOADED, Pricing
from pertq.support.arguments import read_level
from pertq.total_specs import is_total


@click.command("cover")
@click.argument("sev")
@click.argument("freq", default="")
@click.argument("cover", required=False)
@click.option("--alpha", metavar="A", default="0.999", help="Level of the quantiles [0.999].")
@picture_option("Draw the gross, ceded and net exceedance curves")
@json_option
@distortion_option("Add the loaded premium, its margin and its loss ratio")
def command(
    sev: str,
    freq: str,
    cover: str | None,
    alpha: str,
    plot: str | None,
    as_json: bool,
    distortion: str | None,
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
      pertq cover "pareto(1.5, 100k)" "poisson(8)" "cover(1m, 4m)" --distortion "wang(0.25)"
    """
    if cover is None:
        if not (freq and is_total(sev)):
            raise click.MissingParameter(
                ctx=click.get_current_context(), param_hint="'COVER'", param_type="argument"
            )
        freq, cover = "", freq
    level, terms, model = read_level(alpha), as_tower(cover), model_from(sev, freq)
    prices = model.price(terms, level, distortion)
    if as_json:
        records = [_record(pricing, level) for pricing in prices]
        click.echo(json.dumps(records if len(terms) > 1 else records[0]))
    else:
        for layer, pricing in zip(terms, prices, strict=True):
            click.echo(f"{layer}\n{pricing}\n" if len(terms) > 1 else pricing)
        click.echo(f"{'level of the quantiles':24}{level}")
    if plot:
        model.plot(level, plot, cover=terms)


def _record(pricing: Pricing, level: float) -> dict[str, float | None]:
    """The keys that a distortion adds go last, after the level."""
    figures = dict(vars(pricing))
    loaded = {name: figures.pop(name) for name in LOADED if name in figures}
    return for_json(figures | {"alpha": level} | loaded)
