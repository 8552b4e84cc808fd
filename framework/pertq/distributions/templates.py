"""Reading specs that differ from an already parsed one only in their digits, without the parser."""

import re
from functools import lru_cache

from pertq.arguments import tidy
from pertq.distributions import specs
from pertq.distributions.plugin import Kind

NO_DIGITS = dict.fromkeys(range(ord("0"), ord("9") + 1))
_LONGEST = 500
_REMEMBERED = 256
# Three digits after a mark may be a group of thousands, which only the parser can judge.
_NOT_A_GROUP = r"(?!\d{3}(?!\d))"


def pattern_for(spec: str, call: specs.Call) -> str | None:
    """A regular expression, with a group for each number, for the specs that parse as this did."""
    text, numbers = tidy(spec), list(call.numbers())
    if not numbers or "%" in text or not text.isprintable() or len(text) > _LONGEST:
        return None
    doubtful_mark = "." if ";" in text else ","
    parts, at = [], 0
    for number in numbers:
        mantissa, e, exponent = number.text.lower().partition("e")
        runs = re.split(r"\d+", mantissa)
        marks = [re.escape(run) + _NOT_A_GROUP * (run == doubtful_mark) for run in runs]
        digits = r"\d{1,40}".join(marks)
        digits += f"[eE]{re.escape(exponent.rstrip('0123456789'))}\\d{{1,4}}" if e else ""
        between = text[at : number.start]
        parts += [re.escape(between), _NOT_A_GROUP * (between == ","), f"({digits})"]
        at = number.end
    return f" *{''.join(parts)}{re.escape(text[at:])} *"


class _Slot:
    """What is known of the specs with one arrangement of letters and marks."""

    seen = False
    template: tuple[re.Pattern[str], specs.Call] | None = None


@lru_cache(maxsize=_REMEMBERED)
def _slot(arrangement: str, kind: Kind) -> _Slot:
    return _Slot()


def read(spec: str, kind: Kind) -> tuple[specs.Call, list[float]]:
    """A call with the structure of this spec, and the spec's own numbers."""
    slot = _slot(spec.translate(NO_DIGITS), kind) if len(spec) <= _LONGEST else _Slot()
    if (template := slot.template) and (match := template[0].fullmatch(spec)):
        return template[1], [float(text.replace(",", ".")) for text in match.groups()]
    call = specs.parse(spec, kind)
    # Compiling costs as much as twenty parses, so it waits for a second spec of the sort.
    if slot.seen and not template and (pattern := pattern_for(spec, call)):
        slot.template = re.compile(pattern, re.ASCII), call
    slot.seen = True
    return call, specs.values_of(call)
