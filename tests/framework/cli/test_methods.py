"""`pertq quantile --method`, `pertq compare` and `pertq figures`."""

import json

import pytest

from pertq.cli.main import main
from pertq.plots.paper import FIGURES

MODEL = ["0.999", "lognormal(0, 2)", "poisson(100)"]


def test_a_method_with_an_option_and_a_plot(capsys, tmp_path):
    path = tmp_path / "model.png"
    assert main(["quantile", *MODEL, "--method", "panjer", "--step", "1", "--plot", str(path)]) == 0
    assert capsys.readouterr() == ("5849\n", "")
    assert path.read_bytes().startswith(b"\x89PNG")


def test_a_simulation_shows_its_interval(capsys):
    assert main(["quantile", *MODEL, "--method", "asmussen-kroese", "--samples", "1e4"]) == 0
    output, remark = capsys.readouterr()
    low, high = map(float, remark.removeprefix("95% interval").split("to"))
    assert 5800 < low < float(output) < high < 5900


def test_compare(capsys):
    arguments = ["compare", "99%", "pareto(0.8)", "poisson(5)", "--samples", "5000", "--seed", "3"]
    assert main(arguments) == 0
    lines = capsys.readouterr().out.splitlines()
    assert main([*arguments, "--json"]) == 0
    for line, row in zip(lines[1:], json.loads(capsys.readouterr().out), strict=True):
        assert line.startswith(row["method"]) and line.endswith(row["note"])
        assert (row["value"] is None) == ("infinite" in line)


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["quantile", *MODEL, "--method", "panjr"], "did you mean 'panjer'"),
        (["quantile", *MODEL, "--step", "1"], "step is for panjer"),
        (["quantile", *MODEL, "--plot", "model.docx"], ".png"),
        (["compare", *MODEL, "--samples", "1,000"], "ambiguous"),
        (["compare", "-1", *MODEL[1:]], "alpha"),
        (["figures", __file__], "cannot make the folder"),
    ],
)
def test_bad_input(capsys, arguments, why):
    assert main(arguments) == 2
    output, message = capsys.readouterr()
    assert not output and why in message and message.count("\n") == 1


@pytest.mark.slow
def test_figures(tmp_path):
    folder = tmp_path / "new" / "figures"
    assert main(["figures", str(folder)]) == 0
    assert {path.name for path in folder.iterdir()} == {f"{name}.png" for name in FIGURES}
    assert all(path.stat().st_size > 20_000 for path in folder.iterdir())
