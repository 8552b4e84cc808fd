"""The entry point. Every start of pertq imports this, so it loads nothing more until asked."""

from typing import TYPE_CHECKING

from pertq import hookimpl

if TYPE_CHECKING:
    import click


@hookimpl
def register_commands(cli: "click.Group") -> None:
    from pertq_excel.commands import excel, libreoffice

    cli.add_command(excel)
    cli.add_command(libreoffice)
