"""The cell functions, free of any host.

Each takes what cells hold: one value, or a range as a list of rows. It returns a number, text or
rows of them, and for a failure text that begins `#PERTQ!`.
"""

from collections.abc import Mapping

from pertq_excel.functions.definition import DEFINED, Definition

# The order of these imports is that of the reference and of the function wizard.
# isort: off
from pertq_excel.functions.models import (
    PERTCOMPARE,
    PERTERR,
    PERTES,
    PERTLIMITED,
    PERTMAXPROB,
    PERTMAXQ,
    PERTMEAN,
    PERTPROB,
    PERTQ,
    PERTSAMPLE,
    PERTSKEW,
    PERTSTDEV,
    PERTSTOPLOSS,
    PERTTERMS,
)
from pertq_excel.functions.specs import PERTFREQ, PERTLIST, PERTSEV
from pertq_excel.functions.portfolios import (
    PERTALLOC,
    PERTALLOCES,
    PERTALLOCLOADED,
    PERTBOUNDS,
    PERTDEP,
    PERTMODEL,
    PERTNEAREST,
    PERTTOTAL,
)
from pertq_excel.functions.fits import PERTFIT, PERTPERCENTILES, PERTRANK, PERTSCENARIO
from pertq_excel.functions.sensitivities import PERTSENS
from pertq_excel.functions.covers import PERTCOVER, PERTNET, PERTPREMIUM, PERTPRICE
from pertq_excel.functions.estimates import PERTESTIMATE
from pertq_excel.functions.catastrophe import PERTCURVE, PERTTABLE
from pertq_excel.functions.prices import PERTIMPLIED, PERTLOADED, PERTMEANOF
# isort: on

__all__ = [*DEFINED, "definitions"]


def definitions() -> Mapping[str, Definition]:
    return DEFINED
