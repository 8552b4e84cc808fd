"""What the commands that read tables share: options, notes and readable tables."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import click

from pertq.support.arguments import amount_text

sheet_option = click.option("--sheet", help="The sheet, if several hold such a table.")
encoding_option = click.option("--encoding", help="For text that is neither Unicode nor Western.")


def printable(text: str) -> str:
    """Control characters in a file must not drive the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"pertq: note: {printable(note)}", err=True)


def show_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Columns that are empty throughout are left out, and numbers are never cut or wrapped."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def text(cell: Any) -> Text:
        return Text(amount_text(cell) if isinstance(cell, float) else printable(str(cell)))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    used = [i for i in range(len(header)) if any(row[i] != "" for row in rows)]
    for i in used:
        numeric = any(isinstance(row[i], float) for row in rows)
        justify: Any = "right" if numeric else "left"
        table.add_column(text(header[i]), justify=justify, no_wrap=numeric, overflow="fold")
    for row in rows:
        table.add_row(*(text(row[i]) for i in used))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
