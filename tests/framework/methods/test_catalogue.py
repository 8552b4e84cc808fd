import numpy as np
import pytest

import pertq
from pertq.methods.catalogue import METHODS

MODEL = pertq.Compound("lognormal(0, 2)", "poisson(100)")
TRUTH = 5853.06011705


def test_a_far_approximation_comes_with_a_word():
    with pytest.warns(pertq.AccuracyWarning, match=r"single-loss gives 5063.34, -13.5%") as caught:
        value = MODEL.quantile(0.999, method="single-loss")
    assert caught[0].filename == __file__
    assert MODEL.quantile(0.999, method="single-loss", check=False) == value


def test_the_error_is_the_distance_to_the_verified_value():
    found = MODEL.estimate(0.999, method="mean-corrected")
    assert (type(found.value), found.method) == (float, "mean-corrected")
    assert found.error == pytest.approx(TRUTH - found.value, 1e-4)
    assert MODEL.estimate(0.999, method="mean-corrected", check=False).error == np.inf


def test_a_checked_simulation_keeps_its_interval():
    options = {"method": "asmussen-kroese", "samples": 5000}
    assert MODEL.estimate(0.999, **options) == MODEL.estimate(0.999, check=False, **options)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_arrays(method):
    model = pertq.Compound("pareto(1.5)", pertq.frequency("poisson", [[1e-3], [2.0]]))
    found = model.estimate([0.9, 0.95], method=method, check=False)
    alone = pertq.quantile(0.95, "pareto(1.5)", "poisson(2)", method=method, check=False)
    assert found.value[1, 1] == pytest.approx(alone, 1e-6)
    assert found.value[0].tolist() == [0, 0]
    assert found.error.shape == found.method.shape == (2, 2)
    assert model.quantile(np.empty((2, 0)), method=method).shape == (2, 0)


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ({"method": "single_loss"}, "did you mean 'single-loss'"),
        ({"method": ["panjer"]}, "unknown method"),
        ({"method": "panjer", "order": 2}, "takes no order"),
        ({"method": "barbe-mccormick", "order": 3}, "orders 1 to 2"),
        ({"step": 1}, "step is for panjer"),
        ({"method": "panjer", "seed": 1}, "seed is for monte-carlo and asmussen-kroese"),
        ({"method": "monte-carlo", "sample": 10}, "did you mean 'samples'"),
        *(({"method": "panjer", "step": bad}, "step must") for bad in (0, np.inf, np.nan, "a")),
        *(({"method": "monte-carlo", "seed": bad}, "seed must") for bad in (-1, 0.5, True, [1])),
        *(({"method": "monte-carlo", "samples": bad}, "samples must") for bad in (0, np.inf)),
    ],
)
def test_bad_arguments(arguments, why):
    with pytest.raises(pertq.InputError, match=why):
        MODEL.quantile(0.999, **arguments)


@pytest.mark.parametrize("method", ["single-loss", "panjer"])
def test_methods_for_one_cell_refuse_a_portfolio(method):
    with pytest.raises(pertq.InputError, match="does not apply to a portfolio"):
        pertq.Portfolio({"a": MODEL, "b": MODEL}).quantile(0.999, method=method)
