"""`pertq plugins`: list, start and check plugins."""

from collections import Counter
from itertools import groupby
from pathlib import Path

import click

from pertq.distributions.checks.verdicts import check_named
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import registry
from pertq.distributions.scaffold import write_plugin
from pertq.errors import InputError, PertqError

_HEADINGS = {
    "severity": "Severities",
    "frequency": "Frequencies",
    "copula": "Copulas",
    "distortion": "Distortions",
}


@click.group("plugins", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List the installed families, and any plugin that failed to load."""
    if context.invoked_subcommand:
        return
    plugins = registry().families()
    claims = Counter(plugin.key for plugin in plugins)
    for kind, members in groupby(plugins, lambda plugin: plugin.kind):
        click.secho(_HEADINGS[kind], bold=True)
        for plugin in members:
            family = plugin.family
            click.echo(f"  {click.style(family.signature, bold=True)}  [{plugin.origin}]")
            for line in filter(None, [family.summary, family.example and f"e.g. {family.example}"]):
                click.echo(f"      {line}")
        click.echo()
    if displaced := [name for name, own in registry().built_ins().items() if own not in plugins]:
        click.secho("Built in, but giving way to a plugin of the same name", bold=True)
        for name in displaced:
            holders = [plugin.origin for plugin in plugins if plugin.key == name]
            click.echo(f"  {name}: {' and '.join(holders) or 'a plugin that failed to load'}")
        click.echo()
    if clashes := [name for name, count in claims.items() if count > 1]:
        click.secho("Claimed twice, and unusable until one is uninstalled or renamed", bold=True)
        for name in clashes:
            rivals = [plugin.origin for plugin in plugins if plugin.key == name]
            click.echo(f"  {name}: {' and '.join(rivals)}")
        click.echo()
    if registry().failures:
        click.secho("Failed to load", bold=True)
        for name, error in registry().failures:
            click.echo(f"  {name}: {error}")
        click.echo()
    click.echo("Add a family of your own with `pertq plugins new NAME`.")


@command.command()
@click.argument("name")
@click.option("--frequency", is_flag=True, help="Start a frequency, not a severity.")
@click.option("--copula", is_flag=True, help="Start a copula, not a severity.")
@click.option("--distortion", is_flag=True, help="Start a distortion, not a severity.")
@click.option(
    "--into",
    type=click.Path(path_type=Path),
    default=".",
    help="The folder to write it in; by default the current one.",
)
def new(name: str, frequency: bool, copula: bool, distortion: bool, into: Path) -> None:
    """Write pertq-NAME, an installable plugin package with tests."""
    flags: dict[Kind, bool] = {"frequency": frequency, "copula": copula, "distortion": distortion}
    kinds = [kind for kind, given in flags.items() if given]
    if len(kinds) > 1:
        raise InputError(f"a plugin defines one family; give --{' or --'.join(kinds)}")
    folder = write_plugin(name, kinds[0] if kinds else "severity", into)
    name = name.lower()
    click.echo(f"Wrote {folder}. Put your formulas in pertq_{name}.py, then:")
    click.echo(f'  python -m pip install -e "{folder.resolve()}[test]"')
    click.echo(f"  pertq plugins check {name}")


@command.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
def check(names: tuple[str, ...]) -> None:
    """Hold a family's hooks against one another, and name any that is wrong.

    NAME is a family, checked at its own example and at a spread of parameters across their
    domains, or a spec such as "gpd(0.9, 1000)".
    """
    wrong = []
    for member, verdicts in [check_named(name) for name in names]:
        click.secho(f"{member}  [{member.plugin.origin}]", bold=True)
        for hook, status, detail in verdicts:
            click.echo(f"  {status:9} {hook}{': ' if detail else ''}{detail}")
            if status == "wrong":
                wrong.append(f"{hook} of {member.plugin.family.name}")
    if wrong:
        raise PertqError(f"mend {' and '.join(wrong)}")
