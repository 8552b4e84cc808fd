"""What a cell function is. Hosts, wizards and the reference are all made from `definitions()`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pertq import AccuracyWarning, PertqError
from pertq.frontend import warnings_to
from pertq_excel.functions.cells import failure
from pertq_excel.functions.ranges import Argument, Result, once, spill


@dataclass(frozen=True)
class Definition:
    name: str
    summary: str  # for the function wizard
    details: str  # for the reference
    arguments: tuple[Argument, ...]
    example: tuple[Any, ...]
    spills: bool
    compute: Callable[..., Any]

    @property
    def signature(self) -> inspect.Signature:
        """Without annotations, which xlwings would take for converters."""
        return inspect.Signature([_parameter(argument) for argument in self.arguments])

    def call(self, *given: Any) -> Result:
        """Never raises, since Calc would lose the message."""
        arguments = [argument for argument in self.arguments if not argument.repeated]
        for position in range(1, len(given) - len(arguments) + 1):
            last = self.arguments[-1]
            arguments.append(replace(last, name=f"{last.name.removesuffix('s')} {position}"))
        given += (None,) * (len(arguments) - len(given))
        try:
            with warnings_to(_in_place_of_the_result):
                return (spill if self.spills else once)(self.compute, arguments, given)
        except (PertqError, AccuracyWarning) as error:
            return failure(error)
        except Exception as error:
            return failure(f"{self.name} met a fault in pertq or a plugin: {error!r}")

    def as_function(
        self, module: str, finish: Callable[[Result], Result] = lambda result: result
    ) -> Callable[..., Result]:
        """A new function each time, since xlwings marks the one it is given."""
        signature = self.signature

        def function(*args, **kwargs):  # type: ignore[no-untyped-def]
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            return finish(self.call(*bound.args))

        function.__name__ = function.__qualname__ = self.name
        function.__module__, function.__doc__ = module, self.summary
        function.__signature__ = signature  # type: ignore[attr-defined]
        return function


def _in_place_of_the_result(warning: str) -> None:
    """A cell cannot show a number together with a warning."""
    raise AccuracyWarning(warning)


def _parameter(argument: Argument) -> inspect.Parameter:
    if argument.repeated:
        return inspect.Parameter(argument.name, inspect.Parameter.VAR_POSITIONAL)
    default = None if argument.optional else inspect.Parameter.empty
    return inspect.Parameter(
        argument.name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=default
    )


DEFINED: dict[str, Definition] = {}


def cell_function(
    *arguments: Argument, example: tuple[Any, ...], spills: bool = True
) -> Callable[[Callable[..., Any]], Callable[..., Result]]:
    """Define a cell function for every host. The docstring's first paragraph goes in the wizard.

    The body of one that `spills` gets a list for each argument and returns a list of results.
    Otherwise it gets single values and returns rows.
    """

    def define(compute: Callable[..., Any]) -> Callable[..., Result]:
        first, _, details = inspect.cleandoc(compute.__doc__ or "").partition("\n\n")
        name, summary = compute.__name__, " ".join(first.split())
        DEFINED[name] = Definition(name, summary, details, arguments, example, spills, compute)
        return DEFINED[name].as_function(compute.__module__)

    return define
