"""Each of the listed values is equally likely."""

import numpy as np

from pertq import Family, between, hookimpl, listed
from pertq_distributions.severities.value_table import *  # noqa: F403


@hookimpl
def severity_family() -> Family:
    return Family(
        "empirical",
        {"values": listed(between(0, np.inf, "[)"))},
        summary="each of the values is equally likely",
        example="empirical([120, 450, 450, 3000])",
    )
