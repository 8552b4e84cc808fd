"""The `pertq` command: finds subcommands as they are needed, and reports errors in one line."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from pertq.distributions.registry import registry
from pertq.errors import AccuracyWarning, InputError, PertqError
from pertq.version import __version__

_COMMANDS = (
    "quantile",
    "compare",
    "sensitivities",
    "cover",
    "mean",
    "curve",
    "run",
    "fit",
    "calibrate",
    "nearest",
    "figures",
    "plugins",
)


class _Commands(click.Group):
    """Imports only the command that runs, which keeps the start short."""

    _plugins_asked = False

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._ask_plugins()
        return [*_COMMANDS, *sorted(self.commands.keys() - set(_COMMANDS))]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            command: click.Command = import_module(f"pertq.cli.{cmd_name}").command
            return command
        self._ask_plugins()
        return super().get_command(ctx, cmd_name)

    def _ask_plugins(self) -> None:
        if self._plugins_asked:
            return
        self._plugins_asked = True
        for name, register in registry().command_hooks:
            try:
                register(self)
            except Exception as error:
                _say("warning", f"plugin {name!r} could not add its commands: {error!r}")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pertq", message="%(prog)s %(version)s")
def cli() -> None:
    """Quantiles of the total of heavy-tailed losses, verified and with nothing to tune.

    \b
    Examples:
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq cover "pareto(1.5, 100k)" "poisson(8)" "cover(attachment=1m, limit=4m)"
      pertq run models.csv -o report.xlsx --total
      pertq fit losses.csv --threshold 10000
      pertq plugins
    """


def _say(label: str, message: object) -> None:
    click.echo(f"pertq: {label}: {' '.join(str(message).splitlines())}", err=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """So that a job that a scheduler stops leaves no scratch file behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 2 for bad input, 1 for any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if getattr(stream, "errors", None) == "strict" and hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console may lack some letters
    try:
        with warnings.catch_warnings(), _termination_as_interrupt():
            warnings.simplefilter("always", AccuracyWarning)
            warnings.showwarning = _show_warning
            status = cli.main(arguments, prog_name="pertq", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        _say("error", error.format_message() + hint)
        return error.exit_code
    except click.Abort:
        _say("error", "interrupted")
        return 130
    except (PertqError, OSError) as error:
        _say("error", error)
        return 2 if isinstance(error, InputError) else 1
    return status if isinstance(status, int) else 0
