"""Spec text to a tree of calls. Nothing here is ever evaluated as code."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from pertq.distributions.family import Family, match_arguments, nested_kind
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin
from pertq.distributions.specs.lists import UNIT, Listed, number_pattern, read_list
from pertq.errors import InputError
from pertq.support.arguments import FILE_COLUMN, GROUPED_BY_COMMAS, MAX_LIST, shown, tidy, to_float

MAX_LENGTH = 4096  # lists apart
MAX_DEPTH = 8
_MAX_WITH_LISTS = 64 * MAX_LIST
_MAX_DOUBTFUL_COMMAS = 8


class Number(NamedTuple):
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Call(NamedTuple):
    name: str
    arguments: list[tuple[str | None, "Node"]]

    def leaves(self) -> Iterator[Number | Listed]:
        for _, value in self.arguments:
            yield from value.leaves() if isinstance(value, Call) else [value]

    def numbers(self) -> Iterator[Number]:
        """Those outside lists."""
        return (leaf for leaf in self.leaves() if isinstance(leaf, Number))

    def structure(self) -> tuple[object, ...]:
        """All but the `numbers`. Calls that share it can be built as one batch."""
        return self.name.lower(), *(
            (keyword and keyword.lower(), _structure(value)) for keyword, value in self.arguments
        )


Node: TypeAlias = Number | Listed | Call


def _structure(node: Node) -> object:
    if isinstance(node, Call):
        return node.structure()
    return node.key if isinstance(node, Listed) else None


_LIST = r"\[[^\[\]()]*\]"
_FLAGS = re.IGNORECASE | re.ASCII


def _tokens(marks: str) -> re.Pattern[str]:
    number = number_pattern(marks)
    return re.compile(rf"(?P<number>{number})|(?P<name>[a-z][\w.]*)|(?P<list>{_LIST})|\S", _FLAGS)


_PLAIN_TOKENS, _SEMICOLON_TOKENS = _tokens("."), _tokens(".,")
_DECIMAL_POINT = re.compile(r"\d\.|\.\d")
_DECIMAL_COMMA = re.compile(rf"[+-]?\d+,\d+(e[+-]?\d+)?{UNIT}", _FLAGS)
_GROUPED_BY_COMMAS = re.compile(rf"{GROUPED_BY_COMMAS.pattern}(\s*(k|m|bn))?", _FLAGS)
_GROUPED_BY_POINT = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\de]|\s*%)", _FLAGS)
EXAMPLES = {"severity": "lognormal(0, 2)", "frequency": "poisson(100)"}


def parse(spec: str, kind: Kind) -> Call:
    """Positions in the result refer to `tidy(spec)`."""
    text = _within_limits(spec, kind)
    if not text[:1].isalpha():
        raise not_a_spec(text, kind)
    return _Parser(text, kind).parse(lambda name: find_plugin(name, kind).family)


def parse_call(spec: str, label: str, family_named: Callable[[str], Family]) -> Call:
    """A spec of something that is no plugin. `label` names it in messages."""
    return _Parser(_within_limits(spec, label), label).parse(family_named)


def _within_limits(spec: str, label: str) -> str:
    length = len(spec)
    if MAX_LENGTH < length <= _MAX_WITH_LISTS:
        length = len(re.sub(_LIST, "[]", spec))
    if length > MAX_LENGTH:
        raise InputError(
            f"{label}: a spec has at most {MAX_LENGTH} characters, not {length}, beside its lists "
            f"of at most {MAX_LIST} values"
        )
    return tidy(spec)


def not_a_spec(value: object, kind: Kind) -> InputError:
    text = str(value) if isinstance(value, str | int | float) else ""
    if kind == "frequency" and re.fullmatch(r"\d{1,15}([.,]\d{1,15})?", text):
        return InputError(
            f"frequency: a bare {text} is ambiguous; write poisson({text}) for a random number "
            f"of losses or fixed({text}) for a certain one"
        )
    return InputError(f"{kind} must be a spec such as {EXAMPLES[kind]}, not {shown(value)}")


class _Parser:
    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        self.semicolons, self.points = ";" in text, bool(_DECIMAL_POINT.search(text))
        pattern = _SEMICOLON_TOKENS if self.semicolons else _PLAIN_TOKENS
        self.tokens = [(m.lastgroup or m[0], m[0], m.start()) for m in pattern.finditer(text)]
        self.tokens += [("end", "", len(text))] * 2
        self.at = 0

    def parse(self, family_named: Callable[[str], Family]) -> Call:
        call = self.call(family_named, 1)
        self.expect("end", "the end of the spec")
        if self.semicolons and self.points:
            self.refuse_grouping_points(call)
        return call

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label} {shown(self.text[:400], 80)}: {cause}")

    def accept(self, *sorts: str) -> bool:
        found = self.tokens[self.at][0] in sorts
        self.at += found
        return found

    def expect(self, sort: str, description: str) -> None:
        _, text, start = self.tokens[self.at]
        if not self.accept(sort):
            found = f"{shown(text, 20)} at character {start + 1}" if text else "the end"
            raise self.error(f"expected {description}, found {found}")

    def call(self, family_named: Callable[[str], Family], depth: int) -> Call:
        if depth > MAX_DEPTH:
            raise self.error(f"specs nest at most {MAX_DEPTH} deep")
        name = self.tokens[self.at][1]
        self.expect("name", "a name")
        family = family_named(name)
        arguments = []
        if self.accept("(") and not self.accept(")"):
            arguments.append(self.argument(family, depth))
            while self.accept(",", ";"):
                arguments.append(self.argument(family, depth))
            self.expect(")", "a comma or a closing bracket")
        call = self.settle_commas(Call(name, arguments), family)
        if not _keywords_last(call):
            raise self.error("an argument without a name cannot follow a named one")
        return call

    def argument(self, family: Family, depth: int) -> tuple[str | None, Node]:
        keyword = None
        if self.tokens[self.at][0] == "name" and self.tokens[self.at + 1][0] == "=":
            keyword = self.tokens[self.at][1]
            self.at += 2
        sort, text, start = self.tokens[self.at]
        if FILE_COLUMN.match(self.text, start):
            raise self.error(
                "only a table of models and the command line can name a file; "
                "here give the values themselves, as an array or a range"
            )
        if sort == "name" and self.tokens[self.at + 1][0] == "(":
            kind = nested_kind(family)
            return keyword, self.call(lambda name: find_plugin(name, kind).family, depth + 1)
        if self.accept("list"):
            try:
                return keyword, read_list(text, self.semicolons, self.points)
            except InputError as error:
                raise self.error(str(error)) from None
        if sort == "[":
            raise self.error(f"the list at character {start + 1} must hold numbers and end with ]")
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
        decimal_commas = not self.points
        for joins in product([False, True], repeat=len(doubtful)):
            joined = {i for i, join in zip(doubtful, joins, strict=True) if join}
            merged: list[tuple[str | None, Node]] = []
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
        numbers = ";".join(leaf.text for leaf in call.leaves())
        grouped = _GROUPED_BY_POINT.findall(numbers)
        if grouped and len(grouped) == numbers.count("."):
            text = grouped[0]
            cures = f"{text.replace('.', '')} or {text.replace('.', ',')}"
            raise self.error(f"{text} is ambiguous; write {cures}")


def _meanings(value: Node, decimal_commas: bool) -> Iterator[Node]:
    if not isinstance(value, Number) or "," not in value.text:
        yield value
        return
    if _GROUPED_BY_COMMAS.fullmatch(value.text):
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
        bool(form[name].nested) == isinstance(value, Call)
        and form[name].listed == isinstance(value, Listed)
        for name, (_, value) in zip(names, call.arguments, strict=True)
    )


def _written(value: Node) -> str:
    if isinstance(value, Listed):
        return "[...]"
    if isinstance(value, Number):
        return value.text.replace(",", ".")
    arguments = [f"{k}={_written(v)}" if k else _written(v) for k, v in value.arguments]
    return f"{value.name}({', '.join(arguments)})"


def values_of(call: Call) -> list[float]:
    return [to_float(number.text) for number in call.numbers()]
