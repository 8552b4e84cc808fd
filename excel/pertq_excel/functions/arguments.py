"""Arguments that several cell functions share."""

from dataclasses import replace
from typing import Any

from pertq.frontend import MAX_ORDER
from pertq_excel.functions import cells
from pertq_excel.functions.ranges import Argument

ALPHA = Argument("alpha", "The level, such as 0.999 or 99.9%.", cells.level)
SEV = Argument("sev", 'The size of one loss, such as "lognormal(0, 2)".', cells.text)
FREQ = Argument("freq", 'The number of losses, such as "poisson(100)".', cells.text)
ORDER = Argument("K", f"The order of the series, 0 to {MAX_ORDER}.", cells.order)
FAMILY = Argument("family", "The name of a family, as PERTLIST shows it.", cells.text)

MODEL = ("lognormal(0, 2)", "poisson(100)")


def optional(argument: Argument, blank: Any, meaning: str) -> Argument:
    description = f"{argument.description} {meaning}"
    return replace(argument, description=description, optional=True, blank=blank)
