"""What a front end, such as the spreadsheet functions, needs beyond the names in `pertq`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pertq.columns.net_rows import NetRows
from pertq.columns.rows import ModelRows, RowResults
from pertq.distributions.dependence import Dependence, spec_of
from pertq.distributions.distribution import Distribution, Kernel, kernel_of
from pertq.distributions.family import Family
from pertq.distributions.list_text import saved_list, whole_list
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin, registry
from pertq.numerics.arrays import Array
from pertq.support.arguments import MAX_ORDER, read_level, read_number, read_order, shown, tidy
from pertq.support.doubts import warnings_to
from pertq.support.files import check_unlocked, write_whole

__all__ = [
    "MAX_ORDER",
    "Kind",
    "ModelRows",
    "NetRows",
    "RowResults",
    "check_unlocked",
    "failed_plugins",
    "families",
    "find_family",
    "read_level",
    "read_number",
    "read_order",
    "shown",
    "spec_within",
    "tidy",
    "warnings_to",
    "write_whole",
]


def families() -> list[tuple[Family, Kind]]:
    """The installed families, by kind and then by name."""
    return [(plugin.family, plugin.kind) for plugin in registry().families()]


def find_family(name: str, kind: Kind) -> Family:
    """The family of that name. If there is none, `InputError` suggests the nearest."""
    return find_plugin(name, kind).family


def failed_plugins() -> list[tuple[str, str]]:
    """The name and the error of each plugin that failed to load."""
    return list(registry().failures)


def spec_within(distribution: Distribution[Any] | Dependence, longest: int) -> str:
    """Its spec. If that is over `longest` characters, its lists are saved and referred to."""
    write: Callable[[Callable[[Array], str]], str]
    if isinstance(distribution, Dependence):
        write = partial(spec_of, distribution)
    else:
        kernel: Kernel = kernel_of(distribution)
        write = kernel.spec
    spec = write(lambda values: whole_list(values[:longest]))  # more would not fit anyway
    return spec if len(spec) <= longest else write(saved_list)
