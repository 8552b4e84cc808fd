"""`pertq mean`."""

import json
from typing import Any

import click

from pertq.cli.method_options import (
    assets_option,
    distortion_option,
    json_option,
    samples_option,
    seed_option,
)
from pertq.cli.quantile import for_json, model_from
from pertq.cli.terminal import printable
from pertq.distributions.partial_distortion import partial_distortion
from pertq.errors import InputError
from pertq.model import Model, total_of
from pertq.results import Estimate
from pertq.sharing import cell_names
from pertq.support.arguments import amount_text, read_number, shown


@click.command("mean")
@click.argument("sev")
@click.argument("freq", default="")
@distortion_option("Load the mean")
@assets_option
@click.option("--premium", metavar="P", help="Find the distortion's parameter that gives this.")
@click.option("--allocation", is_flag=True, help="Add each cell's part of the distorted mean.")
@click.option(
    "--point",
    "points",
    metavar="TOTAL=VALUE",
    multiple=True,
    help="Take the mean of a function that is straight between these points. Repeat it.",
)
@samples_option
@seed_option
@click.option("--explain", is_flag=True, help="Say how the figure was found, with its error.")
@json_option
def command(
    sev: str,
    freq: str,
    distortion: str | None,
    assets: str | None,
    premium: str | None,
    allocation: bool,
    points: tuple[str, ...],
    explain: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the mean of the total loss, or its price under a distortion.

    SEV is the size of one loss and FREQ the number of losses; in their place may stand the spec of
    a total. With --premium, --distortion names a family, and its parameter is printed.

    \b
    Examples:
      pertq mean "pareto(2.5, 100k)" "poisson(8)" --distortion "wang(0.25)" --assets 20m
      pertq mean "pareto(2.5, 100k)" "poisson(8)" --distortion wang --premium 1.6m --json
      pertq mean "gamma(2, 5)" "poisson(5)" --point 35=40 --point 55=25 --point 65=20
    """
    if distortion is None and (assets is not None or premium is not None or allocation):
        raise InputError('--assets, --premium and --allocation need --distortion, as "wang(0.25)"')
    if distortion is not None and points:
        raise InputError("--point is for a mean without a load; leave out --distortion")
    given = {name: value for name, value in options.items() if value is not None}
    if explain and given:
        raise InputError("--explain is for the usual settings; leave out --samples and --seed")
    most = None if assets is None else read_number(assets, "assets")
    target = None if premium is None else read_number(premium, "premium")
    of = "distorted_mean" if target is None else "implied"
    at: Any = distortion
    if distortion is None:
        of, at = ("mean_of", list(map(_point, points))) if points else ("mean", None)
    model = model_from(sev, freq)
    account = model.explain(at, of=of, assets=most, premium=target) if explain else None
    found = model.estimate(at, of=of, assets=most, premium=target, **given)
    record = for_json(vars(found))
    if target is not None:
        record["distortion"] = at = str(partial_distortion(at).at(found.value))
    parts = _allocation(model, at, most, given) if allocation else {}
    if as_json:
        if parts:
            record["allocation"] = {name: for_json(vars(part)) for name, part in parts.items()}
        click.echo(json.dumps(record | ({"explanation": account} if account else {})))
        return
    simulated = total_of(model).is_simulated() and found.error > 0
    click.echo(_text(found, False))
    width = max(map(len, parts), default=0)
    for name, part in parts.items():
        click.echo(f"{printable(name):{width}}  {_text(part, explain or simulated)}")
    if account:
        click.echo("\n".join(map(printable, account.split("\n"))))
    if simulated:  # on standard error: the output stays one number
        click.echo("95% interval {} to {}".format(*map(amount_text, found.interval)), err=True)


def _point(text: str) -> tuple[float, float]:
    total, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--point takes TOTAL=VALUE, such as 35=40, not {shown(text)}")
    return read_number(total, "a point's total"), read_number(value, "a point's value")


def _allocation(
    model: Model, distortion: str, assets: float | None, options: Any
) -> dict[str, Estimate]:
    found = model.estimate(distortion, of="allocation", assets=assets, **options)
    parts = map(Estimate, found.value.tolist(), found.error.tolist(), found.method.tolist())
    return dict(zip(cell_names(model), parts, strict=True))


def _text(found: Estimate, with_error: bool) -> str:
    if found.value == float("inf"):
        return "infinite"
    return amount_text(found.value) + f" ± {found.error:.2g}" * with_error
