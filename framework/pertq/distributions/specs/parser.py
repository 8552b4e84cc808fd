"""Spec text to a tree of calls. Nothing here is ever evaluated as code."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import combinations, pairwise, product
from typing import NamedTuple, TypeAlias

from pertq.distributions.family import Family, match_arguments, nested_kind
from pertq.distributions.plugin import Kind
from pertq.distributions.registry import find_plugin
from pertq.distributions.specs.lists import A_NUMBER, UNIT, Listed, number_pattern, read_list
from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support import stored_specs
from pertq.support.arguments import FILE_COLUMN, GROUPED_BY_COMMAS, MAX_LIST, shown, tidy, to_float

MAX_LENGTH = 200_000  # lists apart
MAX_DEPTH = 32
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


_LIST = r"\[[^\[\]()]*+\]"
_FLAGS = re.IGNORECASE | re.ASCII
NOTE = re.compile(r"\{warning[^{}]*\}")  # what PERTFIT puts after a doubtful fit


def _tokens(marks: str) -> re.Pattern[str]:
    number = number_pattern(marks)
    return re.compile(rf"(?P<number>{number})|(?P<name>[a-z][\w.]*)|(?P<list>{_LIST})|\S", _FLAGS)


_PLAIN_TOKENS, _SEMICOLON_TOKENS = _tokens("."), _tokens(".,")
_DECIMAL_POINT = re.compile(r"\d\.|\.\d")
_DECIMAL_COMMA = re.compile(rf"[+-]?\d+,\d+(e[+-]?\d+)?{UNIT}", _FLAGS)
_GROUPED_BY_COMMAS = re.compile(rf"{GROUPED_BY_COMMAS.pattern}(\s*(k|m|bn))?", _FLAGS)
_GROUPED_BY_POINT = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\de]|\s*%)", _FLAGS)
_COMMA_IN_NUMBER = re.compile(r"(?<![\d.])(\d++),(?=\d)")
_BARE_NUMBER = re.compile(rf"\d+([.,]\d+)?{UNIT}", _FLAGS)
_ONE_RATE = re.compile(r"\[ *[01],[2-9]\d? *\]")
_LEADING_ZERO = re.compile(r"0\d")
EXAMPLES = {"severity": "lognormal(0, 2)", "frequency": "poisson(100)", "distortion": "wang(0.25)"}


def parse(spec: str, kind: Kind) -> Call:
    """Positions in the result refer to `tidy(spec)`."""
    text = _within_limits(spec, kind)
    if not text[:1].isalpha():
        raise not_a_spec(text, kind)
    return _Parser(text, kind).parse(lambda name: find_plugin(name, kind).family)


def parse_call(spec: str, label: str, family_named: Callable[[str], Family]) -> Call:
    """A spec of something that is no plugin. `label` names it in messages."""
    return _Parser(_within_limits(spec, label), label).parse(family_named)


def parse_list(text: str, beside: Iterable[str]) -> Floats:
    """A list on its own. One `beside` it that is clearly as long settles a doubt of its commas."""

    def read(text: str) -> Listed:
        if not re.fullmatch(_LIST, text):
            raise InputError(f"a list must hold numbers and end with ], not be {shown(text[:99])}")
        return read_list(text, ";" in text, bool(_DECIMAL_POINT.search(text)))

    found = read(text)
    if ";" in text:
        _refuse_grouping_points(text)
    clear = (other for other in map(read, beside) if not other.doubt)
    if found.doubt and not any(len(other.values) == len(found.values) for other in clear):
        raise InputError(found.doubt)
    return found.values


def among_semicolons(spec: str) -> str:
    """A spec that stands between semicolons has decimal commas, unless it shows otherwise."""
    if ";" in spec or ", " in spec:
        return spec
    _refuse_grouping_points(spec)
    return _COMMA_IN_NUMBER.sub(r"\1.", spec)


def _refuse_grouping_points(numbers: str) -> None:
    """Where semicolons separate arguments, 20.000 may well be twenty thousand."""
    grouped = _GROUPED_BY_POINT.findall(numbers)
    if grouped and len(grouped) == numbers.count("."):
        text = grouped[0]
        cures = f"{text.replace('.', '')} or {text.replace('.', ',')}"
        raise InputError(f"{text} is ambiguous; write {cures}")


def refuse_long(spec: str, label: str, longest: int) -> None:
    length = len(spec)
    if longest < length <= _MAX_WITH_LISTS:
        length = len(re.sub(_LIST, "[]", spec))
    if length > longest:
        raise InputError(
            f"{label}: a spec has at most {longest:,} characters, not {length:,}, beside its "
            f"lists of at most {MAX_LIST:,} values"
        )


def _within_limits(spec: str, label: str) -> str:
    refuse_long(spec, label, MAX_LENGTH)
    text = NOTE.sub(lambda note: " " * len(note[0]), tidy(spec))  # spaces keep the positions
    if (whole := stored_specs.expanded(text, MAX_LENGTH)) is not text:
        refuse_long(whole, label, MAX_LENGTH)
    return whole


def not_a_spec(value: object, kind: Kind) -> InputError:
    text = str(value) if isinstance(value, str | int | float) else ""
    bare = len(text) < 32 and _BARE_NUMBER.fullmatch(text)
    if bare and kind == "frequency":
        number = to_float(text)
        cures = [f"poisson({text}) for a random number of losses"]
        if number.is_integer():
            cures.append(f"fixed({text}) for a certain one")
        elif number < 1:
            cures.append(f"binomial(1, {number:.15g}) for the chance of one")
        return InputError(f"frequency: a bare {text} is ambiguous; write {' or '.join(cures)}")
    cure = f"; if every loss is that, write constant({text})" if bare and kind == "severity" else ""
    return InputError(f"{kind} must be a spec such as {EXAMPLES[kind]}, not {shown(value)}{cure}")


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
            try:
                _refuse_grouping_points(";".join(leaf.text for leaf in call.leaves()))
            except InputError as error:
                raise self.error(str(error)) from None
        return call

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label} {shown(self.text[:400], 80)}: {cause}")

    def accept(self, *sorts: str) -> bool:
        found = self.tokens[self.at][0] in sorts
        self.at += found
        return found

    def expect(self, sort: str, description: str, cure: str = "") -> None:
        _, text, start = self.tokens[self.at]
        if not self.accept(sort):
            found = f"{shown(text, 20)} at character {start + 1}" if text else "the end"
            raise self.error(f"expected {description}, found {found}{cure}")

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
            odd_number = isinstance(arguments[-1][1], Number) and self.tokens[self.at][1]
            self.expect(
                ")", "a comma or a closing bracket", f"; write {A_NUMBER}" * bool(odd_number)
            )
        self.settle_lists([value for _, value in arguments])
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
        self.expect("number", f"{A_NUMBER} for {keyword}" if keyword else A_NUMBER)
        return keyword, Number(text, start)

    def settle_lists(self, values: list[Node]) -> None:
        """In discrete([100,200], [3,1]) the weights show that there are two values."""
        lists = [value for value in values if isinstance(value, Listed)]
        clear = {len(each.values) for each in lists if not each.doubt}
        for each in lists:
            if len(each.values) not in clear:
                raise self.error(each.doubt)
        # Beside other terms a list may well hold one rate, as in reinstatements=[0,5].
        text = lists[0].text if len(lists) == 1 < len(values) else ""
        if _ONE_RATE.fullmatch(text) and not (self.semicolons or self.points):
            cures = f"{text.replace(',', ', ')} or {text.replace(',', '.')}"
            raise self.error(f"{text} is ambiguous; write {cures}")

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
        if len(readings) == 1 and len(values) == 2:  # a lone number, as in poisson(2,5)
            [number] = readings[0].numbers()
            if not self.points and "." in number.text:
                return readings[0]
        # Nobody means 000 as a number of its own.
        likely = [r for r in readings if not any(_LEADING_ZERO.match(n.text) for n in r.numbers())]
        cures = " or ".join(map(_written, (likely or readings)[:4]))
        raise self.error(f"its commas are ambiguous; write {cures}")

    def readings(self, call: Call, doubtful: list[int]) -> list[Call]:
        """The call with none, all or some of the `doubtful` commas inside its numbers."""
        # Whoever wrote a decimal point does not also write decimal commas.
        marks = [""] if self.points else ["", "."]
        found: list[Call] = []
        for count in [0, *range(len(doubtful), 0, -1)]:
            for joined, mark in product(combinations(doubtful, count), marks):
                reading = _with_commas_as(mark, _joined(call, joined))
                if reading and reading not in found:
                    found.append(reading)
        return found


def _joined(call: Call, places: Collection[int]) -> Call:
    """The call with the number at each of these places made part of the one before it."""
    arguments: list[tuple[str | None, Node]] = []
    for place, (keyword, value) in enumerate(call.arguments):
        if place in places:
            keyword, first = arguments.pop()
            assert isinstance(first, Number) and isinstance(value, Number)
            value = Number(f"{first.text},{value.text}", first.start)
        arguments.append((keyword, value))
    return Call(call.name, arguments)


def _with_commas_as(mark: str, call: Call) -> Call | None:
    """Commas in numbers become "." as decimal marks, or "" as thousands marks, if all can."""
    pattern = _DECIMAL_COMMA if mark else _GROUPED_BY_COMMAS
    arguments = []
    for keyword, value in call.arguments:
        if isinstance(value, Number) and "," in value.text:
            if not pattern.fullmatch(value.text):
                return None
            value = Number(value.text.replace(",", mark), value.start)
        arguments.append((keyword, value))
    return Call(call.name, arguments)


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
