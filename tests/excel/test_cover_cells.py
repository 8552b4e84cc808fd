"""Covers in cells, on the command line and in a plot."""

import json
from math import exp, inf, log

from pytest import approx

import pertq
from pertq.cli.main import main
from pertq_excel import functions as f

MODEL, COVER = ("exponential(100)", "fixed(1)"), "cover(100, 200, reinstatements=[0.5])"
GROSS, MEAN = 100 * log(1000), 100 * (exp(-1) - exp(-3))
PREMIUM = MEAN / (1 + 0.5 * MEAN / 200)


def test_a_spec_from_cells():
    spec = f.PERTCOVER(100, 200, None, "", "100%", [[0.5], [None]])
    assert pertq.Cover(spec) == pertq.Cover(COVER)
    assert f.PERTCOVER([[1 / 3], [-1]], 2, None, None, None, None) == [
        ["cover(attachment=0.3333333333333333, limit=2)"],
        ["#PERTQ! cover: attachment must be a number of at least 0, not -1"],
    ]
    assert "not their number" in f.PERTCOVER(1, 2, None, None, None, 2)
    assert "need a limit" in f.PERTCOVER(1, None, None, None, None, 1)
    assert "position 1 is missing" in f.PERTCOVER(1, 2, None, None, None, [None, 1])


def test_net_quantiles_and_premiums():
    *net, bad = f.PERTNET(0.999, *MODEL, [None, "cover(100, 200)", "cover(50, 30)", COVER, "x"])
    assert net == approx([GROSS, GROSS - 200, GROSS - 30, GROSS - 200], rel=1e-4)
    assert bad.startswith("#PERTQ! cover must be a spec")
    assert f.PERTPREMIUM(*MODEL, [COVER, "cover(100)"]) == approx([PREMIUM, 100 / exp(1)])
    assert "infinite" in f.PERTPREMIUM("pareto(0.9)", "poisson(1)", "cover(10)")


def test_the_summary_is_the_same_everywhere(capsys):
    table = dict(f.PERTPRICE(0.999, *MODEL, COVER))
    assert [table["expected loss"], table["rate on line"]] == approx([MEAN, PREMIUM / 200])
    assert [table["attachment probability"], table["exhaustion probability"]] == approx(
        [exp(-1), 0]
    )
    assert main(["cover", *MODEL, COVER, "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out).values()) == [*table.values(), 0.999]


def test_the_command_line(capsys, tmp_path):
    tower = ["--cover", "cover(100, 200)", "--cover", "cover(300, 50)"]
    assert main(["quantile", "0.999", *MODEL, *tower, "--plot", str(tmp_path / "tower.svg")]) == 0
    assert float(capsys.readouterr().out) == approx(GROSS - 250)
    assert "ceded 2" in (tmp_path / "tower.svg").read_text()
    assert main(["cover", "pareto(0.9)", "poisson(1)", "cover(10)"]) == 0
    assert "premium infinite" in " ".join(capsys.readouterr().out.split())
    assert main(["cover", *MODEL, "cover(share=2)"]) == 2
    assert "share must be" in capsys.readouterr().err


def test_the_plot_has_three_curves():
    figure = pertq.Compound(*MODEL).plot(cover="cover(annual_deductible=300)")
    curves = {line.get_label(): line.get_data() for line in figure.axes[0].lines}
    for name, low, high in [("gross", 0, inf), ("ceded", 300, inf), ("net", 0, 300)]:
        losses, tails = curves[name]
        assert losses == approx([min(-100 * log(tail), high) - low for tail in tails])
