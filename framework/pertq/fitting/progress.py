"""Progress through work that is divided into parts, and those into parts again."""

from collections.abc import Callable
from typing import TypeAlias

Report: TypeAlias = Callable[[float], None]  # takes the share that is done


def silent(share: float) -> None:
    pass


def part(report: Report, start: float, end: float) -> Report:
    return lambda share: report(start + share * (end - start))
