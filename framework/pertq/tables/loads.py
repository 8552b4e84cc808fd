"""The risk load of a run: the columns that a distortion adds to each row and to the total."""

import math
from typing import Any, NamedTuple

import numpy as np

from pertq.columns.rows import ModelRows
from pertq.distributions.build import as_distortion
from pertq.distributions.distortion import Distortion
from pertq.errors import InputError, PertqError
from pertq.loading import check_assets
from pertq.portfolio import Portfolio
from pertq.reading.grid import Entry
from pertq.support.arguments import number_text, read_number

PRICE_COLUMNS = ["expected loss", "distorted mean", "distorted mean error"]
ALLOCATION_COLUMN = "allocation"


class Load(NamedTuple):
    """The assets cap each row on its own, and the total. The expected loss is capped too."""

    distortion: Distortion
    assets: float

    def of_rows(self, models: ModelRows) -> tuple[list[list[Entry]], dict[int, str]]:
        """Each row's `PRICE_COLUMNS`, and the problems by row."""
        means = models.mean() if self.assets == math.inf else models.limited_mean(self.assets)
        prices = models.distorted_mean(self.distortion, self.assets)
        rows = zip(means.value.tolist(), prices.value.tolist(), prices.error.tolist(), strict=True)
        figures: list[list[Entry]] = [
            ["" if math.isnan(mean) else mean, *(["", ""] if math.isnan(price) else [price, error])]
            for mean, price, error in rows
        ]
        return figures, means.problems | prices.problems

    def of_total(self, book: Portfolio, notes: list[str]) -> dict[str, Any]:
        """The further fields of a `TableTotal`. One that fails leaves those before it standing."""
        fields: dict[str, Any] = {}
        try:
            capped = self.assets < math.inf
            fields["expected_loss"] = book.limited_mean(self.assets) if capped else book.mean()
            price = book.estimate(self.distortion, of="distorted_mean", assets=self.assets)
            fields |= {"distorted_mean": price.value, "distorted_mean_error": price.error}
            fields["allocation"] = list(book.allocation(self.distortion, self.assets).values())
        except PertqError as error:
            missing = "allocation" if "distorted_mean" in fields else "distorted mean"
            notes.append(f"the total has no {missing}: {error}")
        return fields

    def options(self) -> dict[str, str]:
        """As `pertq run` takes it."""
        assets = {"--assets": number_text(self.assets)} if self.assets < math.inf else {}
        return {"--distortion": str(self.distortion), **assets}


def read_load(distortion: Any, assets: Any) -> Load | None:
    if distortion is None:
        if assets is not None:
            raise InputError('assets are for a price; give a distortion too, such as "wang(0.25)"')
        return None
    most = check_assets(read_number(assets, "assets") if isinstance(assets, str) else assets)
    if np.ndim(most):
        raise InputError("assets must be one amount, which holds for each row and for the total")
    return Load(as_distortion(distortion), float(most))
