"""Every question of random compositions of cells, covers and portfolios, against an oracle.

Run: python tests/benchmarks/sweep_compositions.py simulated|exact [COUNT [FIRST_SEED]]
         [--patience S] [--seeds 1,2,3]

Seeds from 1,000,000 on have every family and copula.
The exit status is 1 if an answer is wrong or a call crashes, or if 0.5% or more are refused.
"""

import argparse
import signal
import sys
from collections import Counter
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

sys.path.insert(0, str(Path(__file__).parents[1]))
from compositions.verdicts import ENDINGS, verdicts
from random_models import ALL_FAMILIES

TOO_MANY_REFUSED = 0.005
SHOWN = 600  # characters of a model, since its tables can be long


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("oracle", choices=["simulated", "exact"])
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("first_seed", type=int, nargs="?", default=ALL_FAMILIES)
    parser.add_argument(
        "--patience",
        type=float,
        default=20 if hasattr(signal, "ITIMER_PROF") else None,
        help="processor seconds for one question (default 20; not on Windows)",
    )
    parser.add_argument(
        "--seeds",
        type=lambda text: [int(seed) for seed in text.split(",")],
        help="these models only, shown in full",
    )
    return parser.parse_args()


def main():
    given = arguments()
    # A finding needs its case's text, which should not cost a second simulation.
    case = lru_cache(1)(import_module(f"compositions.{given.oracle}").case)
    seeds = given.seeds or range(given.first_seed, given.first_seed + given.count)
    tally, slow_models = Counter(), set()
    for seed in seeds:
        text = case(seed)[0]
        if len(text) > SHOWN and not given.seeds:
            text = text[: SHOWN - 3] + "..."
        found = verdicts(SimpleNamespace(case=case), seed, given.patience)
        for label, ending, detail, seconds in found:
            tally[ending] += 1
            if ending == "slow":
                slow_models.add(seed)
            if ending != "right":
                print(f"{seed} {ending} {label}: {detail} ({seconds:.1f} s)")
                print(f"    {text}", flush=True)
    print(f"{tally.total()} questions:", ", ".join(f"{tally[name]} {name}" for name in ENDINGS))
    print(f"{len(seeds)} models: {len(slow_models)} with a slow question")
    often_refused = tally["refused"] >= TOO_MANY_REFUSED * max(tally.total(), 1)
    return int(bool(tally["wrong"] or tally["crashed"] or often_refused))


if __name__ == "__main__":
    sys.exit(main())
