"""Models as a notebook shows them. Nothing is computed, so showing one is never slow."""

from typing import Any

from pertq.distributions.distribution import Distribution
from pertq.model import Model
from pertq.structure import INNER, Structure, structure_of
from pertq.support import html


def model_html(model: Model) -> str:
    core, steps = _unwrapped(model)
    if core.kind == "years":
        return html.facts({"table": _table_text(core), "total": steps or None})
    if _is_cell(core):
        return html.facts({**core.parts, "total": steps or None})
    rows = [_row(name, cell) for name, cell in list(core.parts.items())[: html.MOST_ROWS]]
    table = html.table(("name", "severity", "frequency", "total"), rows, len(core.parts))
    return table + html.facts(
        {"dependence": _joined(core) or "independent", "total": steps or None}
    )


def title_of(model: Model) -> str:
    """A short line for a plot."""
    core, steps = _unwrapped(model)
    if core.kind in ("events", "years"):
        title = _table_text(core)
    elif _is_cell(core):
        title = " × ".join(map(repr, core.parts.values()))
    else:
        title = f"{len(core.parts)} cell{'s' * (len(core.parts) > 1)}"
    return ", ".join(filter(None, [title, _joined(core), steps]))


def _table_text(table: Structure) -> str:
    rows = len(table.terms[0])
    return f"{rows:,} events" if table.implied else f"{rows:,} losses in {table.terms[2]:,} years"


def _row(name: Any, cell: Model) -> tuple[Any, ...]:
    core, steps = _unwrapped(cell)
    if _is_cell(core) and core.parts:
        return str(name), *core.parts.values(), steps
    return str(name), "", "", title_of(cell)


def _is_cell(structure: Structure) -> bool:
    return all(isinstance(part, Distribution) for part in structure.parts.values())


def _joined(structure: Structure) -> str:
    return repr(structure.options["dependence"]) if "dependence" in structure.options else ""


def _unwrapped(model: Model) -> tuple[Structure, str]:
    """The cell or portfolio beneath a derived total, and the steps from there as text."""
    structure = structure_of(model)
    if INNER not in structure.parts:
        return structure, ""
    core, steps = _unwrapped(structure.parts[INNER])
    _, *others = structure.parts.values()
    step = f"{structure.kind}({', '.join(map(repr, (*others, *structure.terms)))})"
    return core, f"{steps}.{step}".removeprefix(".")
