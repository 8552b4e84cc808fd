"""Whole curves of event tables, data and empirical splices, against their exact lattice.

Run: python tests/benchmarks/sweep_tables.py [[FIRST_SEED] END]
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import table_models

if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:] or [300])):
        for fault, question, detail in table_models.faults(seed):
            counts[fault] += 1
            print(seed, fault, question, detail, flush=True)
    print(dict(counts))
    sys.exit(bool(counts["wrong"]))
