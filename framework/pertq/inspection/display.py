"""Models as a notebook shows them. Nothing is computed, so showing one is never slow."""

from collections.abc import Mapping
from typing import Any

from pertq.compound import Compound
from pertq.inspection.recipes import recipe_of
from pertq.model import Model
from pertq.support import html


def model_html(model: Model) -> str:
    core, steps = _unwrapped(model)
    if isinstance(core, Compound):
        facts = {"severity": core.severity, "frequency": core.frequency, "total": steps or None}
        return html.facts(facts)
    _, cells, dependence = recipe_of(core)
    rows = [_row(name, cell) for name, cell in list(cells.items())[: html.MOST_ROWS]]
    table = html.table(("name", "severity", "frequency", "total"), rows, len(cells))
    joined = repr(dependence[0]) if dependence else "independent"
    return table + html.facts({"dependence": joined, "total": steps or None})


def title_of(model: Model) -> str:
    """A short line for a plot."""
    core, steps = _unwrapped(model)
    if isinstance(core, Compound):
        title = f"{core.severity!r} × {core.frequency!r}"
    else:
        _, cells, dependence = recipe_of(core)
        title = ", ".join([f"{len(cells)} cell{'s' * (len(cells) > 1)}", *map(repr, dependence)])
    return f"{title}, {steps}" if steps else title


def _row(name: Any, cell: Model) -> tuple[Any, ...]:
    core, steps = _unwrapped(cell)
    if isinstance(core, Compound):
        return str(name), core.severity, core.frequency, steps
    return str(name), "", "", title_of(cell)


def _unwrapped(model: Model) -> tuple[Model, str]:
    """The cell or portfolio beneath a derived total, and the steps from there as text."""
    make, first, terms = recipe_of(model)
    if isinstance(model, Compound) or isinstance(first, Mapping):
        return model, ""
    core, steps = _unwrapped(first)
    return core, f"{steps}.{make.__name__}({', '.join(map(repr, terms))})".removeprefix(".")
