"""`pertq excel` and `pertq libreoffice`. Each command imports what it needs when it runs."""

import sys
from pathlib import Path

import click

_shared = click.option(
    "--shared", is_flag=True, help="For all users of this machine; needs an administrator."
)
_folder = click.option(
    "--folder", type=click.Path(path_type=Path), help="Use this folder, not Excel's XLSTART."
)


@click.group()
def excel() -> None:
    """Make a workbook or an add-in with pertq's cell functions, and check the set-up."""


@excel.command()
@click.argument("book", type=click.Path(path_type=Path))
@click.option("--force", is_flag=True, help="Replace BOOK if it exists.")
@click.option("--by-import", is_flag=True, help="Leave the functions for xlwings to import.")
def new(book: Path, force: bool, by_import: bool) -> None:
    """Write a starter workbook: BOOK.xlsm for Excel, or BOOK.xlsx for LibreOffice Calc.

    \b
    Examples:
      pertq excel new capital.xlsm
      pertq excel new capital.xlsx
    """
    from pertq_excel.excel.project import INSTALL
    from pertq_excel.workbook.book import write_workbook
    from pertq_excel.workbook.hosts import CALC, EXCEL_BY_IMPORT

    path, host = write_workbook(book, force, by_import)
    click.echo(f"Wrote {path} for {host.name}. Next:")
    for number, step in enumerate(host.steps, 1):
        click.echo(f"  {number}. {step}")
    if host is EXCEL_BY_IMPORT and not by_import:
        click.echo(f"For a workbook that needs no import, {INSTALL}")
    if host is CALC:
        click.echo("Excel cannot calculate this workbook. For Excel, end the name in .xlsm.")
    else:
        _warn_of_this_python()


def _warn_of_this_python() -> None:
    from pertq_excel.excel import windows

    if not windows.on_windows():
        click.echo(
            "This is not Windows, so the file names no Python that Excel can use. Run `pertq excel "
            "install` on the machine that has Excel; for LibreOffice Calc, make an .xlsx."
        )
        return
    for finding in windows.python():
        if finding.cure:
            click.echo(f"But {finding.fact}. To do: {finding.cure}")


@excel.command("install")
@_folder
def install_addin(folder: Path | None) -> None:
    """Give every workbook the functions, by an add-in tied to this Python. Close Excel first."""
    from pertq_excel.excel import addin

    click.echo(f"Wrote {addin.install(folder)}.")
    if folder:
        click.echo("Add it in Excel under File > Options > Add-ins > Go > Browse.")
        click.echo("Workbooks will store that path; a colleague's own add-in takes over from it.")
    click.echo('Start Excel and type =PERTQ(0.999, "lognormal(0, 2)", "poisson(100)")')
    _warn_of_this_python()


@excel.command("remove")
@_folder
def remove_addin(folder: Path | None) -> None:
    """Remove the add-in. Close Excel first."""
    from pertq_excel.excel import addin

    click.echo("Removed." if addin.remove(folder) else "The add-in was not installed.")


@excel.command("repair")
@click.argument("book", type=click.Path(path_type=Path))
def repair_workbook(book: Path) -> None:
    """Tie BOOK.xlsm to this Python and bring its functions up to date. Close it first."""
    from pertq_excel.excel.repair import repair

    click.echo(f"Repaired {book}. What it was is kept as {repair(book).name}.")
    click.echo("Open it, click Enable Content and press Ctrl+Alt+F9.")
    _warn_of_this_python()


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
