"""Listed values, each as likely as its weight. The weights may be on any scale, such as rates."""

import numpy as np

from pertq import Family, InputError, between, hookimpl, listed
from pertq.formulas import Parameters
from pertq_distributions.severities.value_table import *  # noqa: F403


def _can_happen(p: Parameters) -> bool:
    values, weights = len(p.values), len(p.weights)
    if values != weights:
        raise InputError(
            f"discrete: the lists differ in length, {values} against {weights}; position "
            f"{min(values, weights) + 1} has no {'weight' if values > weights else 'value'}"
        )
    return bool(p.weights.any())


@hookimpl
def severity_family() -> Family:
    amounts = listed(between(0, np.inf, "[)"))
    return Family(
        "discrete",
        {"values": amounts, "weights": amounts},
        summary="each value in proportion to its weight, such as an event's rate",
        example="discrete([100, 500, 2000], [0.7, 0.2, 0.1])",
        rules={"at least one weight must be above 0": _can_happen},
    )
