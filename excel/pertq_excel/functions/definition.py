"""What a cell function is. Hosts, wizards and the reference are all made from `definitions()`."""

import inspect
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any

from pertq import AccuracyWarning, PertqError
from pertq.frontend import remembered, warnings_to
from pertq_excel.functions.cells import FAILURE, failure
from pertq_excel.functions.ranges import Argument, Result, once, spill

_LARGEST_KEPT = 2**16  # bytes; a longer result is that of a batch job
_FAULT = "met a fault in pertq or a plugin"
_REFERENCE = re.compile(rb"#[0-9a-f]{32}")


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
        """Never raises, since Calc would lose the message. A call made lately is not redone."""
        try:
            request = pickle.dumps(given)
        except Exception:  # no cell holds such a thing, as its argument will say
            return self._computed(given)
        key = self.name, blake2b(request).digest()
        if (kept := remembered(key)) is not None:
            again: Result = pickle.loads(kept)  # a copy, which the caller may change
            return again
        result = self._computed(given)
        if _lasts(request, kept := pickle.dumps(result)):
            remembered(key, kept, len(kept))
        return result

    def _computed(self, given: tuple[Any, ...]) -> Result:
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
            return failure(f"{self.name} {_FAULT}: {error!r}")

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


def _lasts(request: bytes, result: bytes) -> bool:
    """Whether a result is worth keeping and will hold.

    A reference is saved each time that it is made, and what failed for lack of one may then work.
    """
    failed = FAILURE.encode() in result
    if len(result) > _LARGEST_KEPT or _FAULT.encode() in result:
        return False
    return not _REFERENCE.search(request * failed + result)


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
