"""Which of the recorded losses a fit uses, at what prices, and within which bounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.fitting.gaps import on_empty_years
from pertq.fitting.losses import Losses, Remarks
from pertq.fitting.period import Period, numbered_period, observed_period, within
from pertq.fitting.request import Request
from pertq.fitting.rounding import find_rounding
from pertq.fitting.samples import Observed
from pertq.numerics.arrays import Array
from pertq.reading.date_column import YEARS_IN_DOUBT
from pertq.support.arguments import amount_text, first_bad, roughly

_FEWEST, _FEW = 5, 30
_MANY_EMPTY = 0.2  # of a column's cells
_TURN_SIGNS = "if losses are booked with a minus sign, turn the signs round"


class Used(NamedTuple):
    """The losses of one fit. The arrays are in the order of `observed`."""

    observed: Observed
    recorded: Array  # the amounts before inflation
    years: Array  # 0 where there is no date
    left_out: dict[str, int]
    round_figures: Array  # the recorded amounts that rounding explains
    nominal: bool  # whether the amounts are at the prices of their own years


class Selection:
    """What holds for all groups of a file: the period, the prices, each row's bounds."""

    def __init__(self, losses: Losses, request: Request, needs_period: bool) -> None:
        self._request, self.remarks = request, losses.remarks.copy()
        self._amounts, self._years = losses.amounts, losses.dates[:, 0]
        self._nominal = not (request.inflation or losses.restated)
        self._check_dates(losses.undated, needs_period)
        if losses.numbered and (request.since or request.until or request.inflation):
            raise InputError("since, until and inflation need dates, and these years are numbered")
        self._inside = within(losses.dates, request)
        if len(self._amounts) and not self._inside.any():
            years = self._years[self._years > 0]
            raise InputError(
                f"no loss lies within since and until; the dates run from {years.min()} to "
                f"{years.max()}"
            )
        dates = losses.dates[self._inside & (self._years > 0)]
        if losses.numbered:
            self.period: Period | None = numbered_period(self._years, request, self.remarks)
        else:
            self.period = observed_period(dates, request, self.remarks)
        self._has_gap = len(self.remarks.warnings) > len(losses.remarks.warnings)
        self._thresholds = self._own_thresholds(losses.thresholds)
        self._limits = self._own_limits(losses.limits)
        self._factors = self._price_factors()

    def _check_dates(self, why_none: str, needs_period: bool) -> None:
        request, why = self._request, why_none or "the losses have no dates"
        for note in self.remarks.notes if request.since or request.until else ():
            if note.endswith(YEARS_IN_DOUBT):
                raise InputError(f"since and until need dates written as 2024-03-31: {note}")
        if self._years.any():
            return
        if request.since or request.until or request.inflation:
            raise InputError(f"since, until and inflation need dates: {why}")
        if needs_period and request.years is None:
            raise InputError(f"{why}, or give the --years observed")
        if why_none and not why_none.startswith("no column"):
            self.remarks.notes.append(f"no dates were used, so the counts are Poisson: {why_none}")

    def _own_thresholds(self, given: Array) -> Array:
        if given is None:
            return np.full(len(self._amounts), self._request.threshold)
        blank = np.isnan(given)
        if not (good := blank | ((given >= 0) & (given < math.inf))).all():
            bad = first_bad(given, good)
            raise InputError(f"a threshold must be finite and not negative, not {bad:g}")
        if count := int((blank & (self._amounts > 0)).sum()):
            self.remarks.notes.append(f"{count:,} blank thresholds were taken as 0")
        below = (self._amounts > 0) & (self._amounts < given)
        if below.sum() > 0.05 * len(given):
            self.remarks.warnings.append(
                f"{below.sum():,} amounts are below their own threshold; if they are payments "
                "after a deductible, add it back to them all"
            )
        return np.where(blank, 0.0, given)

    def _own_limits(self, given: Array) -> Array:
        if given is None:
            return np.full(len(self._amounts), self._request.limit)
        if count := int((given <= 0).sum()):
            self.remarks.notes.append(f"{count:,} limits of zero or less were taken for none")
        return np.where(given > 0, given, math.inf)

    def _price_factors(self) -> Array:
        rate, factors = self._request.inflation, np.ones(len(self._amounts))
        if rate and self.period:
            last, dated = self.period.first + self.period.span - 1, self._years > 0
            factors[dated] = (1 + rate) ** (last - self._years[dated])
            factors[~dated] = factors[dated & self._inside].mean()
            undated = "" if dated.all() else "; undated ones by the mean factor"
            self.remarks.notes.append(
                f"amounts, thresholds and limits are restated at the prices of {last}, by "
                f"{100 * rate:.4g}% a year{undated}"
            )
        return factors

    def used(self, rows: Array, remarks: Remarks) -> Used:
        left_out, rows = self._usable(rows, remarks)
        thresholds, limits = self._thresholds[rows], self._limits[rows]
        factors = self._factors[rows]
        censored = self._amounts[rows] >= limits
        recorded = np.maximum(np.minimum(self._amounts[rows], limits), thresholds)
        start = float((thresholds * factors).min())
        if "threshold" not in self._request.per_loss:
            start = min(start, self._request.threshold)
        if self._request.tail is not None and self._request.tail <= start:
            raise InputError(f"tail must be above the lowest threshold, {amount_text(start)}")
        if 1 < self._request.threshold < recorded.min() / 100:
            remarks.warnings.append(
                f"the threshold, {amount_text(self._request.threshold)}, is far below the smallest "
                f"loss, {amount_text(recorded.min())}; write it in the amounts' unit, with no mark "
                "between thousands"
            )
        if censored.any():
            remarks.notes.append(
                f"{censored.sum():,} losses at or above their limit count as at least that; the "
                "severity and the quantile are those without a limit, and layer(...) puts one on"
            )
        if 0 < (undated := int((self._years[rows] == 0).sum())) < len(rows):
            have = "loss has" if undated == 1 else "losses have"
            remarks.notes.append(f"{undated:,} {have} no date; such losses count toward the mean")
        figures, intervals = find_rounding(recorded, ~censored)
        remarks.warnings += self._on_frequency(self._years[rows], left_out)
        intervals = np.maximum(intervals, thresholds[:, None]) * factors[:, None]
        amounts, thresholds = recorded * factors, thresholds * factors
        order = np.argsort(amounts, kind="stable")
        observed = Observed(
            amounts[order], thresholds[order], censored[order], intervals[order], start
        )
        years = self._years[rows][order]
        return Used(observed, recorded[order], years, left_out, figures, self._nominal)

    def _on_frequency(self, years: Array, left_out: dict[str, int]) -> Iterator[str]:
        """Empty cells make the count of the losses used, or their period, a false one."""
        period, size = self.period, len(years)
        if not period:
            return
        blank, undated = left_out["blank"], int((years == 0).sum())
        if (share := blank / (blank + size + left_out["below the threshold"])) > _MANY_EMPTY:
            yield (
                f"{blank:,} rows, or {share:.0%}, have no amount, and the frequency leaves "
                f"{'most' if share > 0.5 else 'those'} events out; fill them in or, if they were "
                f"losses like the others, multiply the frequency by {1 / (1 - share):.3g}"
            )
        if (dropped := left_out.get("undated", 0)) > _MANY_EMPTY * (dropped + size):
            yield (
                f"{dropped:,} rows have no date, and the frequency leaves them out; choose a "
                "fuller --date, or leave out --since and --until"
            )
        if period.stated or undated == size:
            return
        if undated > _MANY_EMPTY * size:
            yield (
                f"{undated:,} of {size:,} losses have no date, and were all put into the "
                f"{period.length:.3g} years of the others; choose a fuller --date, or give the "
                "--years observed"
            )
        if not self._has_gap:  # a group, or the column of amounts, may have one of its own
            counts = np.bincount(years[years > 0] - period.first, minlength=period.span)
            yield from on_empty_years(counts, period.first)

    def _usable(self, rows: Array, remarks: Remarks) -> tuple[dict[str, int], Array]:
        amounts, inside = self._amounts[rows], self._inside[rows]
        kept = inside & (amounts > 0) & (amounts >= self._thresholds[rows])
        reasons = {
            "blank": inside & np.isnan(amounts),
            "zero": inside & (amounts == 0),
            "negative": inside & (amounts < 0),
            "below the threshold": inside & (amounts > 0) & ~kept,
        }
        if self._request.since or self._request.until:
            reasons["undated"] = self._years[rows] == 0
            reasons["outside the period"] = ~inside & ~reasons["undated"]
        left_out, size = {why: int(these.sum()) for why, these in reasons.items()}, int(kept.sum())
        if listed := ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count):
            remarks.notes.append(f"amounts left out: {listed}")
        if size < _FEWEST:
            others = f" (left out: {listed})" if listed else ""
            if left_out["negative"] >= _FEWEST:
                others += f"; {_TURN_SIGNS}"
            elif left_out["below the threshold"] >= _FEWEST:
                others += f"; the largest amount is {amount_text(np.nanmax(amounts[inside]))}"
            raise InputError(f"too few losses: a fit needs at least {_FEWEST}, not {size}{others}")
        if size < _FEW:
            remarks.notes.append(f"{size} losses are too few to say much about the tail")
        if left_out["negative"] > size + left_out["below the threshold"]:
            remarks.warnings.append(f"most amounts are negative and were left out; {_TURN_SIGNS}")
        elif left_out["negative"]:
            remarks.warnings += _on_corrections(-amounts[reasons["negative"]], amounts[kept])
        return left_out, rows[kept]


def _on_corrections(negatives: Array, losses: Array) -> Iterator[str]:
    """Negative amounts, given here as positive, are left out, while what they correct stays in."""
    cure = "if they are corrections or recoveries, set them off against their losses first"
    mirrored = np.intersect1d(negatives, losses[losses >= np.quantile(losses, 0.9)])
    if mirrored.size:
        yield (
            f"a large loss, {mirrored[-1]:.15g}, counts although its negative is among the amounts "
            f"left out; {cure}"
        )
    elif (share := negatives.sum() / losses.sum()) > 0.05:
        yield (
            f"the negative amounts left out come to {roughly(negatives.sum())}, or {share:.0%} of "
            f"the losses; {cure}"
        )
