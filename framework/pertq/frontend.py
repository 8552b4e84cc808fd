"""What a front end, such as the spreadsheet functions, needs beyond the names in `pertq`."""

from pertq.distributions.family import Family
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin, registry
from pertq.methods.rows import ModelRows, RowResults
from pertq.support.arguments import MAX_ORDER, read_level, read_number, read_order, shown, tidy
from pertq.support.files import write_whole

__all__ = [
    "MAX_ORDER",
    "Kind",
    "ModelRows",
    "RowResults",
    "failed_plugins",
    "families",
    "find_family",
    "read_level",
    "read_number",
    "read_order",
    "shown",
    "tidy",
    "write_whole",
]


def families() -> list[tuple[Family, Kind]]:
    """The installed families, by kind and then by name."""
    return [(plugin.family, plugin.kind) for plugin in registry().families()]


def find_family(name: str, kind: Kind) -> Family:
    return find_plugin(name, kind).family


def failed_plugins() -> list[tuple[str, str]]:
    """The name and the error of each plugin that failed to load."""
    return list(registry().failures)
