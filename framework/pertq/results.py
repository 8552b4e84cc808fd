"""The answers of a model that are more than one number."""

from dataclasses import dataclass

import numpy as np

from pertq.numerics.arrays import Array
from pertq.support import html


@dataclass(frozen=True)
class Estimate:
    """A quantile with its error. For a batch, each attribute is an array of its shape.

    Attributes:
        value: The quantile.
        error: An estimate of its absolute error.
        method: The method that gave it.
    """

    value: Array
    error: Array
    method: Array

    @property
    def interval(self) -> tuple[Array, Array]:
        """The value less and plus its error. For a simulation, a 95% confidence interval."""
        return self.value - self.error, self.value + self.error

    def _repr_html_(self) -> str:
        columns = (np.ravel(column).tolist() for column in vars(self).values())
        return html.table(list(vars(self)), list(zip(*columns, strict=True)))


@dataclass(frozen=True)
class Series:
    """The series of a quantile. The last axis is the order.

    Attributes:
        terms: Q_k / k!
        sums: The partial sums, which are the approximations of each order.
        best_order: The order whose sum is closest to the verified quantile. Where that could not
            be verified it is the order of the smallest term, and an `AccuracyWarning` says so.
    """

    terms: Array
    sums: Array
    best_order: Array

    def _repr_html_(self) -> str | None:
        if np.ndim(self.best_order):
            return None  # a batch shows as its arrays
        rows = [(k, *pair) for k, pair in enumerate(zip(self.terms, self.sums, strict=True))]
        best = html.notes([f"order {self.best_order} is the best"])
        return html.table(("order", "term", "sum"), rows) + best
