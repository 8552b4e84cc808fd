"""`expected(loss)` in place of a frequency: the Poisson count that gives a total this mean."""

import math
import re
from typing import Any

import numpy as np

from pertq.distributions import build
from pertq.distributions.family import Family, between
from pertq.distributions.frequency import Frequency
from pertq.distributions.registry import registry
from pertq.distributions.severity import Severity
from pertq.distributions.specs import parser
from pertq.errors import InputError
from pertq.numerics.arrays import every, quietly
from pertq.support.arguments import common_shape, index_text, tidy

EXPECTED = Family("expected", {"loss": between(0, math.inf, "[)")})
_START = re.compile(r"\W*expected\s*\(", re.IGNORECASE)


def is_expected(frequency: Any) -> bool:
    """A plugin's frequency of that name keeps it."""
    written = isinstance(frequency, str) and _START.match(frequency)
    return bool(written) and not registry().is_claimed(EXPECTED.name)


def frequency_beside(sev: Severity, frequency: Any) -> Frequency:
    """As `pertq.frequency` reads it, or else as an expected loss."""
    if not is_expected(frequency):
        return build.frequency(frequency)
    call = parser.parse_call(tidy(frequency), "frequency", lambda _: EXPECTED)
    arguments = build.arguments_of(call, EXPECTED, iter(parser.values_of(call)))
    return count_for(sev, build.checked_parameters(EXPECTED, *arguments)[0]["loss"])


@quietly
def count_for(sev: Severity, expected: Any) -> Frequency:
    expected = EXPECTED.parameters["loss"].check(expected, "the expected loss")
    common_shape({"severity": sev.shape, "the expected loss": np.shape(expected)})
    mean = np.asarray(sev.mean())
    for good, cause in (
        (mean < np.inf, "has an infinite mean; give it a limit with layer(...)"),
        ((mean > 0) | (expected == 0), "is always 0"),
    ):
        if not every(good):
            raise InputError(
                f"no count gives that expected loss{index_text(good)}, since {sev!r} {cause}"
            )
    return build.frequency("poisson", np.where(expected > 0, expected / mean, 0.0)[()])
