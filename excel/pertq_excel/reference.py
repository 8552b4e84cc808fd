"""The manual's page of cell functions, made from their definitions."""

from typing import Any

from pertq_excel.functions import definitions
from pertq_excel.functions.definition import Definition
from pertq_excel.functions.ranges import Argument

_HEAD = """# Cell functions

`pertq excel functions` writes this page from the definitions. [Spreadsheets](spreadsheets.md) has
the rules that all functions share. Arguments in square brackets may be left out.
"""


def usage(definition: Definition, separator: str = ",") -> str:
    names = [
        "..." if argument.repeated else f"[{argument.name}]" if _may_go(argument) else argument.name
        for argument in definition.arguments
    ]
    return f"{definition.name}({f'{separator} '.join(names)})"


def _may_go(argument: Argument) -> bool:
    return argument.optional and not isinstance(argument.blank, Exception)


def reference() -> str:
    return "\n".join([_HEAD, *map(_entry, definitions().values())])


def _entry(definition: Definition) -> str:
    rows = [f"| `{argument.name}` | {argument.description} |" for argument in definition.arguments]
    example = ", ".join(map(_literal, definition.example))
    parts = [
        f"## {definition.name}",
        f"`{usage(definition)}`",
        definition.summary,
        definition.details,
        "\n".join(["| Argument | Meaning |", "|---|---|", *rows]) if rows else "",
        f"```text\n={definition.name}({example})\n```\n",
    ]
    return "\n\n".join(filter(None, parts))


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return "{" + "; ".join(", ".join(map(_literal, row)) for row in value) + "}"
    return f'"{value}"' if isinstance(value, str) else str(value)
