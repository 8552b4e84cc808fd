"""Quantiles of sums of heavy-tailed losses: verified, fast, and with nothing to tune."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pertq.compound import Compound, quantile
from pertq.cover import Cover
from pertq.distributions.build import frequency, severity
from pertq.distributions.correlation import nearest_correlation
from pertq.distributions.dependence import Dependence, dependence
from pertq.distributions.family import Family, between, listed, nested, positive, real
from pertq.distributions.frequency import Frequency
from pertq.distributions.registry import register
from pertq.distributions.severity import Severity
from pertq.errors import AccuracyError, AccuracyWarning, InputError, PertqError, PluginError
from pertq.hookspecs import hookimpl
from pertq.model import Estimate, Series
from pertq.portfolio import Portfolio
from pertq.pricing import Pricing
from pertq.version import __version__

# These load on first use, so that `import pertq` stays quick.
_LAZY: dict[str, str] = {
    "Fit": "pertq.fitting.result",
    "RunResult": "pertq.tables.batch",
    "Sensitivities": "pertq.inspection.sensitivities",
    "calibrate": "pertq.fitting.calibration",
    "expand_quantile": "pertq.expansion",
    "fit": "pertq.fitting.fit",
    "plot": "pertq.plots.exceedance",
    "run": "pertq.tables.run",
}

if TYPE_CHECKING:
    from pertq.expansion import expand_quantile
    from pertq.fitting.calibration import calibrate
    from pertq.fitting.fit import fit
    from pertq.fitting.result import Fit
    from pertq.inspection.sensitivities import Sensitivities
    from pertq.plots.exceedance import plot
    from pertq.tables.batch import RunResult
    from pertq.tables.run import run
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'pertq' has no attribute {name!r}")
        return getattr(_import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Compound",
    "Cover",
    "Dependence",
    "Estimate",
    "Family",
    "Fit",
    "Frequency",
    "InputError",
    "PertqError",
    "PluginError",
    "Portfolio",
    "Pricing",
    "RunResult",
    "Sensitivities",
    "Series",
    "Severity",
    "__version__",
    "between",
    "calibrate",
    "dependence",
    "expand_quantile",
    "fit",
    "frequency",
    "hookimpl",
    "listed",
    "nearest_correlation",
    "nested",
    "plot",
    "positive",
    "quantile",
    "real",
    "register",
    "run",
    "severity",
]
