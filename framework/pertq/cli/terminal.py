"""What the commands that read tables share: options, notes, readable tables and progress."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from pertq.arguments import amount_text

_PATIENCE = 1.0  # seconds before a run counts as long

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


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yields report(done, count). A bar appears on a terminal once the run proves long."""
    start = time.monotonic()
    bars: list[tuple[Any, Any]] = []
    with ExitStack() as stack:

        def report(done: int, count: int) -> None:
            if not bars and sys.stderr.isatty() and time.monotonic() - start > _PATIENCE:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bars.append((stack.enter_context(bar), bar.add_task("rows", total=count)))
            for bar, task in bars:
                bar.update(task, completed=done)

        yield report
