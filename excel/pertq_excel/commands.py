"""`pertq excel` and `pertq libreoffice`. Each command imports what it needs when it runs."""

import sys
from pathlib import Path

import click

_shared = click.option(
    "--shared", is_flag=True, help="For all users of this machine; needs an administrator."
)


@click.group()
def excel() -> None:
    """Make a workbook with pertq's cell functions, and check the set-up."""


@excel.command()
@click.argument("book", type=click.Path(path_type=Path))
@click.option("--force", is_flag=True, help="Replace BOOK if it exists.")
def new(book: Path, force: bool) -> None:
    """Write a starter workbook: BOOK.xlsm for Excel, or BOOK.xlsx for LibreOffice Calc.

    \b
    Examples:
      pertq excel new capital.xlsm
      pertq excel new capital.xlsx
    """
    from pertq_excel.workbook.book import write_workbook

    path, host = write_workbook(book, force)
    click.echo(f"Wrote {path} for {host.name}. Next:")
    for number, step in enumerate(host.steps, 1):
        click.echo(f"  {number}. {step}")
    if host.name == "Excel" and sys.platform != "win32":
        click.echo(
            "This is not Windows, so the workbook names no Python that Excel can use. Make it on "
            "the machine that runs Excel, or end the name in .xlsx for LibreOffice Calc."
        )


@excel.command()
@click.argument("book", required=False, type=click.Path(path_type=Path))
@click.pass_context
def doctor(context: click.Context, book: Path | None) -> None:
    """Check the set-up, and that of BOOK, and say what to do about each problem."""
    from pertq_excel.excel.doctor import examine

    problems = 0
    for finding in examine(book):
        click.echo(f"{'PROBLEM' if finding.cure else 'ok':8} {finding.fact}")
        if finding.cure:
            click.echo(f"{'':8} To do: {finding.cure}")
            problems += 1
    context.exit(1 if problems else 0)


@excel.command()
def lite() -> None:
    """Print the module to paste into xlwings Lite, for Mac and the web (untested)."""
    from pertq_excel.excel.lite import lite_module

    click.echo(lite_module(), nl=False)


@excel.command()
def functions() -> None:
    """Print the reference of the cell functions, as Markdown."""
    from pertq_excel.reference import reference

    click.echo(reference(), nl=False)


@click.group()
def libreoffice() -> None:
    """Install or remove pertq's cell functions in LibreOffice Calc."""


@libreoffice.command()
@_shared
def install(shared: bool) -> None:
    """Install the add-in, tied to this Python. Close LibreOffice first."""
    from pertq_excel.calc import extension

    extension.install(shared)
    click.echo('Installed. Start Calc and type =PERTQ(0.999; "lognormal(0, 2)"; "poisson(100)")')
    if sys.platform == "linux":
        click.echo("Start it from the desktop: an activated virtual environment breaks its Python.")


@libreoffice.command()
@_shared
def remove(shared: bool) -> None:
    """Remove the add-in. Close LibreOffice first."""
    from pertq_excel.calc import extension

    click.echo("Removed." if extension.remove(shared) else "The add-in was not installed.")
