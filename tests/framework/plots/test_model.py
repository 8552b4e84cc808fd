import sys

import pytest
from matplotlib.figure import Figure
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


def test_a_curve_needs_no_level():
    (axes,) = MODEL.plot().axes
    losses, tails = axes.lines[0].get_data()
    assert tails == pytest.approx(special.erf((50 / losses) ** 0.5), 1e-6)
    assert (tails[0], tails[-1]) == pytest.approx((0.95, 1e-4))
    with pytest.raises(pertq.InputError, match="needs a level"):
        MODEL.plot(kind="orders")


def test_models_lie_over_each_other_with_their_names_as_text(tmp_path):
    names = ["_total", r"$1m or $\oops", "batch"]
    batch = pertq.Compound("levy", pertq.frequency("fixed", [1, 2]))
    models = dict(zip(names, [MODEL, MODEL.largest(), batch], strict=True))
    (axes,) = pertq.plot(models, path=tmp_path / "a.png").axes
    assert len(axes.lines) == len(axes.get_legend().get_texts()) == 4
    losses, tails = axes.lines[1].get_data()
    assert tails == pytest.approx(1 - special.erfc((0.5 / losses) ** 0.5) ** 10, 1e-6)
    with pytest.raises(pertq.InputError, match="models must be"):
        pertq.plot(["levy"])


def test_plots_go_on_the_users_axes():
    figure = Figure()
    one, *pair = figure.subplots(1, 3)
    assert MODEL.plot(0.99, ax=one, label="a") is MODEL.largest().plot(ax=one) is figure
    assert [len(line.get_xdata()) > 1 for line in one.lines] == [True, False, True]
    MODEL.plot(0.99, ax=pair)
    assert "series" in pair[0].get_title() and "exceedance" in pair[1].get_title()
    fit = pertq.fit([12, 15, 19, 26, 40, 75, 310], "pareto", threshold=10)
    assert fit.plot(ax=one) is figure and one.get_title() == "Tail plot"
    with pytest.raises(pertq.InputError, match="ax must be"):
        MODEL.plot(ax=figure)


def test_a_curve_under_a_copula_takes_few_runs_and_is_as_fine_as_its_line():
    cells = dict.fromkeys("ab", ("exponential(1)", "fixed(1)"))
    (axes,) = pertq.plot(pertq.Portfolio(cells, "gaussian(1e-6)")).axes
    losses, tails = axes.lines[0].get_data()
    assert len(losses) < 30
    assert losses == pytest.approx(special.gammainccinv(2, tails), 0.02)
