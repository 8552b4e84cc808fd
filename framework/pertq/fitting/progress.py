"""Progress through work that is divided into parts, and those into parts again."""

from collections.abc import Callable
from typing import TypeAlias

from pertq.support.progress import Progress

Report: TypeAlias = Callable[[float], None]  # takes the share that is done

_PATIENCE = 1.5  # seconds; a fit's steps are long, so the first report may come well after this


class FitProgress(Progress):
    def __init__(self, label: str, shown: bool) -> None:
        super().__init__(label, shown)
        self._due = min(self._due, self._start + _PATIENCE)


def silent(share: float) -> None:
    pass


def part(report: Report, start: float, end: float) -> Report:
    return lambda share: report(start + share * (end - start))
