"""`pertq plugins`."""

import click

from pertq.distributions.registry import registry


@click.group("plugins", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List the installed families, and any plugin that failed to load."""
    if context.invoked_subcommand:
        return
    for plugin in registry().families():
        click.echo(f"{plugin.kind:10} {plugin.family.signature}  [{plugin.origin}]")
    for name, error in registry().failures:
        click.echo(f"failed     {name}: {error}")
