"""How a plugin declares its family: a name, and parameters with their domains."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array, every
from pertq.support.arguments import as_floats, as_list, first_bad, index_text, number_text


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"
    whole: bool = False
    default: float | None = None
    nested: Literal["severity", "frequency"] | None = None  # the kind of distribution it is
    listed: bool = False

    def holds(self, values: Array) -> Array:
        above = values >= self.low if self.ends[0] == "[" else values > self.low
        below = values <= self.high if self.ends[1] == "]" else values < self.high
        return above & below & (values % 1 == 0) if self.whole else above & below

    def check(self, value: Any, name: str) -> Array:
        values = (as_list if self.listed else as_floats)(value, name)
        good = self.holds(values)
        if every(good):
            return values
        bad = number_text(first_bad(values, good))
        if not self.listed:
            raise InputError(f"{name} must be {self}, not {bad}{index_text(good)}")
        cause = "is missing" if bad == "nan" else f"must be {self}, not {bad}"
        raise InputError(f"{name} at position {np.argmin(good) + 1} {cause}")

    def __str__(self) -> str:
        if self.nested:
            return f"a {self.nested}"
        kind = "whole number" if self.whole else "number"
        if self.high < math.inf:
            return f"a {kind} in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"
        kind = kind if self.whole or self.ends[1] == "]" else "finite number"
        if self.low == -math.inf:
            return f"a {kind}"
        if self.ends[0] == "[":
            return f"a {kind} of at least {self.low:g}"
        return f"a positive {kind}" if self.low == 0 else f"a {kind} above {self.low:g}"


def real(default: float | None = None) -> Domain:
    """Any finite number.

    Args:
        default: Makes the parameter optional.

    Examples:
        >>> Family("mine", {"mu": real(default=0)}).signature
        'mine(mu=0)'
    """
    return Domain(default=default)


def positive(default: float | None = None) -> Domain:
    """A finite number above zero.

    Args:
        default: Makes the parameter optional.

    Examples:
        >>> print(positive())
        a positive finite number
    """
    return Domain(low=0.0, default=default)


def between(
    low: float,
    high: float,
    ends: Literal["[]", "[)", "(]", "()"] = "[]",
    *,
    whole: bool = False,
    default: float | None = None,
) -> Domain:
    """A number in an interval.

    Args:
        low: The lower end.
        high: The upper end.
        ends: A square bracket includes that end, even an infinite one.
        whole: Whether only whole numbers will do.
        default: Makes the parameter optional.

    Examples:
        >>> print(between(0, 1, "(]"))
        a number in (0, 1]
    """
    return Domain(low, high, ends, whole, default)


def nested(kind: Literal["severity", "frequency"] = "severity") -> Domain:
    """Another distribution. Hooks receive it as a `Severity` or a `Frequency`.

    Args:
        kind: Which of the two it is.

    Examples:
        >>> Family("shifted", {"sev": nested(), "by": positive()}).signature
        'shifted(sev, by)'
    """
    if kind not in ("severity", "frequency"):
        raise InputError(f"a nested parameter is a 'severity' or a 'frequency', not {kind!r}")
    return Domain(nested=kind)


def listed(each: Domain) -> Domain:
    """A list of numbers, written `[1, 2.5, 4]` in a spec.

    A list is one value, shared by a whole batch. Hooks receive it as a read-only array of one
    dimension, which does not broadcast with the other parameters.

    Args:
        each: The domain of every number in the list.

    Examples:
        >>> Family("steps", {"heights": listed(positive())}).signature
        'steps([heights])'
    """
    if each.nested:
        raise InputError("a list holds numbers; for several distributions use repeated=True")
    return replace(each, listed=True, default=None)


Form: TypeAlias = Mapping[str, Domain]
Converter: TypeAlias = Callable[[Any], Mapping[str, Array]]

_NAME = re.compile(r"[a-z][a-z0-9_.]*", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True, eq=False)
class Family:
    """A family of distributions, as a plugin declares it.

    Attributes:
        name: What specs call it, in any letter case.
        parameters: Names and domains, in positional order.
        summary: One line for listings.
        example: A valid spec, for listings and for `pertq plugins check`.
        alternatives: Other sets of named parameters, each with a function that turns them into
            `parameters`.
        rules: Conditions between parameters: a message, and a function that is true if it holds.
        repeated: The parameters come any number of times, and each reaches the hooks as a tuple.
        lower_end: The parameter where the support starts; a fit sets it to the threshold.
        cautions: Likely mistakes: a warning's text, and a function that is true where it is due.

    Examples:
        >>> Family("frechet", {"shape": positive(), "scale": positive(default=1)}).signature
        'frechet(shape, scale=1)'
    """

    name: str
    parameters: Form
    _: KW_ONLY
    summary: str = ""
    example: str = ""
    alternatives: Sequence[tuple[Form, Converter]] = ()
    rules: Mapping[str, Callable[[Any], Array]] = field(default_factory=dict)
    repeated: bool = False
    lower_end: str | None = None
    cautions: Mapping[str, Callable[[Any], Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name):
            raise InputError(f"a family's name takes letters, digits and _ only, not {self.name!r}")
        for form in _forms(self):
            for name, domain in form.items():
                if not (_NAME.fullmatch(name) and isinstance(domain, Domain)):
                    raise InputError(f"parameter {name!r} needs a plain name and a domain")
            if len({name.lower() for name in form}) < len(form):
                raise InputError(f"two parameters of {self.name} differ only by letter case")
        if self.repeated and any(domain.listed for domain in self.parameters.values()):
            raise InputError(f"the repeated parameters of {self.name} cannot be lists")

    @property
    def signature(self) -> str:
        """The family as a listing shows it, such as `pareto(a, scale=1)`."""
        if self.repeated:
            return f"{self.name}({', '.join(numbered(self.parameters, 2))}, ...)"
        names = [_declaration(name, domain) for name, domain in self.parameters.items()]
        return f"{self.name}({', '.join(names)})"


def _declaration(name: str, domain: Domain) -> str:
    if domain.listed:
        return f"[{name}]"
    return name if domain.default is None else f"{name}={number_text(domain.default)}"


@lru_cache(maxsize=256)
def list_names(family: Family) -> frozenset[str]:
    """The parameters that are lists."""
    return frozenset(name for name, domain in family.parameters.items() if domain.listed)


@lru_cache(maxsize=256)
def nested_kind(family: Family) -> Literal["severity", "frequency"] | None:
    """The kind of the distributions among a family's parameters, if they are all of one."""
    kinds = {domain.nested for form in _forms(family) for domain in form.values()} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def _forms(family: Family) -> list[Form]:
    return [family.parameters, *(form for form, _ in family.alternatives)]


def numbered(form: Form, times: int) -> dict[str, Domain]:
    """The parameters of a repeated family: w1, sev1, w2, sev2, ..."""
    return {f"{name}{i + 1}": domain for i in range(times) for name, domain in form.items()}


@lru_cache(maxsize=256)
def match_arguments(
    family: Family, positional: int, keywords: tuple[str, ...]
) -> tuple[Form, list[str], Converter | None]:
    """The form that these arguments fill, the parameter each one fills, and its converter."""
    main = family.parameters
    if family.repeated:
        main = numbered(main, max(1, math.ceil((positional + len(keywords)) / len(main))))
    candidates: list[tuple[Form, Converter | None]] = [(main, None), *family.alternatives]
    leading = list(main)[:positional]
    for form, convert in candidates:
        spelt = {name.lower(): name for name in form}
        names = leading + [spelt.get(keyword.lower(), keyword) for keyword in keywords]
        if len(set(names)) == positional + len(keywords) and all(name in form for name in names):
            missing = [name for name in form if name not in names and form[name].default is None]
            if not missing:
                return form, names, convert
    raise InputError(_mismatch(family, main, positional, keywords))


def _mismatch(family: Family, main: Form, positional: int, keywords: Collection[str]) -> str:
    known = {name.lower() for form in [main, *_forms(family)] for name in form}
    given = [name.lower() for name in [*list(main)[:positional], *keywords]]
    unknown = [name for name in given if name not in known]
    twice = [name for name, count in Counter(given).items() if count > 1]
    there = set(given)
    missing = [n for n, domain in main.items() if n.lower() not in there and domain.default is None]
    if unknown:
        cause = f"has no parameter {unknown[0]!r}"
    elif positional > len(main):
        cause = f"takes at most {len(main)} argument{'s' * (len(main) != 1)}, not {positional}"
    elif twice:
        cause = f"was given {twice[0]} twice"
    elif there <= {name.lower() for name in main}:
        cause = f"needs {' and '.join(missing)}"
    else:
        cause = f"cannot be defined by {' and '.join(given)}"
    others = [f"{family.name}({'=, '.join(form)}=)" for form, _ in family.alternatives]
    return f"{family.name} {cause}; write {' or '.join([family.signature, *others])}"
