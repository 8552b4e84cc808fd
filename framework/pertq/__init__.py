"""Quantiles of sums of heavy-tailed losses: verified, fast, and with nothing to tune."""

from pertq.compound import Compound, quantile
from pertq.distributions.build import frequency, severity
from pertq.distributions.family import Family, between, nested, positive, real
from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.errors import AccuracyError, AccuracyWarning, InputError, PertqError, PluginError
from pertq.hookspecs import hookimpl
from pertq.model import Estimate, Series
from pertq.portfolio import Portfolio
from pertq.version import __version__

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Compound",
    "Estimate",
    "Family",
    "Frequency",
    "InputError",
    "PertqError",
    "PluginError",
    "Portfolio",
    "Series",
    "Severity",
    "__version__",
    "between",
    "frequency",
    "hookimpl",
    "nested",
    "positive",
    "quantile",
    "real",
    "severity",
]
