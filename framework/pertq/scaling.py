"""The factor of `Model.scaled`: a number, or a severity that is drawn once a year."""

from typing import Any

import numpy as np

from pertq.distributions import build
from pertq.distributions.family import positive
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.methods.cells import Cell, Cells
from pertq.methods.total import Total
from pertq.methods.totals.largest import LargestLoss
from pertq.methods.totals.product import Product
from pertq.numerics.arrays import Array
from pertq.support.arguments import common_shape, read_number


def read_factor(given: Any) -> Severity | Array:
    """A list of numbers is a batch of factors, as everywhere, and not a sample of them."""
    if isinstance(given, str) and "(" not in given and not _is_name(given):
        given = read_number(given, "factor")
    if isinstance(given, str | Severity) or hasattr(given, "cdf"):
        return build.severity(given)
    return np.array(positive().check(given, "factor"))[()]


def _is_name(text: str) -> bool:
    word = text.strip().lower()
    return word[:1].isalpha() and word not in ("inf", "infinity", "nan")


def by_severity(total: Total, factor: Severity) -> Total:
    common_shape({"factor": factor.shape, "the model": total.shape})
    if total.is_simulated():
        raise InputError(
            "scaled: a random factor needs the total's curve, and this total is simulated. Make a "
            "table of its years first: pertq.Years(range(1, n + 1), model.sample(n), n)"
        )
    once = Cell.of(factor, build.from_lists("fixed", "frequency", 1))
    return Product(total, LargestLoss(Cells([once], factor.shape)))
