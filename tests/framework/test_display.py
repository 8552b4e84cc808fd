"""What a notebook shows: tables in which users' text stays text."""

from pathlib import Path
from xml.etree import ElementTree

import pertq

NAME = "<b>Fraud & 'theft'</b> $1m$"
MODEL = pertq.Compound("exponential(2)", "poisson(3)")


def cells(shown):
    page = ElementTree.fromstring(f"<div>{shown._repr_html_()}</div>")
    assert {node.tag for node in page.iter()} <= {
        "div",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
        "p",
    }
    return [node.text for node in page.iter() if node.text]


def test_models():
    assert cells(MODEL) == ["severity", "exponential(mean=2)", "frequency", "poisson(lam=3)"]
    assert cells(MODEL.largest())[-1] == "largest()"
    assert cells(MODEL.net("cover(1, 3)"))[-1].startswith("net(")
    assert "poisson(lam=<2 values>)" in cells(
        pertq.Compound("levy", pertq.frequency("poisson", [1, 2]))
    )
    assert len(pertq.Compound(range(1, 10_000), "poisson(1)")._repr_html_()) < 1000


def test_names_stay_text():
    book = pertq.Portfolio({NAME: MODEL})
    assert NAME in cells(book)
    assert f"{NAME}.frequency.lam" in cells(book.sensitivities(0.99))
    rows = [{"name": NAME, "severity": "levy", "frequency": "fixed(1)", NAME: 1}] * 70
    shown = cells(pertq.run(rows, total=True))
    assert shown.count(NAME) == 61 and shown[-1] == "10 more rows are not shown"


def test_fits():
    losses = Path(__file__).parents[2] / "docs/examples/losses.csv"
    fit = pertq.fit(losses, "pareto", threshold=10_000)
    assert {repr(fit.severity), "quantile at 99.9%", "aic", *fit.notes} <= set(cells(fit))
    assert NAME in cells(pertq.fit(range(1, 9), "lognormal", by=[NAME] * 8))


def test_comparisons_estimates_and_series():
    model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
    assert {"single-loss", "-13.492%", "5,853.06"} <= set(cells(model.compare(0.999, samples=100)))
    assert "5,853.06" in cells(model.estimate([0.99, 0.999]))
    assert "order 3 is the best" in cells(model.series(0.999, 3))
