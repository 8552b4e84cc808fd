"""Reading a spec that differs from an earlier one only in its digits, without the parser."""

from functools import lru_cache

from pertq.arguments import tidy, to_float
from pertq.distributions import specs
from pertq.distributions.plugin import Kind
from pertq.errors import InputError

# Nines may be groups of thousands wherever any digits may. So if they parse, all digits do alike.
_NINES = bytes.maketrans(b"012345678", b"9" * 9)


@lru_cache(maxsize=1024)
def _template(nines: bytes, kind: Kind) -> tuple[specs.Call, list[slice]] | None:
    try:
        call = specs.parse(nines.decode(), kind)
    except InputError:
        return None
    places = [slice(number.start, number.end) for number in call.numbers()]
    in_names = nines.count(b"9") - sum(nines[place].count(b"9") for place in places)
    return None if in_names else (call, places)


def read(spec: str, kind: Kind) -> tuple[specs.Call, list[float]]:
    """A call with the structure of this spec, and the spec's own numbers."""
    if len(spec) <= specs.MAX_LENGTH:
        text = tidy(spec)
        if template := _template(text.encode("ascii", "replace").translate(_NINES), kind):
            return template[0], [to_float(text[place]) for place in template[1]]
    call = specs.parse(spec, kind)
    return call, specs.values_of(call)
