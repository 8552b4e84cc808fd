"""Spec text to a tree of calls. Nothing here is ever evaluated as code."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from pertq.distributions.family import Family, match_arguments
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin
from pertq.errors import InputError
from pertq.support.arguments import GROUPED_BY_COMMAS, shown, tidy, to_float

MAX_LENGTH = 4096
MAX_DEPTH = 8
_MAX_DOUBTFUL_COMMAS = 8


class Number(NamedTuple):
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Call(NamedTuple):
    name: str
    arguments: list[tuple[str | None, "Number | Call"]]

    def numbers(self) -> Iterator[Number]:
        for _, value in self.arguments:
            yield from value.numbers() if isinstance(value, Call) else [value]

    def structure(self) -> tuple[object, ...]:
        """All but the numbers. Calls that share it can be built as one batch."""
        return self.name.lower(), *(
            (keyword and keyword.lower(), value.structure() if isinstance(value, Call) else None)
            for keyword, value in self.arguments
        )


def _tokens(marks: str) -> re.Pattern[str]:
    number = (
        rf"[+-]?(?:(?:\d+(?:[{marks}]\d+|\.)?|\.\d+)(?:e[+-]?\d{{1,4}})?(?:\s*%)?|inf(?:inity)?\b)"
    )
    return re.compile(rf"(?P<number>{number})|(?P<name>[a-z][\w.]*)|\S", re.IGNORECASE | re.ASCII)


_PLAIN_TOKENS, _SEMICOLON_TOKENS = _tokens("."), _tokens(".,")
_DECIMAL_POINT = re.compile(r"\d\.|\.\d")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?(\s*%)?", re.IGNORECASE)
_GROUPED_BY_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_EXAMPLES = {"severity": "lognormal(0, 2)", "frequency": "poisson(100)"}


def parse(spec: str, kind: Kind) -> Call:
    """Positions in the result refer to `tidy(spec)`."""
    if len(spec) > MAX_LENGTH:
        raise InputError(f"{kind}: a spec has at most {MAX_LENGTH} characters, not {len(spec)}")
    return _Parser(tidy(spec), kind).parse()


def not_a_spec(value: object, kind: Kind) -> InputError:
    text = str(value) if isinstance(value, str | int | float) else ""
    if kind == "frequency" and re.fullmatch(r"\d{1,15}([.,]\d{1,15})?", text):
        return InputError(
            f"frequency: a bare {text} is ambiguous; write poisson({text}) for a random number "
            f"of losses or fixed({text}) for a certain one"
        )
    return InputError(f"{kind} must be a spec such as {_EXAMPLES[kind]}, not {shown(value)}")


class _Parser:
    def __init__(self, text: str, kind: Kind) -> None:
        self.text, self.kind = text, kind
        self.semicolons = ";" in text
        pattern = _SEMICOLON_TOKENS if self.semicolons else _PLAIN_TOKENS
        self.tokens = [(m.lastgroup or m[0], m[0], m.start()) for m in pattern.finditer(text)]
        self.tokens += [("end", "", len(text))] * 2
        self.at = 0

    def parse(self) -> Call:
        if self.tokens[0][0] != "name":
            raise not_a_spec(self.text, self.kind)
        call = self.call(self.kind, 1)
        self.expect("end", "the end of the spec")
        if self.semicolons:
            self.refuse_grouping_points(call)
        return call

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.kind} {shown(self.text, 80)}: {cause}")

    def accept(self, *sorts: str) -> bool:
        found = self.tokens[self.at][0] in sorts
        self.at += found
        return found

    def expect(self, sort: str, description: str) -> None:
        _, text, start = self.tokens[self.at]
        if not self.accept(sort):
            found = f"{shown(text, 20)} at character {start + 1}" if text else "the end"
            raise self.error(f"expected {description}, found {found}")

    def call(self, kind: Kind, depth: int) -> Call:
        if depth > MAX_DEPTH:
            raise self.error(f"specs nest at most {MAX_DEPTH} deep")
        name = self.tokens[self.at][1]
        self.at += 1
        family = find_plugin(name, kind).family
        arguments = []
        if self.accept("(") and not self.accept(")"):
            arguments.append(self.argument(depth))
            while self.accept(",", ";"):
                arguments.append(self.argument(depth))
            self.expect(")", "a comma or a closing bracket")
        call = self.settle_commas(Call(name, arguments), family)
        if not _keywords_last(call):
            raise self.error("an argument without a name cannot follow a named one")
        return call

    def argument(self, depth: int) -> tuple[str | None, Number | Call]:
        keyword = None
        if self.tokens[self.at][0] == "name" and self.tokens[self.at + 1][0] == "=":
            keyword = self.tokens[self.at][1]
            self.at += 2
        sort, text, start = self.tokens[self.at]
        if sort == "name" and self.tokens[self.at + 1][0] == "(":
            return keyword, self.call("severity", depth + 1)
        self.expect("number", f"a number for {keyword}" if keyword else "a number")
        return keyword, Number(text, start)

    def settle_commas(self, call: Call, family: Family) -> Call:
        """A comma between digits may be a separator, a decimal mark or a thousands mark."""
        values = [value for _, value in call.arguments]
        doubtful = [
            i
            for i, (before, after) in enumerate(pairwise(values), 1)
            if isinstance(before, Number) and isinstance(after, Number)
            if after.start == before.end + 1 and self.text[before.end] == ","
            if after.text[0].isdigit()
        ]
        if not doubtful:
            return call
        if len(doubtful) > _MAX_DOUBTFUL_COMMAS:
            raise self.error("put a space after each comma that separates arguments")
        readings = [r for r in self.readings(call, doubtful) if _fits(r, family)]
        if not readings or readings == [call]:
            return call
        whole = self.text[next(call.numbers()).start : list(call.numbers())[-1].end]
        if len(readings) == 1 and _DECIMAL_COMMA.fullmatch(whole) and len(values) == 2:
            keyword, number = readings[0].arguments[0]
            if isinstance(number, Number) and "." in number.text:
                return Call(call.name, [(keyword, Number(whole, number.start))])
        cures = " or ".join(_written(reading) for reading in readings[:4])
        raise self.error(f"its commas are ambiguous; write {cures}")

    def readings(self, call: Call, doubtful: list[int]) -> Iterator[Call]:
        # Whoever wrote a decimal point does not also write decimal commas.
        decimal_commas = not _DECIMAL_POINT.search(self.text)
        for joins in product([False, True], repeat=len(doubtful)):
            joined = {i for i, join in zip(doubtful, joins, strict=True) if join}
            merged: list[tuple[str | None, Number | Call]] = []
            for i, (keyword, value) in enumerate(call.arguments):
                if i in joined and isinstance(value, Number):
                    keyword, first = merged.pop()
                    assert isinstance(first, Number)
                    value = Number(f"{first.text},{value.text}", first.start)
                merged.append((keyword, value))
            options = [[(k, v) for v in _meanings(value, decimal_commas)] for k, value in merged]
            for arguments in product(*options):
                yield Call(call.name, list(arguments))

    def refuse_grouping_points(self, call: Call) -> None:
        """Where semicolons separate arguments, 20.000 may well be twenty thousand."""
        texts = [number.text for number in call.numbers()]
        grouped = [text for text in texts if _GROUPED_BY_POINT.fullmatch(text)]
        if grouped and not any("." in text for text in texts if text not in grouped):
            text = grouped[0]
            cures = f"{text.replace('.', '')} or {text.replace('.', ',')}"
            raise self.error(f"{text} is ambiguous; write {cures}")


def _meanings(value: Number | Call, decimal_commas: bool) -> Iterator[Number | Call]:
    if isinstance(value, Call) or "," not in value.text:
        yield value
        return
    if GROUPED_BY_COMMAS.fullmatch(value.text):
        yield Number(value.text.replace(",", ""), value.start)
    if decimal_commas and _DECIMAL_COMMA.fullmatch(value.text):
        yield Number(value.text.replace(",", "."), value.start)


def _keywords_last(call: Call) -> bool:
    named = [keyword is not None for keyword, _ in call.arguments]
    return named == sorted(named)


def _fits(call: Call, family: Family) -> bool:
    keywords = tuple(keyword for keyword, _ in call.arguments if keyword)
    try:
        form, names, _ = match_arguments(family, len(call.arguments) - len(keywords), keywords)
    except InputError:
        return False
    return _keywords_last(call) and all(
        form[name].nested == isinstance(value, Call)
        for name, (_, value) in zip(names, call.arguments, strict=True)
    )


def _written(value: Number | Call) -> str:
    if isinstance(value, Number):
        return value.text.replace(",", ".")
    arguments = [f"{k}={_written(v)}" if k else _written(v) for k, v in value.arguments]
    return f"{value.name}({', '.join(arguments)})"


def values_of(call: Call) -> list[float]:
    return [to_float(number.text) for number in call.numbers()]
