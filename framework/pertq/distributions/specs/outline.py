"""The outline of a total's spec: its calls and where their arguments stand.

The arguments that are no totals stay text, for the parsers of their own kinds.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from pertq.distributions.registry import TOTAL_NAMES
from pertq.distributions.specs import parser
from pertq.distributions.specs.names import QUOTED
from pertq.errors import InputError
from pertq.support import stored_specs
from pertq.support.arguments import shown, tidy

MAX_LENGTH = 2_000_000  # lists apart
MAX_ARGUMENTS = 20_000
_TEXTS = re.compile(rf"({parser.NOTE.pattern}|{QUOTED})")
# A list of numbers is one token, however long.
_TOKEN = re.compile(rf"""{QUOTED}|\[[^\[\]()'"‘“]*+\]|[()\[\],;'"‘“]""")
_HEAD = re.compile(r"\s*+(?:([a-z]\w*+)\s*+=\s*+)?([a-z][\w.]*+)?\s*+", re.IGNORECASE | re.ASCII)
_CLOSING = {"(": ")", "[": "]"}


@dataclass(slots=True)
class Piece:
    """A whole spec or one argument, from after its keyword."""

    source: str
    start: int
    end: int
    keyword: str = ""
    name: str = ""  # the word that it begins with, in lower case
    arguments: list["Piece"] = field(default_factory=list)
    semicolons: bool = False  # whether they separate it from its neighbours
    closed: int = 0  # where the bracket that follows its name ends

    @property
    def text(self) -> str:
        return self.source[self.start : self.end].rstrip()

    @property
    def rest(self) -> str:
        """What follows its closing bracket."""
        return self.source[self.closed : self.end].strip()


def outline(spec: str, deepest: int, too_deep: str) -> Piece:
    """`too_deep` is the refusal of more than `deepest` open brackets."""
    parser.refuse_long(spec, "total", MAX_LENGTH)
    text = "".join(_tidied(spec)).strip()
    parser.refuse_long(text, "total", MAX_LENGTH)
    open_pieces = [_piece(text, 0)]
    brackets: list[re.Match[str]] = []
    for token in _TOKEN.finditer(text):
        sign, at = token[0], token.start()
        if len(sign) > 1:
            continue
        if sign in _CLOSING:
            brackets.append(token)
            if len(brackets) > deepest:
                raise InputError(too_deep)
            if len(brackets) == len(open_pieces) and open_pieces[-1].name in TOTAL_NAMES:
                open_pieces.append(_piece(text, token.end()))
        elif sign not in ",;)]":
            raise _error(text, f"the quote at character {at + 1} is not closed")
        elif not brackets or sign not in ",;" + _CLOSING[brackets[-1][0]]:
            raise _error(text, f"did not expect {sign!r} at character {at + 1}")
        else:
            own = len(brackets) < len(open_pieces)  # the bracket is a total's
            if own and not _is_decimal_mark(token, open_pieces[-2]):
                _end_argument(open_pieces, token)
            if sign in ")]":
                brackets.pop()
    if brackets:
        raise _error(text, f"the bracket at character {brackets[-1].start() + 1} is not closed")
    return open_pieces[0]


def _is_decimal_mark(token: re.Match[str], call: Piece) -> bool:
    """A comma between digits, in a call whose arguments are separated by semicolons."""
    around = token.string[token.start() - 1 : token.end() + 1]
    return bool(call.arguments and call.arguments[-1].semicolons and re.match(r"\d,\d", around))


def _end_argument(open_pieces: list[Piece], token: re.Match[str]) -> None:
    argument, call = open_pieces.pop(), open_pieces[-1]
    argument.end, goes_on = token.start(), token[0] in ",;"
    argument.semicolons = token[0] == ";" or (
        bool(call.arguments) and call.arguments[-1].semicolons
    )
    if len(call.arguments) == MAX_ARGUMENTS:
        raise _error(token.string, f"a total has at most {MAX_ARGUMENTS:,} arguments")
    if not call.closed and (goes_on or call.arguments or argument.start < argument.end):
        call.arguments.append(argument)
    if goes_on:
        open_pieces.append(_piece(token.string, token.end()))
    else:
        call.closed = call.closed or token.end()


def _piece(text: str, at: int) -> Piece:
    head = _HEAD.match(text, at)
    assert head  # all of it is optional
    start = head.start(2) if head[2] else head.end()
    return Piece(text, start, len(text), (head[1] or "").lower(), (head[2] or "").lower())


def _tidied(spec: str) -> Iterator[str]:
    """Names stay as they are, notes become spaces, and references become what they stand for."""
    room = MAX_LENGTH
    for place, part in enumerate(_TEXTS.split(spec)):
        if place % 2:
            yield " " * len(part) if part[0] == "{" else part
        else:
            plain = part if part.isascii() else tidy(part)
            yield (whole := stored_specs.expanded(plain, room))
            room -= len(whole) - len(plain)


def _error(text: str, cause: str) -> InputError:
    return InputError(f"total {shown(text[:400], 80)}: {cause}")
