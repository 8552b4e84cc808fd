"""Finding the encoding of a text file, and checking its size on the way."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from pertq.errors import InputError
from pertq.reading.grid import MAX_LINE_LENGTH, MAX_ROWS, MAX_TEXT_BYTES
from pertq.support.arguments import shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_UTF8_LETTER = re.compile("[^\0-\x7f\udc80-\udcff]")
# Western languages put accented letters among plain ones. Other scripts come out as long runs.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]|[^\0-\x7f\xa0€£«»‘’“”„–—…]{4}|[ƒ¬¸¢¦¨¯¤‡ˆ˜][^\0-\x7f\xa0]|ƒ[@-~]ƒ"
)
_CURE = "save it as CSV UTF-8, or name its encoding, as in --encoding cp1251"


def find_encoding(path: Path, stated: str | None) -> tuple[str, list[str]]:
    """An encoding that decodes the whole file, and a note if it is a guess."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than {MAX_TEXT_BYTES // 10**9} GB; split it")
    marked = _marked_encoding(path) or (stated and _known(stated))
    encoding = marked or "utf-8"
    stray_line, strays, letters = 0, 0, 0
    for line, text in _chunks(path, encoding):
        if not text.isascii():
            strays += len(_STRAY_BYTE.findall(text))
            letters += len(_UTF8_LETTER.findall(text))
            stray_line = stray_line or _line_of(_STRAY_BYTE, line, text)
    if not strays:
        return encoding, []
    if marked or letters >= strays:
        raise InputError(f"{path}, row {stray_line}: not valid {encoding} text; {_CURE}")
    for line, text in _chunks(path, "cp1252"):
        if foreign_line := _line_of(_NOT_WESTERN, line, text):
            raise InputError(
                f"{path}, row {foreign_line}: the encoding is neither UTF-8 nor Western; {_CURE}"
            )
    return "cp1252", [
        f"{path.name} is not UTF-8 and was read as Windows-1252; "
        "if letters look wrong, give --encoding"
    ]


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {shown(encoding)}; try utf-8 or cp1252") from None
    return encoding


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(512)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _line_of(pattern: re.Pattern[str], first_line: int, text: str) -> int:
    match = pattern.search(text)
    return first_line + text.count("\n", 0, match.start()) if match else 0


def _chunks(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """The text in pieces, each with the number of its first line."""
    line, unfinished = 1, 0
    try:
        with path.open(encoding=encoding, errors="surrogateescape") as file:
            while text := file.read(MAX_LINE_LENGTH):
                if line == 1 and len(_CONTROLS.findall(text[:2000])) > len(text[:2000]) / 50:
                    raise InputError(f"{path} is not a table; save it as CSV or xlsx")
                if unfinished + len(text.partition("\n")[0]) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{path}, row {line}: a line has at most {MAX_LINE_LENGTH:,} characters"
                    )
                yield line, text
                line += text.count("\n")
                unfinished = len(text.rpartition("\n")[2]) + unfinished * ("\n" not in text)
                if line - 1 + bool(unfinished) > MAX_ROWS + 1:
                    raise InputError(f"{path} has more than {MAX_ROWS:,} rows; split it")
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding} text; {_CURE}") from None
