"""How the cells of a portfolio depend on one another: a copula, or contagion of their counts."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from pertq.distributions.build import checked_parameters
from pertq.distributions.copula import Copula
from pertq.distributions.correlation import Matrix, label_of, one_for_all, read_matrix
from pertq.distributions.family import Family, between, match_arguments
from pertq.distributions.list_text import short_list, whole_list
from pertq.distributions.plugin import Plugin
from pertq.distributions.registry import find_plugin
from pertq.distributions.specs import parser
from pertq.distributions.specs.lists import Listed
from pertq.distributions.specs.names import names_text, read_names
from pertq.errors import InputError, PertqError
from pertq.numerics.arrays import Array, quietly
from pertq.support import stored_specs
from pertq.support.arguments import number_text, shown, to_float

CONTAGION = Family(
    "contagion",
    {"c": between(0, math.inf, "[)")},
    summary="one gamma factor of mean 1 and variance c multiplies every cell's mean count",
    example="contagion(0.1)",
)
_EXAMPLES = "gaussian(0.3), t(0.3, df=4) or contagion(0.1)"
_NAMES = re.compile(r"[,;]\s*+names\s*+=\s*+(\[.*\])\s*\)\s*\Z", re.IGNORECASE | re.DOTALL)
_BETWEEN_ROWS = re.compile(r"\]\s*([,;])\s*\[")


@dataclass(frozen=True, eq=False, repr=False)
class Dependence:
    """A copula or contagion with its parameters, as `pertq.dependence` makes it. Immutable."""

    _plugin: Plugin | None  # None for contagion
    _values: dict[str, Any]

    @property
    def name(self) -> str:
        """The name of the family."""
        return (self._plugin.family if self._plugin else CONTAGION).name

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name. A matrix is whole, and in the order in which it was given."""
        items = self._values.items()
        return {k: v.values.copy() if isinstance(v, Matrix) else v.tolist() for k, v in items}

    def __str__(self) -> str:
        return spec_of(self, whole_list)

    def __repr__(self) -> str:
        return spec_of(self, short_list)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dependence) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return str(self), getattr(self._values.get("corr"), "names", None)


def spec_of(chosen: Dependence, list_text: Callable[[Array], str]) -> str:
    """A matrix is written row by row as one list, without its names."""

    def text(value: Any) -> str:
        value = value.values if isinstance(value, Matrix) else value
        return list_text(value.ravel()) if value.ndim else number_text(value)

    return f"{chosen.name}({', '.join(f'{k}={text(v)}' for k, v in chosen._values.items())})"


def named_spec_of(chosen: Dependence, list_text: Callable[[Array], str]) -> str:
    """With the names of its matrix, if that has any."""
    spec, corr = spec_of(chosen, list_text), matrix_of(chosen)
    return f"{spec[:-1]}, names={names_text(corr.names)})" if corr and corr.names else spec


def in_order_of(chosen: Dependence, cells: Sequence[object]) -> Dependence:
    """With a named matrix in the order of these cells, so that its spec needs no names."""
    if not isinstance(corr := chosen._values.get("corr"), Matrix):
        return chosen
    return replace(chosen, _values=chosen._values | {"corr": Matrix(corr.for_cells(cells), None)})


def matrix_of(chosen: Dependence) -> Matrix | None:
    return corr if isinstance(corr := chosen._values.get("corr"), Matrix) else None


def with_matrix(chosen: Dependence, corr: Matrix) -> Dependence:
    return Dependence(chosen._plugin, chosen._values | {"corr": corr})


def copula_of(chosen: Dependence, cells: Sequence[object]) -> Copula | None:
    """For cells of these names; None for contagion."""
    if chosen._plugin is None:
        return None
    values = dict(chosen._values)
    if isinstance(corr := values.get("corr"), Matrix):
        values["corr"] = corr.for_cells(cells)
    elif corr is not None:
        values["corr"] = one_for_all(corr, len(cells))
    copula = Copula(chosen._plugin, values, ())
    if len(cells) > (most := copula.most_cells()):
        raise InputError(
            f"{chosen!r} is a copula for at most {most} cells, not for {len(cells)}; for negative "
            "dependence among more, use gaussian or t"
        )
    return copula


def dependence(spec: Any, /, *args: Any, **parameters: Any) -> Dependence:
    """How the cells of a `Portfolio` depend on one another.

    Args:
        spec: A spec, such as "t(0.3, df=4)" or "contagion(0.1)"; or the name of a copula.
        *args: The parameters of that copula, in order.
        **parameters: Or by name. `corr` is one correlation for every pair, or a matrix: rows in
            the order of the cells, or a data frame or a mapping of mappings with their names. One
            side of it will do, and it may be in percent. `tau`, Kendall's rank correlation, may
            stand in place of `corr` or `theta`.

    Examples:
        >>> dependence("t", corr=[[1, 0.3], [0.3, 1]], df=4)
        t(corr=[1, 0.3, 0.3, 1], df=4)
        >>> dependence("gumbel(tau=0.5)")
        gumbel(theta=2)
    """
    if args or parameters:
        if not isinstance(spec, str) or "(" in spec:
            raise InputError(f"dependence: beside parameters give a name, not {shown(spec)}")
        return _build(spec.strip(), [*args, *parameters.values()], tuple(parameters))
    return spec if isinstance(spec, Dependence) else from_spec(spec)


def from_spec(spec: Any, corr: Matrix | None = None) -> Dependence:
    """`corr` takes the place of the number that the spec has for it."""
    if not isinstance(spec, str) or not spec.strip()[:1].isalpha():
        matrix = not isinstance(spec, str) and (np.iterable(spec) or hasattr(spec, "shape"))
        cure = '; for a matrix, write pertq.dependence("gaussian", corr=matrix)' * matrix
        raise InputError(f"dependence must be a spec such as {_EXAMPLES}, not {shown(spec)}{cure}")
    spec = stored_specs.expanded(spec, parser.MAX_LENGTH)
    if names := _NAMES.search(spec):
        return _with_names(from_spec(spec[: names.start()] + ")", corr), names[1])
    if re.search(r"\[\s*\[", spec):  # a matrix with a bracket around each row
        spec = re.sub(r"\[\s*\[|\]\s*\]", lambda m: m[0][0], _BETWEEN_ROWS.sub(r"\1 ", spec))
    call = parser.parse_call(spec, "dependence", family_named)
    args: list[Any] = []
    for _, node in call.arguments:
        if isinstance(node, parser.Call):
            raise InputError(f"dependence: {call.name} takes numbers, not {node.name}(...)")
        args.append(node.values if isinstance(node, Listed) else to_float(node.text))
    return _build(call.name, args, tuple(key for key, _ in call.arguments if key), corr)


def _with_names(chosen: Dependence, text: str) -> Dependence:
    names, corr = tuple(map(label_of, read_names(text))), matrix_of(chosen)
    if corr is None or len(corr.values) != len(names):
        raise InputError(f"dependence: {len(names)} names need a matrix with as many rows")
    return with_matrix(chosen, Matrix(corr.values, names))


def family_named(name: str) -> Family:
    return CONTAGION if name.lower() == CONTAGION.name else find_plugin(name, "copula").family


@quietly
def _build(
    name: str, args: list[Any], keywords: tuple[str, ...], corr: Matrix | None = None
) -> Dependence:
    family = family_named(name)
    plugin = None if family is CONTAGION else find_plugin(name, "copula")
    form, keys, convert = match_arguments(family, len(args) - len(keywords), keywords)
    by_pair = "tau" if convert and "tau" in keys and "corr" in family.parameters else "corr"
    if corr and by_pair not in keys:
        raise InputError(f"{family.name} takes no matrix; use gaussian or t")
    for i, key in enumerate(keys):
        if not np.iterable(args[i]) or isinstance(args[i], str) or form[key].listed:
            continue
        if key != by_pair:
            raise InputError(f"{family.name}: {key} takes one number, not a list or a matrix")
        corr = read_matrix(args[i])
    if corr:
        if not (convert and by_pair == "tau"):
            corr.refuse_impossible()
        # A copula's own domain for a correlation holds for every entry.
        pairs = corr.values[np.triu_indices(len(corr.values), 1)] if len(corr.values) > 1 else [1.0]
        form[by_pair].check(min(pairs), f"{family.name}: every correlation")
        args[keys.index(by_pair)] = max(pairs)
    try:
        values = checked_parameters(family, args, keywords)[0]
        if corr and convert and by_pair == "tau":
            given = {key: domain.default for key, domain in form.items()}
            given |= {key: form[key].check(arg, key) for key, arg in zip(keys, args, strict=True)}
            corr = _from_taus(
                corr, convert(SimpleNamespace(**given | {"tau": corr.values}))["corr"]
            )
    except Exception as error:
        if isinstance(error, PertqError) or plugin is None:
            raise
        raise plugin.fault("its Family", f"raised {type(error).__name__}: {error}") from error
    return Dependence(plugin, values | {"corr": corr} if corr else values)


def _from_taus(taus: Matrix, values: Array) -> Matrix:
    corr = taus._replace(values=values)
    try:
        corr.refuse_impossible()
    except InputError as error:
        raise InputError(f"with each tau turned into its correlation, {error}") from None
    return corr
