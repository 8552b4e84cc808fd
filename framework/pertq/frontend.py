"""What a front end, such as the spreadsheet functions, needs beyond the names in `pertq`."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from pertq.columns.net_rows import NetRows
from pertq.columns.recent_models import recent_model
from pertq.columns.rows import ModelRows, RowResults
from pertq.distributions.dependence import Dependence, named_spec_of
from pertq.distributions.distribution import Distribution, Kernel, kernel_of
from pertq.distributions.family import Family
from pertq.distributions.list_text import saved_list, whole_list
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin, registry, when_changed
from pertq.model import Model
from pertq.numerics.arrays import Array
from pertq.periods import gross_and_net
from pertq.sharing import cell_names
from pertq.structure import written
from pertq.support import stored_specs
from pertq.support.arguments import MAX_ORDER, read_level, read_number, read_order, shown, tidy
from pertq.support.doubts import warnings_to
from pertq.support.files import check_unlocked, write_whole
from pertq.support.recent import Recent

__all__ = [
    "MAX_ORDER",
    "Kind",
    "ModelRows",
    "NetRows",
    "RowResults",
    "cell_names",
    "check_unlocked",
    "failed_plugins",
    "families",
    "find_family",
    "gross_and_net",
    "read_level",
    "read_number",
    "read_order",
    "recent_model",
    "remembered",
    "shown",
    "spec_within",
    "tidy",
    "warnings_to",
    "write_whole",
]

_results: Recent[Any] = Recent(most=50_000, room=2**26)
when_changed.append(_results.clear)


def families() -> list[tuple[Family, Kind]]:
    """The installed families, by kind and then by name."""
    return [(plugin.family, plugin.kind) for plugin in registry().families()]


def find_family(name: str, kind: Kind) -> Family:
    """The family of that name. If there is none, `InputError` suggests the nearest."""
    return find_plugin(name, kind).family


def failed_plugins() -> list[tuple[str, str]]:
    """The name and the error of each plugin that failed to load."""
    return list(registry().failures)


def spec_within(distribution: Distribution[Any] | Dependence | Model, longest: int) -> str:
    """The spec of a distribution, a dependence or a model, in at most `longest` characters.

    If it is longer, its lists are saved and referred to; if it still is, so is the spec itself.
    """
    write: Callable[[Callable[[Array], str]], str]
    if isinstance(distribution, Dependence):
        write = partial(named_spec_of, distribution)
    elif isinstance(distribution, Distribution):
        kernel: Kernel = kernel_of(distribution)
        write = kernel.spec
    else:
        write = partial(written, distribution)
    spec = write(lambda values: whole_list(values[:longest]))  # more would not fit anyway
    if len(spec) > longest:
        spec = write(saved_list)
    return spec if len(spec) <= longest else stored_specs.save(spec)


def remembered(key: Hashable, result: Any = None, size: int = 0) -> Any:
    """The result that was last given for this key, or None. Give a `result` to have it kept.

    Recent results are kept up to 64 MB of their `size`, and until the families change.
    """
    if result is not None:
        _results.put(key, result, size)
    return _results.get(key)
