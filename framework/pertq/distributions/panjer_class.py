"""Frequencies of different families as one batch, through the form that they share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pertq.distributions.family import Family, real
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.plugin import Plugin
from pertq.formulas import log1p
from pertq.numerics.arrays import Array, choose, every

_NO_CONTAGION = 1e-100  # stands in for 0, where the formulas have their Poisson limit


def _log_pgf(u: Array, p: Any) -> Array:
    if every(p.contagion == _NO_CONTAGION):
        return -p.mean * u
    z = p.contagion * p.mean * u
    return log1p(z if np.iscomplexobj(z) else np.maximum(z, -1.0)) * (-1 / p.contagion)


def _mgf_inverse(value: Array, p: Any) -> Array:
    return np.log1p(-np.expm1(-p.contagion * np.log(value)) / (p.contagion * p.mean))


def _plugin() -> Plugin:
    return _PLUGIN


_PLUGIN = Plugin(
    Family("panjer_class", {"mean": real(), "contagion": real()}),
    "frequency",
    {
        "frequency_log_pgf": _log_pgf,
        "frequency_mgf_inverse": _mgf_inverse,
        "frequency_panjer_class": lambda p: (p.mean, p.contagion),
    },
    lambda: "the core",
    (_plugin, ()),
)


def stack_frequencies(members: Sequence[FrequencyKernel]) -> FrequencyKernel:
    """One batch from members of the Panjer class, or else from members of one family."""
    classes = [member.panjer_class() for member in members]
    if not all(classes):
        return FrequencyKernel.stack(members)
    return panjer_count(*np.array(classes).T)


def panjer_count(mean: Array, contagion: Array) -> FrequencyKernel:
    values = {"mean": mean, "contagion": choose(contagion == 0, _NO_CONTAGION, contagion)}
    return FrequencyKernel(_PLUGIN, values, mean.shape)
