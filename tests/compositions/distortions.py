"""Distortions for the sweeps: each one's spec and its formula, written apart from pertq."""

import numpy as np
from scipy import special


def distortion(random, smooth=False):
    """A `smooth` one has no kink. None makes a chance of 1e-16 count for more than 1e-9."""
    kind = random.integers(3 if smooth else 4)
    value = float(
        random.choice(
            [[0.6, 0.8, 1, 1.3], [-0.2, 0.1, 0.3, 0.7], [1, 1.6, 3, 20], [0, 0.5, 0.9, 0.99]][kind]
        )
    )
    name, formula = [
        ("hazard", lambda s: s**value),
        ("wang", lambda s: special.ndtr(special.ndtri(s) + value)),
        ("dual", lambda s: -np.expm1(value * np.log1p(-s))),
        ("tvar", lambda s: np.minimum(s / (1 - value), 1)),
    ][kind]

    def g(s):
        with np.errstate(all="ignore"):
            return formula(np.clip(s, 0, 1))

    return f"{name}({value})", g


def slope(g, upper, lower):
    """Of g between two chances, or its derivative where they are the same."""
    middle = np.clip((upper + lower) / 2, 1e-200, 1)
    half = np.maximum((upper - lower) / 2, 1e-6 * middle)
    high, low = np.minimum(middle + half, 1), np.maximum(middle - half, 0)
    return (g(high) - g(low)) / (high - low)
