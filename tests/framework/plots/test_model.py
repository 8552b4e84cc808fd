import sys

import pytest
from scipy import special

import pertq

MODEL = pertq.Compound("levy", "fixed(10)")


def test_the_curves_hold_the_right_numbers():
    orders, exceedance = MODEL.plot(0.99).axes
    exact, largest = 50 / special.erfinv(0.01) ** 2, 0.5 / special.erfcinv(0.99**0.1) ** 2
    assert orders.lines[0].get_ydata()[0] == pytest.approx(1 - largest / exact, 1e-4)
    losses, tails = exceedance.lines[0].get_data()
    assert tails == pytest.approx(special.erf((50 / losses) ** 0.5), 1e-6)


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_formats(tmp_path, name, start):
    assert len(MODEL.plot(0.99, tmp_path / name, kind="exceedance").axes) == 1
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "model",
    [
        pertq.Compound("layer(lognormal(0, 2), limit=5)", "poisson(30)"),
        pertq.Compound("levy", "poisson(0.001)"),
        pertq.Compound("levy", "poisson(0)"),
    ],
)
def test_a_series_that_does_not_apply_is_said_so(model, tmp_path):
    assert "does not apply" in model.plot(0.99, tmp_path / "a.png").axes[0].texts[0].get_text()


def test_a_portfolio():
    figure = pertq.Portfolio({"a": MODEL, "b": MODEL}).plot(0.99, kind="orders")
    assert figure.axes[0].lines[0].get_ydata()[3] < 1e-5


@pytest.mark.parametrize(
    ("name", "kind", "why"),
    [("a.txt", "both", ".png"), ("no/a.png", "orders", "cannot write"), ("a.png", "x", "kind")],
)
def test_bad_arguments_leave_nothing(tmp_path, name, kind, why):
    with pytest.raises(pertq.InputError, match=why):
        MODEL.plot(0.99, tmp_path / name, kind)
    assert not list(tmp_path.iterdir())


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(pertq.InputError, match=r"pertq\[plot\]"):
        MODEL.plot(0.99)
