"""Making severities, frequencies and distortions from specs, names and parameters."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from pertq.distributions.distortion import Distortion
from pertq.distributions.distribution import Distribution, kernel_of
from pertq.distributions.family import Domain, Family, Form, match_arguments, nested_kind
from pertq.distributions.frequency import Frequency
from pertq.distributions.plugin import Kind, Plugin
from pertq.distributions.registry import built_in, find_plugin, when_changed
from pertq.distributions.severity import Severity
from pertq.distributions.specs import parser, templates
from pertq.distributions.specs.lists import Listed
from pertq.errors import InputError, PertqError
from pertq.numerics.arrays import Array, every, quietly
from pertq.support.arguments import common_shape, index_text, shown


def severity(spec: Any, /, *args: Any, **parameters: Any) -> Severity:
    """The distribution of one loss.

    Args:
        spec: A spec; a family's name; an array of losses, each equally likely; or one of SciPy's
            continuous distributions.
        *args: Beside a name, the family's parameters in order. Arrays make a batch.
        **parameters: Or by name.

    Examples:
        >>> severity("pareto(2, 10k)")
        pareto(a=2, scale=10000)
        >>> severity("pareto", a=[2, 3], scale=10).mean().tolist()
        [20.0, 15.0]
    """
    return cast(Severity, _distribution("severity", spec, args, parameters))


def frequency(spec: Any, /, *args: Any, **parameters: Any) -> Frequency:
    """The distribution of the number of losses.

    Args:
        spec: A spec; a family's name; or one of SciPy's discrete distributions.
        *args: Beside a name, the family's parameters in order. Arrays make a batch.
        **parameters: Or by name.

    Examples:
        >>> frequency("negbin(mean=90, variance=900)")
        negbin(r=10, p=0.1)
        >>> frequency("poisson", lam=[10, 100]).mean().tolist()
        [10.0, 100.0]
    """
    return cast(Frequency, _distribution("frequency", spec, args, parameters))


def distortion(spec: Any, /, *args: Any, **parameters: Any) -> Distortion:
    """A risk load: a function g that takes the place of each chance s = P(Z > x) in a price.

    Args:
        spec: A spec, or a family's name.
        *args: Beside a name, the family's parameters in order, each one number.
        **parameters: Or by name.

    Examples:
        >>> distortion("wang(25%)")
        wang(shift=0.25)
        >>> distortion("hazard", p=0.5)([0, 0.25, 1]).tolist()
        [0.0, 0.5, 1.0]
    """
    return cast(Distortion, _distribution("distortion", spec, args, parameters))


def as_distortion(given: Any) -> Distortion:
    """An argument that is a spec or a `Distortion`."""
    return given if isinstance(given, Distortion) else distortion(given)


def from_lists(name: str, kind: Kind, *args: Any) -> Any:
    """A member of one of pertq's own families, whoever else may hold its name."""
    return _build(built_in(name, kind), args, ())


def from_parameters(plugin: Plugin, parameters: Mapping[str, Any]) -> Distribution[Any]:
    return _build(plugin, list(parameters.values()), tuple(parameters))


def _distribution(
    kind: Kind, spec: Any, args: Sequence[Any], parameters: Mapping[str, Any]
) -> Distribution[Any]:
    if args or parameters:
        if not isinstance(spec, str) or "(" in spec:
            raise InputError(f"{kind}: beside parameters give a family's name, not {shown(spec)}")
        return _build(
            find_plugin(spec.strip(), kind), [*args, *parameters.values()], tuple(parameters)
        )
    if isinstance(spec, str):
        return _from_text(spec, kind)
    if not isinstance(spec, Distribution):
        spec = _from_object(spec, kind)
    if (found := kernel_of(spec).plugin.kind) != kind:
        if "distortion" in (found, kind):
            raise InputError(f"{kind}: {spec!r} is a {found}, not a {kind}")
        raise InputError(f"{kind}: {spec!r} is a {found}; are severity and frequency swapped?")
    return cast(Distribution[Any], spec)


def _from_object(value: Any, kind: Kind) -> Any:
    if kind == "distortion":
        cure = "; make a function of your own a plugin, with pertq.register" * callable(value)
        raise InputError(f"{parser.not_a_spec(value, kind)}{cure}")
    if any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__):
        from pertq.distributions.from_scipy import from_object

        plugin, args, keywords = from_object(value)
        if plugin.kind != kind:
            due = "continuous" if kind == "severity" else "discrete"
            raise InputError(
                f"{kind}: of SciPy's distributions only the {due} ones will do; "
                "are severity and frequency swapped?"
            )
        return _build(plugin, args, keywords)
    if kind == "severity" and _is_data(value):
        return from_lists("empirical", kind, value)
    raise parser.not_a_spec(value, kind)


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | range):
        return not (value and isinstance(value[0], str | Distribution))
    return hasattr(value, "__array__") and np.ndim(value) > 0


@lru_cache(maxsize=128)
def _from_text(spec: str, kind: Kind) -> Distribution[Any]:
    call, values = templates.read(spec, kind)
    return from_call(call, kind, iter(values))


when_changed.append(_from_text.cache_clear)


def from_call(call: parser.Call, kind: Kind | None, values: Iterator[Array]) -> Distribution[Any]:
    """Build a parsed spec, with `values` in the places of its numbers."""
    plugin = find_plugin(call.name, kind)
    return _build(plugin, *arguments_of(call, plugin.family, values))


def arguments_of(
    call: parser.Call, family: Family, values: Iterator[Array]
) -> tuple[list[Any], tuple[str, ...]]:
    """The arguments of a parsed spec, and the keywords that name the last of them."""
    args, keywords = [], []
    for keyword, node in call.arguments:
        if isinstance(node, parser.Number):
            args.append(next(values))
        elif isinstance(node, Listed):
            args.append(node)
        else:
            args.append(from_call(node, nested_kind(family), values))
        if keyword:
            keywords.append(keyword)
    return args, tuple(keywords)


@quietly
def _build(plugin: Plugin, args: Sequence[Any], keywords: tuple[str, ...]) -> Distribution[Any]:
    try:
        values, shape = checked_parameters(plugin.family, args, keywords)
    except PertqError:
        raise
    except Exception as error:
        raise plugin.fault("its Family", f"raised {type(error).__name__}: {error}") from error
    if _depth(values) > parser.MAX_DEPTH:
        raise InputError(
            f"{plugin.family.name}: distributions nest at most {parser.MAX_DEPTH} deep"
        )
    if plugin.kind == "frequency":
        return Frequency(plugin, values, shape)
    if plugin.kind == "distortion":
        if shape:
            raise InputError(f"{plugin.family.name}: each parameter takes one number, not an array")
        return Distortion(plugin, values, shape)
    built = Severity(plugin, values, shape)
    kernel_of(built).refuse_negative_support()
    return built


def _depth(values: Mapping[str, Any]) -> int:
    """Of a distribution with these parameters."""
    depth = 0
    for value in values.values():
        for part in value if type(value) is tuple else (value,):
            if type(part) is not np.float64 and isinstance(part, Distribution):
                depth = max(depth, _depth(vars(kernel_of(part).p)))
    return depth + 1


def checked_parameters(
    family: Family, args: Sequence[Any], keywords: tuple[str, ...]
) -> tuple[dict[str, Any], tuple[int, ...]]:
    """The family's own parameters, and their batch's shape. `keywords` name the last arguments."""
    form, names, convert = match_arguments(family, len(args) - len(keywords), keywords)
    values = _checked(family.name, form, dict(zip(names, args, strict=True)))
    shape = common_shape({name: v.shape for name, v in values.items() if not form[name].listed})
    if family.repeated:
        flat, width = list(values.values()), len(family.parameters)
        values = {name: tuple(flat[i::width]) for i, name in enumerate(family.parameters)}
    if convert:
        values = _checked(family.name, family.parameters, convert(SimpleNamespace(**values)))
    for message, holds in family.rules.items():
        if not every(good := holds(SimpleNamespace(**values))):
            raise InputError(f"{family.name}: {message}{index_text(good)}")
    return values, shape


def _checked(family: str, form: Form, given: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for name, domain in form.items():
        value = given.get(name, domain.default)
        plain = type(value) is float and not (domain.whole or domain.nested or domain.listed)
        if plain and domain.low < value < domain.high:
            values[name] = np.float64(value)
        else:
            values[name] = _value(domain, value, f"{family}: {name}")
    return values


def _value(domain: Domain, value: Any, label: str) -> Any:
    if domain.nested:
        if isinstance(value, Listed):
            raise InputError(f"{label} must be {domain}, not a list; write empirical([...])")
        if isinstance(value, int | float) or getattr(value, "ndim", 1) == 0:
            example = parser.EXAMPLES[domain.nested]
            raise InputError(f"{label} must be {domain} such as {example}, not a number")
        return _distribution(domain.nested, value, (), {})
    if isinstance(value, Severity) and label == "poisson: lam":
        raise InputError(f"{label} must be a number; for an uncertain rate write mixedpoisson(...)")
    if isinstance(value, Listed):
        if not domain.listed:
            raise InputError(f"{label} takes one number, not a list")
        value = value.values
    values = domain.check(value, label)
    return values.copy() if values.shape else values  # the caller may change an array later
