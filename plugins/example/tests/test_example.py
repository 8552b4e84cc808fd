import pytest

import pertq
from pertq.testing import check_family


@pytest.mark.parametrize("spec", ["lomax(0.6)", "lomax(3, 1e6)", "geometric"])
def test_the_hooks_agree(spec):
    check_family(spec)


def test_they_match_their_built_in_twins():
    twin = pertq.quantile(0.999, "gpd(0.5, 500)", "negbin(1, 0.1)")
    assert pertq.quantile(0.999, "lomax(2, 1000)", "geometric(0.1)") == pytest.approx(twin)
