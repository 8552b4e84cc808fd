"""Finding plugins through entry points, and families by name."""

import threading
from collections.abc import Callable
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple, TypeVar, get_args

from pertq.distributions.family import Family
from pertq.distributions.pieces.composition import with_derived_hooks
from pertq.distributions.plugin import (
    NAMED_APART,
    HookBinder,
    Hooks,
    Kind,
    Plugin,
    declared_family,
    key_of,
)
from pertq.distributions.suggestions import suggestion
from pertq.distributions.sums.terms import with_hooks_of_a_sum
from pertq.errors import InputError, PertqError, PluginError

# The built-in names of the first release. Any other may belong to a plugin that had it earlier.
_RESERVED = frozenset(
    "binomial burr fixed gamma gandh gpd layer levy loggamma loglogistic lognormal mixture "  # noqa: SIM905
    "negbin pareto poisson spliced truncated weibull".split()
)
_KINDS = get_args(Kind)
_BUILT_IN = "pertq_distributions."
_Module = TypeVar("_Module")

# Each clears a cache that holds what a name meant.
when_changed: list[Callable[[], None]] = []

TOTAL_NAMES = (
    "compound",
    "portfolio",
    "net",
    "ceded",
    "largest",
    "events",
    "years",
    "scaled",
    "return_periods",
)
_NO_FAMILIES = dict.fromkeys(TOTAL_NAMES, "total") | {"cover": "cover", "contagion": "dependence"}


class _Source(NamedTuple):
    name: str
    load: Callable[[], object]
    describe: Callable[[], str]
    built_in: bool = False


class Registry:
    """The installed plugins. One that fails is recorded in `failures` and harms no other."""

    def __init__(self) -> None:
        self._binder = HookBinder()
        # A source waits until it is fully recorded, so loading resumes after an interruption.
        self._waiting: list[_Source] = []
        self._importing: list[_Source] = []
        self._claims: dict[str, dict[_Source, Plugin]] = {}
        self._registered: dict[str, _Source] = {}
        self._failures: dict[_Source, str] = {}
        self._commands: dict[_Source, Callable[..., Any]] = {}

    @property
    def failures(self) -> list[tuple[str, str]]:
        return [(source.name, error) for source, error in self._failures.items()]

    @property
    def command_hooks(self) -> list[tuple[str, Callable[..., Any]]]:
        return [(source.name, hook) for source, hook in self._commands.items()]

    def find_entry_points(self) -> None:
        sources = [
            _Source(e.name, e.load, partial(_package_of, e), e.value.startswith(_BUILT_IN))
            for e in entry_points(group="pertq")
        ]
        self._waiting += sorted(sources, key=lambda source: not source.built_in)

    def add(self, name: str, load: Callable[[], object], describe: Callable[[], str]) -> None:
        self._waiting.append(_Source(name, load, describe))
        self.load_waiting()

    def load_waiting(self) -> None:
        """A plugin that builds a severity as it is imported comes here again, for the others."""
        for source in list(self._waiting):
            if source in self._waiting and source not in self._importing:
                try:
                    self._importing.append(source)
                    self._load(source)
                finally:
                    self._importing[:] = [other for other in self._importing if other != source]

    def _load(self, source: _Source) -> None:
        try:
            module = source.load()
            if getattr(getattr(module, "__spec__", None), "_initializing", False):
                return  # the user is importing it, and it has no hooks yet
            self._record(source, *self._bound(module))
        except (Exception, SystemExit) as error:
            if len(self._importing) > 1:
                return  # it may need the plugin that is half imported, so it is tried again later
            cause = error if isinstance(error, PertqError) else f"{type(error).__name__}: {error}"
            self._failures[source] = " ".join(f"{cause} ({source.describe()})".split())
        _forget()
        self._waiting.remove(source)

    def _bound(self, module: object) -> tuple[Hooks, tuple[Family, Kind] | None]:
        hooks = with_derived_hooks(self._binder.bind(module))
        hooks = with_hooks_of_a_sum(hooks, partial(built_in, "discrete", "severity"))
        return hooks, declared_family(hooks)

    def _record(self, source: _Source, hooks: Hooks, declared: tuple[Family, Kind] | None) -> None:
        if "register_commands" in hooks:
            self._commands[source] = hooks["register_commands"]
        if declared:
            family, kind = declared
            late = source.built_in and family.name not in _RESERVED
            rebuild = (built_in if late else find_plugin, (family.name, kind))
            plugin = Plugin(family, kind, hooks, source.describe, rebuild, None, source.built_in)
            self._claims.setdefault(plugin.key, {})[source] = plugin

    def register(self, module: object) -> None:
        """Takes the place of any plugin of the same name, but for the reserved ones."""
        label = getattr(module, "__name__", type(module).__name__)
        try:
            hooks, declared = self._bound(module)
        except Exception as error:
            raise PluginError(f"{label} cannot be registered: {error}") from error
        name = key_of(declared[0].name, declared[1]) if declared else label
        if name in _RESERVED:
            raise PluginError(f"the name {name!r} belongs to a built-in family; choose another")
        source = _Source(name, lambda: module, lambda: f"pertq.register, {label}")
        if earlier := self._registered.get(name):
            self._claims.get(name, {}).pop(earlier, None)
            self._commands.pop(earlier, None)
        self._record(source, hooks, declared)
        self._registered[name] = source
        _forget()

    def _holders(self, name: str) -> list[Plugin]:
        """The plugins with the best claim to a name. More than one is a clash."""
        claims = self._claims.get(name, {})
        if len(claims) == 1 and not self._failures:
            return list(claims.values())
        if (registered := self._registered.get(name)) in claims:
            return [claims[registered]]
        others = [plugin for source, plugin in claims.items() if not source.built_in]
        # Even to a plugin that is broken: its parameters may have meant something else.
        entry = name.removeprefix("distortion ")
        gives_way = others or any(source.name.lower() == entry for source in self._failures)
        return others if gives_way and name not in _RESERVED else list(claims.values())

    def is_claimed(self, name: str) -> bool:
        """By a severity or a frequency, even one that is broken."""
        return name in self._claims or any(failed.lower() == name for failed, _ in self.failures)

    def families(self) -> list[Plugin]:
        """By kind, severities first, and then by name. A name claimed twice appears twice."""
        plugins = [plugin for name in self._claims for plugin in self._holders(name)]
        return sorted(plugins, key=lambda plugin: (_KINDS.index(plugin.kind), plugin.family.name))

    def built_ins(self) -> dict[str, Plugin]:
        """By name, with those that have given way to another plugin."""
        claims = self._claims.items()
        return {name: p for name, own in claims for source, p in own.items() if source.built_in}

    def _named(self, name: str, kind: Kind | None) -> list[Plugin]:
        """Without a kind, the holders in the first kind that has the name."""
        kinds = (kind,) if kind else _KINDS
        return next(filter(None, (self._holders(key_of(name, each)) for each in kinds)), [])

    def find(self, name: str, kind: Kind | None = None) -> Plugin:
        claims = self._named(name, kind)
        if len(claims) > 1:
            rivals = " and ".join(plugin.origin for plugin in claims)
            raise PluginError(f"the name {name!r} is claimed by {rivals}; uninstall or rename one")
        if not claims:
            raise self._unknown(name, kind)
        if kind and claims[0].kind != kind:
            twins = {"constant": "fixed", "discrete": "counts", "fixed": "constant"}
            twin = f" The {kind} like it is {twins[name]}." if name in twins else ""
            if kind == "frequency" and name in ("pert", "triangular", "uniform"):
                twin = f" For an uncertain rate, write mixedpoisson({name}(...))."
            raise InputError(
                f"{kind}: {name} is a {claims[0].kind}, not a {kind}; "
                f"are severity and frequency swapped?{twin}"
            )
        return claims[0]

    def _unknown(self, name: str, kind: Kind | None) -> InputError:
        for failed, error in self.failures:
            if failed.lower() == name.lower():
                return PluginError(f"plugin {failed!r} failed to load: {error}")
        if (found := _NO_FAMILIES.get(name.lower())) and (found, kind) != ("dependence", "copula"):
            wanted = {None: "distribution", "copula": "dependence"}.get(kind, kind)
            cure = "; a total's spec takes no frequency beside it" * (found == "total")
            cure *= kind != "distortion"
            return InputError(f"{wanted}: {name} is a {found}, not a {wanted}{cure}")
        if (other := self._named(name, None)) and "distortion" in (kind, other[0].kind):
            return InputError(f"{kind}: {name} is a {other[0].kind}, not a {kind}")
        if name.lower() == "expected" and kind == "frequency":
            return InputError(
                "frequency: expected(...) gives a count only beside a severity, in place of a "
                "model's whole frequency; here write poisson(...)"
            )
        known = [p.family.name for p in self.families() if kind in (None, p.kind)]
        cure = suggestion(name[:40], known + ["contagion"] * (kind == "copula"), kind)
        if self.failures:
            failed = ", ".join(repr(failed) for failed, _ in self.failures)
            cure += f" (plugin {failed} failed to load: see `pertq plugins`)"
        return InputError(f"unknown {kind or 'family'} {name[:40]!r}; {cure}")


def _forget() -> None:
    for clear in when_changed:
        clear()


def _package_of(entry: EntryPoint) -> str:
    package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "no package"
    return f"{package}, {entry.value}"


def is_reserved(name: str) -> bool:
    return name.lower() in _RESERVED


_loading = threading.RLock()
_started: list[Registry] = []


def registry() -> Registry:
    """The plugins of this environment, loaded on first use."""
    with _loading:
        if not _started:
            fresh = Registry()
            fresh.find_entry_points()
            _started.append(fresh)
        if _started[0]._waiting:
            _started[0].load_waiting()
        return _started[0]


def register(module: _Module) -> _Module:
    """Add a plugin that is not installed, for the rest of this process.

    It takes the place of an earlier plugin of the same name, so a notebook's cell can be run again.

    Args:
        module: A module, class or other object whose attributes are the hooks of one family.

    Returns:
        The same object, so that this can decorate a class.

    Examples:
        >>> import my_frechet  # doctest: +SKIP
        >>> pertq.register(my_frechet)  # doctest: +SKIP
    """
    with _loading:
        registry().register(module)
    return module


def find_plugin(name: str, kind: Kind | None = None) -> Plugin:
    if name[:6].lower() == "scipy." and kind not in NAMED_APART:
        from pertq.distributions.from_scipy import plugin_named

        return plugin_named(name[6:].lower(), kind)
    return registry().find(name, kind)


def kind_of_spec(name: str) -> str | None:
    """What a spec that begins with this name describes, as a message calls it."""
    try:
        kind = find_plugin(name).kind if name else None
    except InputError:
        return _NO_FAMILIES.get(name.lower())
    return "dependence" if kind == "copula" else kind


def built_in(name: str, kind: Kind) -> Plugin:
    """pertq's own family of this name, even if another plugin holds the name."""
    return registry().built_ins().get(key_of(name, kind)) or find_plugin(name, kind)
