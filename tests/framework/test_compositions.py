"""A short run of the sweep over compositions, against each of its oracles."""

import pytest

from compositions import exact, simulated
from compositions.verdicts import verdicts
from random_models import ALL_FAMILIES

# The seeds in between take seconds each, and are left to the sweep itself.
EXACT = [seed for seed in range(40) if seed not in (5, 7, 8, 12, 16, 20, 29, 34)]
SIMULATED = [2, 9, 11, 14, 15, 16, 17, 19, 22, 23]
# These once got a wrong answer or none.
EXACT += [111, 117, 139, 176, 395, 1081, 10384, 10588, 80070, 80132, 80164, 80278, 80408]
EXACT += [81670, 81692, 100048]
EXACT += [ALL_FAMILIES + seed for seed in range(6)]
EXACT += [pytest.param(seed, marks=pytest.mark.slow) for seed in (133, 149, 1295, 80276)]


def faults(oracle, seed):
    found = verdicts(oracle, seed)
    return [(label, ending, why) for label, ending, why, _ in found if ending != "right"]


@pytest.mark.parametrize("seed", EXACT)
def test_against_exact_totals(seed):
    assert faults(exact, seed) == []


@pytest.mark.parametrize("seed", SIMULATED)
def test_against_a_simulation(seed):
    assert faults(simulated, seed) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("oracle", "seed"), [(oracle, seed) for oracle in (exact, simulated) for seed in range(40, 44)]
)
def test_tables_and_programmes(oracle, seed):
    """A simulated programme always warns, and so does a level beyond a table."""
    for _, ending, why in faults(oracle, seed):
        assert ending == "warned"
        assert why.startswith("AccuracyWarning")  # and so not "outside the tolerance"
