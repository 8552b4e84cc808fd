"""Quantiles of sums of heavy-tailed losses: verified, fast, and with nothing to tune."""

from importlib import import_module as _import_module
from sys import modules as _modules
from typing import TYPE_CHECKING

from pertq.distributions.build import distortion, frequency, severity
from pertq.distributions.distortion import Distortion
from pertq.distributions.family import Family, between, listed, nested, positive, real
from pertq.distributions.frequency import Frequency
from pertq.distributions.registry import register
from pertq.distributions.severity import Severity
from pertq.errors import AccuracyError, AccuracyWarning, InputError, PertqError, PluginError
from pertq.hookspecs import hookimpl
from pertq.version import __version__

# These load on first use, so that `import pertq` stays quick.
_LAZY: dict[str, str] = {
    "Compound": "pertq.compound",
    "Cover": "pertq.cover",
    "Dependence": "pertq.distributions.dependence",
    "Estimate": "pertq.results",
    "Fit": "pertq.fitting.result",
    "Portfolio": "pertq.portfolio",
    "Pricing": "pertq.pricing",
    "RunResult": "pertq.tables.batch",
    "Sensitivities": "pertq.inspection.sensitivities",
    "Series": "pertq.results",
    "Years": "pertq.years",
    "calibrate": "pertq.fitting.calibration",
    "dependence": "pertq.distributions.dependence",
    "expand_quantile": "pertq.expansion",
    "fit": "pertq.fitting.fit",
    "nearest_correlation": "pertq.distributions.correlation",
    "plot": "pertq.plots.exceedance",
    "quantile": "pertq.quantiles",
    "read_total": "pertq.tables.catastrophe",
    "run": "pertq.tables.run",
    "total": "pertq.total_specs",
}

if TYPE_CHECKING:
    from pertq.compound import Compound
    from pertq.cover import Cover
    from pertq.distributions.correlation import nearest_correlation
    from pertq.distributions.dependence import Dependence, dependence
    from pertq.expansion import expand_quantile
    from pertq.fitting.calibration import calibrate
    from pertq.fitting.fit import fit
    from pertq.fitting.result import Fit
    from pertq.inspection.sensitivities import Sensitivities
    from pertq.plots.exceedance import plot
    from pertq.portfolio import Portfolio
    from pertq.pricing import Pricing
    from pertq.quantiles import quantile
    from pertq.results import Estimate, Series
    from pertq.tables.batch import RunResult
    from pertq.tables.catastrophe import read_total
    from pertq.tables.run import run
    from pertq.total_specs import total
    from pertq.years import Years
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'pertq' has no attribute {name!r}")
        _import_module(_LAZY[name])
        for late, module in _LAZY.items():  # whatever came with it is a plain name from now on
            if hasattr(_modules.get(module), late):
                globals()[late] = getattr(_modules[module], late)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Compound",
    "Cover",
    "Dependence",
    "Distortion",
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
    "Years",
    "__version__",
    "between",
    "calibrate",
    "dependence",
    "distortion",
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
    "read_total",
    "real",
    "register",
    "run",
    "severity",
    "total",
]
