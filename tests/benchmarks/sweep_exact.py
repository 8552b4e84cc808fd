"""Random cells and portfolios with odd counts, every question held against its exact answer.

Run: python tests/benchmarks/sweep_exact.py [COUNT [FIRST_SEED]]
"""

import sys
import time
from pathlib import Path

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
import exact_models

if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), 0, 0][:2]
    for plugin in exact_models.plugins().values():
        pertq.register(plugin)
    worst, wrong, refused = {}, 0, 0
    for seed in range(first, first + (count or 20_000)):
        start = time.process_time()
        if seed % 1000 == 0:
            print("seed", seed, flush=True)
        try:
            errors = exact_models.errors(seed)
        except pertq.AccuracyError as error:
            refused += 1
            print(seed, *exact_models.model(seed)[:2], error, flush=True)
            continue
        except Exception as error:  # a crash is a wrong answer, and must not end the sweep
            errors = {repr(error): float("inf")}
        worst |= {name: max(worst.get(name, 0), error) for name, error in errors.items()}
        off = {name: error for name, error in errors.items() if not error <= 1e-5}
        wrong += bool(off)
        if off or errors["beyond the stated error"] > 1e-9 or time.process_time() > start + 5:
            print(
                seed,
                *exact_models.model(seed)[:2],
                off or errors["beyond the stated error"],
                f"{time.process_time() - start:.1f} s",
                flush=True,
            )
    for name, error in worst.items():
        print(f"{error:8.1e} {name}")
    print(f"{wrong} more than 1e-5 off, {refused} refused")
    sys.exit(bool(wrong))
