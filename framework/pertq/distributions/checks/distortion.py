"""Checks that a distortion rises from 0 to 1.

They allow an absolute error, so a formula that loses its digits for tiny chances still passes.
"""

from collections.abc import Callable

import numpy as np

from pertq.distributions.checks.agreement import Mismatch
from pertq.distributions.distortion import ROUNDING, DistortionKernel

_SMALL = np.geomspace(1e-300, 0.1, 600)
_CHANCES = np.unique(np.r_[_SMALL, np.linspace(0, 1, 4097), 1 - _SMALL])


class DistortionChecks:
    def __init__(self, distortion: DistortionKernel) -> None:
        self._distortion = distortion

    def foundations(self) -> dict[str, Callable[[], None]]:
        return {"distortion_g": self._rises}

    def extras(self) -> dict[str, Callable[[], None]]:
        return {"distortion_breakpoints": self._breakpoints}

    def _rises(self) -> None:
        self._ends()
        values = self._distortion.g(_CHANCES)  # the kernel refuses any outside [0, 1]
        falls = np.maximum.accumulate(values) - values
        if falls[low := falls.argmax()] > ROUNDING:
            high = values[:low].argmax()
            raise Mismatch(
                f"falls from {values[high]:.9g} at {_CHANCES[high]:.6g} to {values[low]:.9g} at "
                f"{_CHANCES[low]:.6g}; it must rise from 0 to 1"
            )

    def _ends(self) -> None:
        """A formula may be 0/0 at an end, where the kernel does not use it."""
        start, *_, nearly, end = self._distortion.formula(_CHANCES.copy())
        end = nearly if np.isnan(end) else end
        if abs(end - 1) > ROUNDING:
            raise Mismatch(f"gives {end:.9g} at 1; it must rise from 0 to 1")
        if abs(start) > ROUNDING:
            cure = "; for a jump at 0, write np.where(s > 0, ..., 0)" if start > 0 else ""
            raise Mismatch(f"gives {start:.9g} at 0; it must rise from 0 to 1{cure}")

    def _breakpoints(self) -> None:
        self._distortion.breakpoints()  # the kernel refuses any that is no chance
