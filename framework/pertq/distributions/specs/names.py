"""Lists of names in specs, such as `['Fraud', 'Bob''s desk']`. A name may hold any text."""

import re
from collections.abc import Iterable
from numbers import Integral

from pertq.errors import InputError
from pertq.support.arguments import shown

QUOTED = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+"|‘[^’]*+’|“[^”]*+”"""
_NAME = re.compile(rf"\s*+(?:({QUOTED})|(-?[0-9]{{1,30}}))\s*+(?:[,;]|\Z)")


def names_text(names: Iterable[object]) -> str:
    return f"[{', '.join(map(_name_text, names))}]"


def _name_text(name: object) -> str:
    if isinstance(name, str):
        return "'" + name.replace("'", "''") + "'"
    if isinstance(name, Integral):
        return str(int(name))
    raise InputError(f"a spec names cells by text or whole numbers, not by {shown(name)}")


def read_names(text: str) -> list[str | int]:
    """`text` has its brackets."""
    inside, at = text[1:-1].strip(), 0
    names: list[str | int] = []
    while at < len(inside) and (found := _NAME.match(inside, at)):
        quoted, at = found[1], found.end()
        names.append(unquoted(quoted) if quoted else int(found[2]))
    if at < len(inside) or text[:1] + text[-1:] != "[]":
        raise InputError(f"names must be in quotes, as in ['a', 'b'], not {shown(text)}")
    return names


def unquoted(text: str) -> str:
    text = text.strip()
    mark = text[:1]
    if mark in ("'", '"'):
        return text[1:-1].replace(2 * mark, mark)
    return text[1:-1] if mark in ("‘", "“") else text
