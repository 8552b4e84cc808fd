"""Specs fitted to ranges of losses, or calibrated to ranges of statements.

The fitting code is imported at the first call, which keeps it from delaying the first quantile.
"""

from typing import Any

from pertq.arrays import Array
from pertq.errors import InputError
from pertq_excel.cells import Cell, failure
from pertq_excel.ranges import filled_pairs


def fitted_spec(losses: Array, family: str, threshold: float | None) -> Cell:
    """A cell has no room to say what was left out, so it refuses what a report would count."""
    from pertq.fitting.fit import fit

    amounts = [amount for amount in losses.flat if amount is not None]
    if not threshold and (unusable := sum(amount <= 0 for amount in amounts)):
        raise InputError(f"losses: {unusable} are zero or negative; clear them or give a threshold")
    return str(fit(amounts, family.strip(), threshold=threshold).severity)


def scenario_spec(losses: Array, years: Array, freq: str, family: str) -> Cell:
    return _calibrated(list(filled_pairs(losses=losses, years=years).values()), freq, family, None)


def percentile_spec(levels: Array, losses: Array, family: str) -> Cell:
    percentiles = list(filled_pairs(levels=levels, losses=losses).values())
    return _calibrated(None, None, family, percentiles)


def _calibrated(scenarios: Any, freq: str | None, family: str, percentiles: Any) -> Cell:
    from pertq.fitting.calibration import calibrated

    severity, misfit = calibrated(scenarios, freq, family.strip(), percentiles)
    return failure(misfit) if misfit else str(severity)
