"""Fitting each family with its counts and quantile, and choosing among them."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pertq.compound import Compound
from pertq.distributions.registry import registry
from pertq.errors import InputError, PertqError
from pertq.fitting.counts import Counts, fit_counts
from pertq.fitting.losses import Remarks
from pertq.fitting.period import Period
from pertq.fitting.piles import Pile, rows_in
from pertq.fitting.progress import Report
from pertq.fitting.request import Request
from pertq.fitting.result import Candidate, TailChoice
from pertq.fitting.selection import Used
from pertq.fitting.severities import SeverityFit, split_at
from pertq.fitting.space import why_unfittable
from pertq.numerics.arrays import quietly

# The other built-in families are bounded, or special cases of these, and are fitted only by name.
_RANKED = "burr gamma gandh gpd levy loggamma loglogistic lognormal pareto weibull"
_TAIL_SIZES = (4, 2, 1 / 2, 1 / 4)  # as multiples of the number of losses in the tail asked for
_SMALLEST_TAIL = 10
_PEAK = math.log(1.5)  # families without a spike differ by less in their density at a pile
ALIKE = 2.0  # a difference in AIC that tells nothing


class Fitted(NamedTuple):
    fit: SeverityFit
    counts: Counts | None
    quantile: float | None

    def candidate(self) -> Candidate:
        fit = self.fit
        aic = fit.aic if fit.aic < math.inf else None
        return Candidate(fit.family, fit.severity, aic, *fit.distances(), self.quantile)


def ranked_families() -> list[str]:
    plugins = [p for p in registry().families() if p.kind == "severity" and not why_unfittable(p)]
    ranked = [p for p in plugins if p.family.name in _RANKED.split() or not p.built_in]
    return list(dict.fromkeys(plugin.family.name for plugin in ranked))


@dataclass(frozen=True)
class Ranking:
    used: Used
    period: Period | None
    request: Request

    def _with_quantile(self, fit: SeverityFit) -> Fitted:
        if not self.period:
            return Fitted(fit, None, None)
        counts = fit_counts(self.period, self.used.years, 1 / fit.reach)
        model = Compound(fit.severity, counts.frequency())
        return Fitted(fit, counts, model.quantile(self.request.alpha))

    def by_aic(self, report: Report) -> tuple[list[Fitted], list[Candidate]]:
        """The families that have a fit, the best first, and those that have none."""
        split = split_at(self.used.observed, self.request.tail)
        if self.request.family is not None:
            return [self._with_quantile(SeverityFit(self.request.family, split))], []
        found, failed, names = [], [], ranked_families()
        for done, name in enumerate(names, 1):
            try:
                found.append(self._with_quantile(SeverityFit(name, split, hurried=True)))
            except PertqError as error:
                failed.append(Candidate(name, problem=str(error).partition("; ")[0]))
            report(done / len(names))
        if not found:
            raise InputError(
                f"no family fits these losses; {failed[0].family}: {failed[0].problem}"
            )
        return sorted(found, key=lambda fitted: fitted.fit.aic), failed

    @quietly
    def past_spikes(self, found: list[Fitted], piles: list[Pile], remarks: Remarks) -> list[Fitted]:
        """The ranking, led by the family that best fits the losses outside the piles.

        That is, if the first owes its place to a peak at the piles which that family does not have.
        """
        rows = rows_in(piles, self.used)
        if not rows.any() or len(found) == 1:
            return found
        amounts = self.used.observed.amounts[rows]
        peaks = [np.log(fit.severity.pdf(amounts) / fit.reach[rows]).mean() for fit, _, _ in found]
        # Each family's AIC, less what the piles contribute.
        without = np.array([fit.aic for fit, _, _ in found]) + 2 * len(amounts) * np.array(peaks)
        fairest = int(np.argmin(np.where(np.isfinite(without), without, np.inf)))
        if not (without[fairest] < without[0] - ALIKE and peaks[0] - peaks[fairest] > _PEAK):
            return found
        winner, chosen = found[0].fit.family, found[fairest].fit.family
        remarks.warnings.append(
            f"{winner} has the lowest AIC only by chasing the spike at {piles[0].amount:.10g}, and "
            f"was passed over for {chosen}; --severity {winner} takes it all the same"
        )
        return [found[fairest], *found[:fairest], *found[fairest + 1 :]]

    def other_tails(self, best: Fitted, report: Report) -> list[TailChoice]:
        """The chosen family again, with more and with fewer losses in the tail."""
        tail, observed = best.fit.tail, self.used.observed
        if not tail:
            return []
        sizes = [round(len(tail.observed) * multiple) for multiple in _TAIL_SIZES]
        starts = {
            observed.past_pile(float(f"{observed.amounts[-size]:.2g}"))
            for size in sizes
            if _SMALLEST_TAIL <= size <= 0.8 * len(observed)
        }
        fits = [best]
        for done, start in enumerate(sorted(starts - {tail.observed.start}), 1):
            with suppress(PertqError):
                if start > observed.start:
                    split = split_at(observed, start, tail)
                    fit = SeverityFit(best.fit.asked, split, best.fit.body, hurried=True)
                    fits.append(self._with_quantile(fit))
            report(done / len(starts))
        return sorted(
            TailChoice(t.observed.start, len(t.observed), float(t.severity.parameters["xi"]), q)
            for fit, _, q in fits
            if (t := fit.tail)
        )
