"""Finding plugins through entry points, and families by name."""

import difflib
import threading
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pertq.distributions.plugin import HookBinder, Kind, Plugin, declared_family
from pertq.errors import InputError, PertqError, PluginError


class Registry:
    """The installed plugins. One that fails is recorded in `failures` and harms no other."""

    def __init__(self) -> None:
        self._binder = HookBinder()
        self._claims: dict[str, list[Plugin]] = {}
        self.failures: list[tuple[str, str]] = []
        self.command_hooks: list[tuple[str, Callable[..., Any]]] = []

    def load_entry_points(self) -> None:
        for entry in entry_points(group="pertq"):
            self.add(entry.name, entry.load, partial(_package_of, entry))

    def add(self, name: str, load: Callable[[], object], describe: Callable[[], str]) -> None:
        try:
            hooks = self._binder.bind(load())
            declared = declared_family(hooks)
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, PertqError) else f"{type(error).__name__}: {error}"
            self.failures.append((name, " ".join(f"{cause} ({describe()})".split())))
            return
        if "register_commands" in hooks:
            self.command_hooks.append((name, hooks["register_commands"]))
        if declared:
            family, kind = declared
            plugin = Plugin(family, kind, hooks, describe, (find_plugin, (family.name, kind)))
            self._claims.setdefault(family.name.lower(), []).append(plugin)

    def families(self) -> list[Plugin]:
        """Severities, then frequencies, by name. A name claimed twice appears twice."""
        plugins = [plugin for claims in self._claims.values() for plugin in claims]
        return sorted(plugins, key=lambda plugin: (plugin.kind != "severity", plugin.family.name))

    def find(self, name: str, kind: Kind | None = None) -> Plugin:
        claims = self._claims.get(name.lower(), [])
        if len(claims) > 1:
            rivals = " and ".join(plugin.origin for plugin in claims)
            raise PluginError(f"the name {name!r} is claimed by {rivals}; uninstall or rename one")
        if not claims:
            raise self._unknown(name, kind)
        if kind and claims[0].kind != kind:
            raise InputError(
                f"{kind}: {name} is a {claims[0].kind}, not a {kind}; "
                "are severity and frequency swapped?"
            )
        return claims[0]

    def _unknown(self, name: str, kind: Kind | None) -> InputError:
        for failed, error in self.failures:
            if failed.lower() == name.lower():
                return PluginError(f"plugin {failed!r} failed to load: {error}")
        known = [p.family.name for p in self.families() if kind in (None, p.kind)]
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        cure = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
        if self.failures:
            failed = ", ".join(repr(failed) for failed, _ in self.failures)
            cure += f" (plugin {failed} failed to load: see `pertq plugins`)"
        return InputError(f"unknown {kind or 'family'} {name[:40]!r}; {cure}")


def _package_of(entry: EntryPoint) -> str:
    package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "no package"
    return f"{package}, {entry.value}"


_loading = threading.RLock()
_started: list[Registry] = []


def registry() -> Registry:
    """The plugins of this environment, loaded on first use."""
    with _loading:
        if not _started:
            # Published before it is filled, since a plugin may build a severity as it imports.
            _started.append(Registry())
            _started[0].load_entry_points()
        return _started[0]


def find_plugin(name: str, kind: Kind | None = None) -> Plugin:
    if name[:6].lower() == "scipy." and kind != "frequency":
        return _scipy_plugin(name[6:].lower())
    return registry().find(name, kind)


@cache
def _scipy_plugin(name: str) -> Plugin:
    from pertq.distributions.from_scipy import plugin_named

    return plugin_named(name)
