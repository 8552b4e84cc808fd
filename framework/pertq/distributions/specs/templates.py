"""Reading specs that differ from an earlier one only in their digits, without the parser.

A spec's pattern is its text with every digit turned into 9. Digits matter to the parser only where
a comma or point might mark thousands, and 9,999 raises that doubt whenever other digits would. So
if the pattern parses, every spec of that pattern parses alike, with its numbers in the same places.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from pertq.distributions.plugin import Kind
from pertq.distributions.registry import when_changed
from pertq.distributions.specs import parser
from pertq.errors import InputError
from pertq.support.arguments import tidy, to_float

LONGEST = 4096  # characters; longer specs are too rare to be worth a template
_NINES = bytes.maketrans(b"012345678", b"9" * 9)


class Template(NamedTuple):
    call: parser.Call
    places: Sequence[slice]  # of the numbers


def pattern_of(text: str) -> bytes:
    return text.encode("ascii", "replace").translate(_NINES)


@lru_cache(maxsize=1024)
def template_for(pattern: bytes, kind: Kind) -> Template | None:
    """None if specs of this pattern need the parser: wrong, with a list or a reference, or with
    a digit in a name.
    """
    if b"[" in pattern or b"#" in pattern:
        return None
    try:
        call = parser.parse(pattern.decode(), kind)
    except InputError:
        return None
    places = [slice(number.start, number.end) for number in call.numbers()]
    in_names = pattern.count(b"9") - sum(pattern[place].count(b"9") for place in places)
    return None if in_names else Template(call, places)


when_changed.append(template_for.cache_clear)


def read(spec: str, kind: Kind) -> tuple[parser.Call, list[float]]:
    """A call with the structure of this spec, and the spec's own numbers."""
    if len(spec) <= LONGEST:
        text = tidy(spec)
        if template := template_for(pattern_of(text), kind):
            return template.call, [to_float(text[place]) for place in template.places]
    call = parser.parse(spec, kind)
    return call, parser.values_of(call)
