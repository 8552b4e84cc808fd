"""One plugin module, validated by pluggy and with its hooks bound for direct calls."""

import difflib
import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import pluggy

from pertq import hookspecs
from pertq.distributions.family import Family
from pertq.errors import PluginError

Kind: TypeAlias = Literal["severity", "frequency", "copula", "distortion"]
Hooks: TypeAlias = Mapping[str, Callable[..., Any]]

_REQUIRED: dict[Kind, tuple[str, ...]] = {
    "severity": ("severity_family", "severity_cdf", "severity_pdf"),
    "frequency": ("frequency_family", "frequency_mgf"),
    "copula": ("copula_family", "copula_levels"),
    "distortion": ("distortion_family", "distortion_g"),
}
# Each of these has names of its own: gumbel may be a copula and a loss too.
NAMED_APART: tuple[Kind, ...] = ("copula", "distortion")


@dataclass(frozen=True, eq=False)
class Plugin:
    """A family and its hooks, each callable with the arguments of its specification in order."""

    family: Family
    kind: Kind
    hooks: Hooks
    describe: Callable[[], str]  # late, because reading a package's version costs a millisecond
    rebuild: tuple[Callable[..., "Plugin"], tuple[Any, ...]]
    unnamed: Hashable = None  # for a Python object that no spec can name: what tells it from others
    built_in: bool = False

    @property
    def origin(self) -> str:
        return self.describe()

    @property
    def key(self) -> str:
        return key_of(self.family.name, self.kind)

    def fault(self, hook: str, what: str) -> PluginError:
        return PluginError(f"plugin {self.family.name!r} ({self.origin}): {hook} {what}")

    def __reduce__(self) -> tuple[Callable[..., "Plugin"], tuple[Any, ...]]:
        return self.rebuild


def key_of(name: str, kind: Kind | None) -> str:
    """What two plugins cannot share."""
    return f"{kind} {name.lower()}" if kind in NAMED_APART else name.lower()


class HookBinder:
    """Holds modules against the hook specifications, one at a time."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("pertq")
        self._manager.add_hookspecs(hookspecs)
        self._arguments = {
            name: caller.spec.argnames for name, caller in vars(self._manager.hook).items()
        }

    def bind(self, module: object) -> Hooks:
        try:
            self._manager.register(module)
            implementations = {
                caller.name: caller.get_hookimpls()[0]
                for caller in self._manager.get_hookcallers(module) or ()
            }
        finally:
            if self._manager.is_registered(module):
                self._manager.unregister(module)
        for name in self._arguments.keys() - implementations.keys():
            if inspect.isroutine(getattr(module, name, None)):
                raise PluginError(f"{name} lacks its @hookimpl decorator")
        hooks = {
            name: self._direct(name, implementation)
            for name, implementation in implementations.items()
            if name in self._arguments or not implementation.optionalhook
        }
        if not hooks:
            raise PluginError("it implements no hook; mark each one with @hookimpl")
        return hooks

    def _direct(self, name: str, implementation: pluggy.HookImpl) -> Callable[..., Any]:
        if name not in self._arguments:
            nearest = difflib.get_close_matches(name, self._arguments, n=1, cutoff=0)[0]
            raise PluginError(f"there is no hook {name}; did you mean {nearest}?")
        function, specified = implementation.function, self._arguments[name]
        # pluggy passes by name, and lets a hook omit arguments or give them defaults.
        names = [*implementation.argnames, *implementation.kwargnames]
        if tuple(names) == specified:
            return function
        getters = {n: itemgetter(specified.index(n)) for n in names if n in specified}
        return lambda *args: function(**{n: get(args) for n, get in getters.items()})


def declared_family(hooks: Hooks) -> tuple[Family, Kind] | None:
    """The family that these hooks define, if any."""
    kinds = [kind for kind in _REQUIRED if any(name.startswith(kind) for name in hooks)]
    if not kinds:
        return None
    if len(kinds) > 1:
        raise PluginError(f"it has {' and '.join(kinds)} hooks; a plugin defines one family")
    kind = kinds[0]
    if missing := [name for name in _REQUIRED[kind] if name not in hooks]:
        raise PluginError(f"a {kind} needs the hook {' and '.join(missing)}")
    family = hooks[f"{kind}_family"]()
    if not isinstance(family, Family):
        raise PluginError(f"{kind}_family must return a Family, not {type(family).__name__}")
    if kind in NAMED_APART and family.name.lower() == "contagion":
        raise PluginError("pertq itself uses the name contagion; choose another")
    nests = any(domain.nested for domain in family.parameters.values())
    if kind in NAMED_APART and (family.repeated or nests):
        raise PluginError(f"a {kind}'s parameters are numbers; they cannot be nested or repeated")
    return family, kind
