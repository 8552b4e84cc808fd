"""From the spec of a total to its model.

A new kind of total is a row of `KINDS`, its name in `TOTAL_NAMES`, and its model's `_structure`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from types import MappingProxyType
from typing import Any, NamedTuple

from pertq.compound import Compound
from pertq.cover import as_cover
from pertq.distributions import build
from pertq.distributions.dependence import dependence
from pertq.distributions.expected import is_expected
from pertq.distributions.registry import kind_of_spec
from pertq.distributions.specs import parser
from pertq.distributions.specs.names import read_names
from pertq.distributions.specs.outline import Piece, outline
from pertq.errors import InputError
from pertq.model import Model
from pertq.portfolio import Portfolio, unique_names, usual_names
from pertq.scaling import read_factor
from pertq.structure import MAX_DEPTH, TOO_DEEP
from pertq.support import stored_specs
from pertq.support.arguments import read_number, shown, tidy
from pertq.years import Years

EXAMPLE = "compound(lognormal(0, 2), poisson(100))"
_FIRST_WORD = re.compile(r"(\w+)\s*\(")
# A severity can be scaled too, so what is scaled tells the two apart.
_SCALED = re.compile(r"(?:scaled\s*\(\s*(?:\w+\s*=\s*)?)+(?:(\w+)\s*\()?", re.IGNORECASE)
_BY_KEYWORD = re.compile(r"[(,;]\s*total\s*=", re.IGNORECASE)
# Given a total's text and what builds it, a model of that total.
Keeper = Callable[[str, Callable[[], Model]], Model]


class Kind(NamedTuple):
    """How a kind of total is written. Each parameter has the kind of spec that it takes."""

    make: Callable[..., Model]
    parameters: Mapping[str, str]
    repeats: bool = False  # whether the last parameter does
    options: Mapping[str, str] = MappingProxyType({})  # by keyword only


def _portfolio(*cells: Model, dependence: Any = None, names: Sequence[Any] | None = None) -> Model:
    names = usual_names(len(cells)) if names is None else names
    if len(names) != len(cells):
        raise InputError(f"there are {len(cells)} cells but {len(names)} names")
    return Portfolio(dict(zip(unique_names(names), cells, strict=True)), dependence)


KINDS = {
    "compound": Kind(Compound, {"sev": "severity", "freq": "frequency"}),
    "portfolio": Kind(
        _portfolio, {"total": "total"}, True, {"dependence": "dependence", "names": "list of names"}
    ),
    "net": Kind(lambda gross, *tower: gross.net(tower), {"total": "total", "cover": "cover"}, True),
    "ceded": Kind(
        lambda gross, *tower: gross.ceded(tower), {"total": "total", "cover": "cover"}, True
    ),
    "largest": Kind(Model.largest, {"total": "total"}),
    "scaled": Kind(Model.scaled, {"total": "total", "factor": "factor"}),
    "events": Kind(
        Compound.from_events,
        {"rates": "list", "losses": "list"},
        options={"sd": "list", "exposure": "list"},
    ),
    "return_periods": Kind(
        Compound.from_return_periods, {"losses": "list", "years": "list", "tail_index": "number"}
    ),
    "years": Kind(
        Years,
        {"year": "list", "loss": "list", "count": "number"},
        options={"cell": "list of names"},
    ),
}
_READERS: dict[str, Callable[[str], Any]] = {
    "severity": build.severity,
    "frequency": lambda text: text if is_expected(text) else build.frequency(text),
    "cover": as_cover,
    "dependence": dependence,
    "factor": read_factor,
    "number": lambda text: read_number(text, "it"),
}


def total(spec: str) -> Model:
    """The model that a spec describes; `model.spec` is the way back.

    Args:
        spec: One of `compound(sev, freq)`, `events([rates], [losses], sd=, exposure=)`,
            `return_periods([losses], [years], tail_index)`,
            `years([year], [loss], count, cell=)`, `portfolio(total, ..., dependence=, names=)`,
            `net(total, cover, ...)`, `ceded(total, cover, ...)`, `largest(total)` and
            `scaled(total, factor)`.

    Examples:
        >>> model = total("net(compound(exponential(100), poisson(2)), cover(share=25%))")
        >>> round(model.mean(), 6), total(model.spec) == model
        (150.0, True)
    """
    return read_total_spec(spec, lambda _, make: make())


def read_total_spec(spec: Any, keep: Keeper) -> Model:
    """Each total in it, the whole included, is built through `keep`."""
    if isinstance(spec, Model):
        return spec
    if not isinstance(spec, str):
        raise InputError(f"a total must be a spec such as {EXAMPLE}, not {shown(spec)}")
    whole = outline(spec, MAX_DEPTH + parser.MAX_DEPTH + 2, TOO_DEEP)
    if whole.keyword:
        raise InputError(f"a total must be a spec such as {EXAMPLE}, not {shown(spec)}")
    return _total(whole, "", keep)


def is_total(spec: Any) -> bool:
    """Whether it is a model, or text that begins like the spec of one."""
    if not isinstance(spec, str):
        return isinstance(spec, Model)
    text = tidy(spec.lstrip()[:1000])
    if scaled := _SCALED.match(text):
        return _scales_a_total(text, scaled)
    word = _FIRST_WORD.match(text)
    return word is not None and word[1].lower() in KINDS


def _scales_a_total(text: str, scaled: re.Match[str]) -> bool:
    if text.startswith("#", scaled.end()) and not scaled[1]:
        try:
            whole = stored_specs.expanded(text, 0)
        except InputError:
            return True  # reading it as a total says why the reference fails
        return whole != text and is_total(whole)
    inner = (scaled[1] or "").lower()
    # A misspelt total counts as one, so that its error can suggest the name.
    misspelt = inner and not kind_of_spec(inner) and get_close_matches(inner[:40], KINDS, 1, 0.8)
    return inner in KINDS or bool(misspelt or _BY_KEYWORD.search(text))


def is_blank(frequency: Any) -> bool:
    """As beside a total's spec. A frame has NaN for a blank."""
    if isinstance(frequency, str):
        return not tidy(frequency)
    return frequency is None or (isinstance(frequency, float) and frequency != frequency)


def model_of(severity: Any, frequency: Any) -> Model:
    """Of a severity and a frequency, or of a total and nothing."""
    if not is_blank(frequency):
        return Compound(severity, frequency)
    refuse_lone_severity(severity)
    return total(severity)


def refuse_lone_severity(given: Any) -> None:
    word = _FIRST_WORD.match(tidy(given[:80])) if isinstance(given, str) else None
    if not is_total(given) and (not word or kind_of_spec(word[1]) == "severity"):
        raise InputError(
            'freq is blank; a severity needs a frequency after it, such as "poisson(100)"'
        )


def _is_of_a_total(piece: Piece) -> bool:
    return is_total(piece.text) if piece.name == "scaled" else piece.name in KINDS


def _total(piece: Piece, place: str, keep: Keeper) -> Model:
    if not _is_of_a_total(piece):
        raise _wrong_kind(piece, "total", place)
    kind, here = KINDS[piece.name], f"{piece.name} at character {piece.start + 1}"
    if not piece.closed or not piece.text[len(piece.name) :].lstrip().startswith("("):
        raise InputError(f"{here} needs its arguments in brackets; write {_usage(piece.name)}")
    if piece.rest:
        raise InputError(f"{here}: did not expect {shown(piece.rest, 20)} after its bracket")

    def make() -> Model:
        arguments, options = _matched(piece, here)
        values = [_argument(part, wanted, piece, keep) for part, wanted in arguments]
        named = {k: _argument(part, kind.options[k], piece, keep) for k, part in options.items()}
        try:
            return kind.make(*values, **named)
        except InputError as error:
            raise type(error)(f"{here}: {error}") from None

    return keep(piece.text, make)


def _matched(call: Piece, here: str) -> tuple[list[tuple[Piece, str]], dict[str, Piece]]:
    """The arguments in order, each with the kind that is wanted, and the options by keyword."""
    kind = KINDS[call.name]

    def refusal(cause: str) -> InputError:
        return InputError(f"{here} {cause}; write {_usage(call.name)}")

    given: list[Piece] = []
    named: dict[str, Piece] = {}
    for argument in call.arguments:
        if not argument.keyword and named:
            raise refusal("has an argument without a name after a named one")
        if not argument.keyword:
            given.append(argument)
        elif named.setdefault(argument.keyword, argument) is not argument:
            raise refusal(f"was given {argument.keyword[:40]} twice")
    for name, wanted in list(kind.parameters.items())[len(given) :]:
        if (key := name if name in named else wanted) not in named:
            raise refusal(f"needs a {wanted}" + f" of {name}" * (wanted == "list"))
        given.append(named.pop(key))
    if unknown := [keyword for keyword in named if keyword not in kind.options]:
        raise refusal(f"does not take {shown(unknown[0])} here")
    kinds = list(kind.parameters.values())
    if (extra := len(given) - len(kinds)) and not kind.repeats:
        raise refusal(f"takes {len(kinds)} argument{'s' * (len(kinds) > 1)}, not {len(given)}")
    return list(zip(given, kinds + kinds[-1:] * extra, strict=True)), named


def _argument(piece: Piece, wanted: str, call: Piece, keep: Keeper) -> Any:
    def place() -> str:
        number = next(i for i, other in enumerate(call.arguments, 1) if other is piece)
        which = f"{piece.keyword}=" if piece.keyword else f"argument {number}"
        return f"{which} of {call.name}, at character {piece.start + 1}: "

    if wanted == "total":
        return _total(piece, "" if _is_of_a_total(piece) else place(), keep)
    text = piece.text
    if text.startswith("[") == (wanted in _READERS) or not text:
        raise _wrong_kind(piece, wanted, place())
    due = "severity" if wanted == "factor" else wanted
    if piece.name != due and kind_of_spec(piece.name) not in (None, due):
        raise _wrong_kind(piece, wanted, place())
    try:
        if wanted == "list of names":
            return read_names(text)
        text = parser.among_semicolons(text) if piece.semicolons else text
        if wanted == "list":
            return parser.parse_list(text, [other.text for other in call.arguments])
        return _READERS[wanted](text)
    except InputError as error:
        raise type(error)(f"{place()}{error}") from None


def _wrong_kind(piece: Piece, wanted: str, place: str) -> InputError:
    found, text = kind_of_spec(piece.name), shown(piece.text[:200], 40)
    cure = ""
    if wanted == "total":
        near = [] if found else get_close_matches(piece.name[:40], KINDS, 1)
        cure = f"; did you mean {near[0]}?" if near else f"; write one such as {EXAMPLE}"
    what = f"the {found} {text}" if found else text if piece.text else "a blank"
    return InputError(f"{place}a {wanted} is wanted, not {what}{cure}")


def _usage(name: str) -> str:
    kind = KINDS[name]
    words = [f"[{key}]" if wanted == "list" else key for key, wanted in kind.parameters.items()]
    words += ["..."] * kind.repeats + [f"{key}=" for key in kind.options]
    return f"{name}({', '.join(words)})"
