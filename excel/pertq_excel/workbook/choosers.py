"""A drop-down family, cells for its parameters under their names, and the spec they make."""

from typing import NamedTuple

from pertq_excel.workbook.page import BOLD, INPUT, NOTE, RIGHT, SPEC, Page, Term, quoted
from pertq_excel.workbook.workings import Workings

_COLUMNS = "CDEF"
_LONGEST_LIST = 100


class Kind(NamedTuple):
    """`family` is listed twice: as it is, and by its `moments`, which is how people know it."""

    name: str
    function: str
    family: str
    moments: tuple[str, str]
    example: tuple[str, list[float]]
    labels: dict[str, str]  # where the names of the parameters say too little

    @property
    def by_moments(self) -> str:
        return f"{self.family} by {' and '.join(self.moments)}"


SEVERITY = Kind(
    "Severity",
    "PERTSEV",
    "lognormal",
    ("mean", "sd"),
    ("lognormal", [0, 2]),
    {
        "lognormal": "mean of the log, sd of the log",
        "lognormal by mean and sd": "mean of a loss, sd of a loss",
    },
)
FREQUENCY = Kind(
    "Frequency",
    "PERTFREQ",
    "negbin",
    ("mean", "variance"),
    ("poisson", [100]),
    {
        "poisson": "losses a year",
        "mixedpoisson": "spec of the rate",
        "negbin by mean and variance": "losses a year, variance",
    },
)


def chooser(page: Page, work: Workings, row: int, kind: Kind) -> Term:
    """Takes three rows. A whole spec may stand in place of the family."""
    family, values = kind.example
    work.section(f"{page.name}: {kind.name.lower()}")
    page.put(f"B{row}", kind.name, BOLD)
    chosen = page.put(f"B{row + 1}", family, INPUT | {"shrink": True})
    page.offer(chosen.text, _choices(page, work, kind))
    names = _parameter_names(work, kind, page.far(chosen))
    # To split the names at commas: widen each comma to 99 spaces, then trim pieces of 99.
    spaced = f'SUBSTITUTE({names.text},",",REPT(" ",99))'
    parameters = []
    for place, column in enumerate(_COLUMNS):
        name, value = "", None
        if place < len(values):
            name, value = names.value.split(", ")[place], values[place]
        page.put(
            f"{column}{row}", Term(f"TRIM(MID({spaced},{99 * place + 1},99))", name), NOTE | RIGHT
        )
        parameters.append(page.put(f"{column}{row + 1}", value, INPUT | RIGHT | {"shrink": True}))
    first, second = map(quoted, kind.moments)
    moments = quoted(kind.family), first, parameters[0], second, parameters[1]
    plain = page.call(kind.function, chosen, *parameters)
    built = (
        f'IF({chosen.text}="{kind.by_moments}",'
        f"{page.formula(kind.function, *moments)},{plain.text})"
    )
    formula = f'IF(ISNUMBER(FIND("(",{chosen.text})),{chosen.text},{built})'
    spec = page.merge(f"B{row + 2}:F{row + 2}", Term(formula, plain.value), SPEC)
    return page.named(f"{kind.name}Spec", spec)


def _parameter_names(work: Workings, kind: Kind, chosen: Term) -> Term:
    formula = f'IFERROR(VLOOKUP({chosen.text},FamilyTable,3,FALSE),"")'
    for choice, labels in kind.labels.items():
        formula = f'IF({chosen.text}="{choice}","{labels}",{formula})'
    return work.cell("parameters", Term(formula, kind.labels[chosen.value]))


def _choices(page: Page, work: Workings, kind: Kind) -> str:
    """The families of the sheet Families, with the choice by moments after its family."""
    listed = f"{kind.name}Families"
    names = [line[0] for line in page.call("PERTLIST").value if line[1] == kind.name.lower()]
    names.insert(names.index(kind.family) + 1, kind.by_moments)
    after = f'MATCH("{kind.family}",{listed},0)'
    choices = [
        Term(
            f'IFERROR(IF({place}={after}+1,"{kind.by_moments}",'
            f'INDEX({listed},{place}-({place}>{after}))),"")',
            name,
        )
        for place, name in enumerate([*names, *[""] * (_LONGEST_LIST - len(names))], 1)
    ]
    top = work.column("choices", choices).text.partition(":")[0]
    page.book.define_name(f"{kind.name}Choices", f"=OFFSET({top},0,0,ROWS({listed})+1,1)")
    return f"={kind.name}Choices"
