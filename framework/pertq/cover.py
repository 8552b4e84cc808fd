"""The terms of an insurance or reinsurance cover, and their spec."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pertq.distributions.build import arguments_of
from pertq.distributions.family import Family, between, listed, match_arguments
from pertq.distributions.registry import kind_of_spec
from pertq.distributions.specs import parser
from pertq.distributions.specs.lists import Listed
from pertq.errors import InputError
from pertq.methods.terms import Terms
from pertq.numerics.arrays import Array, every, plain, quietly
from pertq.support.arguments import (
    common_shape,
    digest,
    first_bad,
    index_text,
    number_text,
    shown,
)

EXAMPLE = "cover(attachment=1m, limit=4m)"
MAX_REINSTATEMENTS = 100
MAX_TOWER = 200
_PERCENT = 10  # a rate from here on was meant in percent
_JOINT = re.compile(r"(?<=\))\s*\+")
_RATES = listed(between(0, math.inf, "[)"))
_FAMILY = Family(
    "cover",
    {
        "attachment": between(0, math.inf, default=0.0),
        "limit": between(0, math.inf, default=math.inf),
        "annual_deductible": between(0, math.inf, default=0.0),
        "annual_limit": between(0, math.inf, default=math.inf),
        "share": between(0, 1, "(]", default=1.0),
        "reinstatements": replace(_RATES, default=0.0),  # the default only makes it optional
    },
)


class Cover:
    """A layer on each loss, with terms on the year's total. Terms may be arrays, which broadcast.

    Each loss L puts min(max(L - attachment, 0), limit) into the layer, and C is the year's sum of
    those. The cover pays share * min(max(C - annual_deductible, 0), annual_limit).

    Args:
        attachment: The part of each loss that is kept. Or a whole spec, as the only argument.
        limit: The most that one loss puts into the layer.
        annual_deductible: The part of C that is kept.
        annual_limit: The most that is paid in a year, before the share.
        share: The part of the layer that is placed, in (0, 1].
        reinstatements: The premium rate of each reinstatement, 1 for 100%. With K rates the
            annual limit is (K + 1) * limit; an empty list allows the limit to be used once.

    Examples:
        >>> Cover("cover(1m, 4m, reinstatements=[1, 0.5])").annual_limit
        12000000.0
    """

    __slots__ = ("_rates", "_terms")
    _terms: Terms
    _rates: tuple[float, ...] | None

    def __init__(
        self,
        attachment: Any = 0.0,
        limit: Any = math.inf,
        annual_deductible: Any = 0.0,
        annual_limit: Any = math.inf,
        share: Any = 1.0,
        reinstatements: Any = None,
    ) -> None:
        given = [attachment, limit, annual_deductible, annual_limit, share]
        if isinstance(attachment, str) and attachment.lstrip()[:1].isalpha():
            if Cover(0.0, limit, annual_deductible, annual_limit, share, reinstatements) != Cover():
                raise InputError("cover: give either a spec or the terms, not both")
            made = _from_spec(attachment)
            self._terms, self._rates = made._terms, made._rates
            return
        values = {
            name: np.array(domain.check(value, f"cover: {name}") + 0.0)[()]
            for (name, domain), value in zip(_FAMILY.parameters.items(), given, strict=False)
        }
        common_shape({name: value.shape for name, value in values.items()})
        self._terms, self._rates = Terms(**values), _rates(reinstatements)
        if self._rates is not None:
            self._terms = _reinstated(self._terms, len(self._rates))

    @property
    def attachment(self) -> Array:
        return _copy(self._terms.attachment)

    @property
    def limit(self) -> Array:
        return _copy(self._terms.limit)

    @property
    def annual_deductible(self) -> Array:
        return _copy(self._terms.annual_deductible)

    @property
    def annual_limit(self) -> Array:
        """As given, or as the reinstatements make it."""
        return _copy(self._terms.annual_limit)

    @property
    def share(self) -> Array:
        return _copy(self._terms.share)

    @property
    def reinstatements(self) -> tuple[float, ...] | None:
        return self._rates

    def __str__(self) -> str:
        """The spec, without the terms that are at their defaults."""
        arguments = []
        for name, value in self._terms._asdict().items():
            if name == "annual_limit" and self._rates is not None:
                continue
            if value.shape:
                arguments.append(f"{name}=<{value.size} values>")
            elif value != _FAMILY.parameters[name].default:
                arguments.append(f"{name}={number_text(value)}")
        if self._rates is not None:
            arguments.append(f"reinstatements=[{', '.join(map(number_text, self._rates))}]")
        return f"cover({', '.join(arguments)})"

    def __repr__(self) -> str:
        return "C" + str(self)[1:]

    def _key(self) -> tuple[Any, ...]:
        return self._rates, *((term.shape, digest(np.asarray(term))) for term in self._terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cover) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._terms, self._rates)


def _copy(term: Array) -> Array:
    return plain(term.copy())


def _rates(given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    if isinstance(given, str) or not (isinstance(given, Sequence) or np.ndim(given)):
        raise InputError(
            f"cover: reinstatements lists their premium rates, and cannot be {shown(given)}; "
            "write [1, 0.5] for two, at 100% and 50%, or [0] for one that is free"
        )
    if len(given) > MAX_REINSTATEMENTS:
        raise InputError(f"cover: at most {MAX_REINSTATEMENTS} reinstatements, not {len(given)}")
    rates = tuple(_RATES.check(given, "cover: reinstatements").tolist()) if len(given) else ()
    if (highest := max(rates, default=0)) >= _PERCENT:
        raise InputError(
            f"cover: a reinstatement at the rate {highest:g} would cost {highest:g} times the "
            f"premium; for {highest:g}% write {highest / 100:g}"
        )
    return rates


@quietly
def _reinstated(terms: Terms, count: int) -> Terms:
    if not every(limited := terms.limit < np.inf):
        raise InputError(f"cover: reinstatements need a limit to reinstate{index_text(limited)}")
    due, given = (count + 1) * terms.limit, terms.annual_limit
    if not every(good := (given == np.inf) | (abs(given - due) <= 1e-12 * due)):
        raise InputError(
            f"cover: annual_limit {number_text(first_bad(given, good))} is at odds with the "
            f"reinstatements{index_text(good)}, which make it {count + 1} × limit = "
            f"{number_text(first_bad(due, good))}; leave one of the two out"
        )
    return terms._replace(annual_limit=due + np.zeros(given.shape)[()])


def _family_named(name: str) -> Family:
    if name.lower() != "cover":
        found = f"the {kind} {name}" if (kind := kind_of_spec(name)) else shown(name)
        raise InputError(f"cover must be a spec such as {EXAMPLE}, not {found}")
    return _FAMILY


@lru_cache(maxsize=1024)
def _from_spec(spec: str) -> Cover:
    if not spec.strip()[:1].isalpha() or "(" not in spec:
        raise InputError(f"cover must be a spec such as {EXAMPLE}, not {shown(spec)}")
    if _JOINT.search(spec):
        raise InputError("cover: one cover is wanted here; only net, ceded and price take a tower")
    call = parser.parse_call(spec, "cover", _family_named)
    if any(isinstance(node, parser.Call) for _, node in call.arguments):
        raise InputError("cover: its terms are numbers, not distributions")
    args, keywords = arguments_of(call, _FAMILY, iter(parser.values_of(call)))
    names = match_arguments(_FAMILY, len(args) - len(keywords), keywords)[1]
    terms = dict(zip(names, args, strict=True))
    for name, value in terms.items():
        if isinstance(value, Listed):
            if name != "reinstatements":
                raise InputError(f"cover: {name} takes one number, not a list")
            terms[name] = value.values
    return Cover(**terms)


def as_cover(value: Any) -> Cover:
    """A cover, or its spec."""
    if isinstance(value, Cover):
        return value
    if isinstance(value, str):
        return _from_spec(value)
    cure = "; only net, ceded and price take a list" if isinstance(value, list | tuple) else ""
    raise InputError(f"cover must be a Cover or a spec such as {EXAMPLE}, not {shown(value)}{cure}")


def as_tower(value: Any) -> tuple[Cover, ...]:
    """One cover, a list of them, or their specs joined by +."""
    if isinstance(value, str):
        value = _JOINT.split(value)
    covers = value if isinstance(value, list | tuple) else [value]
    if len(covers) > MAX_TOWER:
        raise InputError(f"cover: a tower has at most {MAX_TOWER} covers, not {len(covers)}")
    return tuple(map(as_cover, covers))


def in_units(cover: Cover, factor: Array) -> Cover:
    """With every amount times the factor."""
    *amounts, share = cover._terms
    attachment, limit, deductible, most = (factor * amount for amount in amounts)
    return Cover(attachment, limit, deductible, most, share, cover._rates)


def terms_of(cover: Cover) -> Terms:
    return cover._terms
