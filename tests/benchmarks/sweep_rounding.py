"""How far rounding half the amounts moves the chosen quantile, against a fresh sample.

Run: python tests/benchmarks/sweep_rounding.py [SAMPLES] [SIZE]

Each figure is the mean, and in brackets the largest, absolute change in the quantile's logarithm.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from rounded_samples import FAMILIES, LADDERS, changes


def main(samples=8, size=400):
    print(f"{'':30}" + "".join(f"{name:>16}" for name in ["fresh", *LADDERS]))
    passed = True
    for spec in FAMILIES:
        fresh, rounded = changes(spec, LADDERS, samples, size)
        figures = [f"{some.mean():.3f} ({some.max():.2f})" for some in (fresh, *rounded)]
        print(f"{spec:30}" + "".join(f"{text:>16}" for text in figures), flush=True)
        passed &= bool((rounded.mean(axis=1) <= fresh.mean()).all())
    return passed


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
