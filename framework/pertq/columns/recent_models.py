"""The models that were asked about last, so that the next question finds their work done.

The totals inside a model are kept too: a portfolio with one cell changed still has the others.
"""

from collections.abc import Callable
from typing import NamedTuple

from pertq.compound import Compound
from pertq.distributions.registry import when_changed
from pertq.model import Model
from pertq.numerics.arrays import Floats
from pertq.structure import written
from pertq.support.arguments import digest
from pertq.support.doubts import warn, warnings_to
from pertq.support.recent import Recent
from pertq.total_specs import is_blank, read_total_spec, refuse_lone_severity

# What a model has worked out has its own bound. A portfolio also holds tables for each cell, so
# its size counts its cells, and few large ones are kept.
_MOST_ENTRIES, _ROOM = 2048, 2**28
_BYTES_A_CELL = 2**17


class _Kept(NamedTuple):
    model: Model
    size: int
    warnings: tuple[str, ...]  # that building it gave


_kept: Recent[_Kept] = Recent(_MOST_ENTRIES, _ROOM)
when_changed.append(_kept.clear)


def recent_model(severity: str | Model, frequency: str = "", cover: str = "") -> Model:
    """Of a severity and a frequency, or of a total alone, and net of any cover.

    An equal model that was asked for lately is returned as it is, with all that it has worked out.
    """
    if isinstance(severity, Model):
        return _shared(severity.net(cover) if cover.strip() else severity)[0]
    if cover.strip():
        return _keep(
            (severity, frequency, cover), lambda: recent_model(severity, frequency).net(cover)
        )
    if not is_blank(frequency):
        return _keep((severity, frequency), lambda: Compound(severity, frequency))
    refuse_lone_severity(severity)
    return _keep((severity,), lambda: read_total_spec(severity, lambda t, make: _keep((t,), make)))


def _shared(model: Model) -> tuple[Model, int]:
    """The recent model with the same spec, however that was written, or this one; and its size."""
    numbers = 0

    def list_key(values: Floats) -> str:
        nonlocal numbers
        numbers += values.nbytes
        return digest(values).hex()

    spec = written(model, list_key)
    if (kept := _kept.get(spec)) is None:
        kept = _Kept(model, len(spec) + numbers + _BYTES_A_CELL * spec.count("compound("), ())
        _kept.put(spec, kept, kept.size)
    return kept.model, kept.size


def _keep(texts: tuple[str, ...], make: Callable[[], Model]) -> Model:
    if (kept := _kept.get(texts)) is None:
        said: list[str] = []
        with warnings_to(said.append):
            model = make()
        kept = _Kept(*_shared(model), tuple(dict.fromkeys(said)))
        _kept.put(texts, kept, kept.size + sum(map(len, texts)))
    for warning in kept.warnings:
        warn(warning)
    return kept.model
