"""The tails of random sums of two severities, against a quadrature over the first one's levels.

Run: python tests/benchmarks/sweep_summed.py [COUNT [FIRST_SEED]]

The oracle uses only the terms' own `sf` and `isf`. The exit status is 1 if a tail is off by more
than a relative 1e-9, beside what rounding does to the loss, or if a sum is refused.
"""

import sys
import time
from pathlib import Path

import numpy as np

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
import random_models
from oracles import tanhsinh

TAILS = np.array([0.999, 0.7, 0.2, 1e-2, 1e-5, 1e-12, 1e-30, 1e-90])


def term(rng, scale):
    """No sum itself, which the oracle would take minutes to invert."""
    while "summed" in (spec := random_models.severity(rng, scale)):
        pass
    return spec


def marks(sev):
    levels = sev.isf(np.array([1 - 1e-6, 0.99, 0.5, 0.01, 1e-6, 1e-14]))
    return np.array([*sev.support(), *levels, *sev.breakpoints(), *(x for x, _ in sev.atoms())])


def half(first, second, x, share):
    """P(first <= share x and first + second > x), and its error."""
    cuts = np.clip(
        [*marks(first), *(x - marks(second)), *(share * x * np.arange(9) / 8)], 0, share * x
    )
    logs = np.log(np.unique([1.0, *first.sf(cuts), *first.sf(cuts * (1 - 1e-14))]).clip(1e-200))

    def integrand(t):
        return second.sf(x - first.isf(np.exp(t)).clip(0, share * x)) * np.exp(t)

    found = tanhsinh(
        integrand, logs[:-1], logs[1:], rtol=1e-12, atol=1e-150, minlevel=5, maxlevel=5
    )
    return np.nansum([found.integral, found.error], axis=1)


def tail(first, second, x, share=0.4871):
    """Each term takes the years in which it is the smaller, so that no loss is a difference."""
    both = first.sf(share * x) * second.sf((1 - share) * x)
    return half(first, second, x, share) + half(second, first, x, 1 - share) + [both, 0]


def main(count=100, first_seed=0):
    worst, times, faults, judged = 0.0, [], 0, 0
    for seed in range(first_seed, first_seed + count):
        rng = np.random.default_rng(random_models.ALL_FAMILIES + seed)
        scale = 10 ** rng.uniform(-3, 7)
        specs = [term(rng, s * scale) for s in (1, 10 ** rng.uniform(-3, 3))]
        first, second = map(pertq.severity, specs)
        start = time.process_time()
        try:
            sev = pertq.severity("summed", first, second)
            sev.sf(scale + sev.support()[0])
            times.append(time.process_time() - start)
            places = sev.isf(TAILS) * (1 + 1e-7)
        except pertq.AccuracyError as error:
            faults += 1
            print(seed, specs, error, flush=True)
            continue
        for x in places[(places > 0) & (places < 1e290)]:
            found, (right, doubt) = sev.sf(x), tail(first, second, x)
            off = abs(found - right) - 10 * doubt - 1e-13 * x * sev.pdf(x) - 1e-110
            if doubt < 1e-10 * right:
                worst, judged = max(worst, off / right), judged + 1
            if off > 1e-9 * right:
                faults += 1
                print(seed, specs, f"at {x!r}: {found!r} for {right!r} ± {doubt:.1e}", flush=True)
    print(
        f"{count} sums, {judged} sharp values, {faults} faults, largest relative error {worst:.1e}"
    )
    print(f"time: median {np.median(times) * 1e3:.0f} ms, longest {max(times):.1f} s")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
