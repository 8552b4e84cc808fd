import json
import subprocess
import sys

import pytest

import pertq
from pertq.cli.main import main

MODEL = ["lognormal(0, 2)", "poisson(100)"]


def test_the_main_job(capsys):
    assert main(["quantile", "99.9%", *MODEL]) == 0
    assert capsys.readouterr() == ("5853.0601\n", "")


def test_json(capsys):
    assert main(["quantile", "0.999", *MODEL, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result) == ["value", "error", "method"]
    assert abs(result["value"] - 5853.06011705) <= result["error"] <= 1e-7 * result["value"]


def test_a_far_order_comes_with_a_word(capsys):
    assert main(["quantile", "0.999", "lognormal(0, 0.5)", "poisson(1000)", "--order", "3"]) == 0
    assert "warning: order 3 gives" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["quantile", "99.9", *MODEL], "0.999"),
        (["quantile", "-0.5", *MODEL], "alpha"),
        (["quantile", "nan", *MODEL], "alpha"),
        (["quantile", "0.999", *MODEL[::-1]], "swapped"),
        (["quantile", "0.999", *MODEL, "--order", "2.5"], "order"),
        (["quantile", "0.999", *MODEL, "--order", "-1"], "order"),
        (["quantile", "0.999", "lognormal(0,\n2", MODEL[1]], "bracket"),
        (["quantile", "0.999"], "SEV"),
        (["quantil"], "quantil"),
    ],
)
def test_bad_input_is_one_line_and_status_two(arguments, cause, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


def test_version_and_help(capsys):
    assert main(["--version"]) == main([]) == 0
    out = capsys.readouterr().out
    assert f"pertq {pertq.__version__}" in out
    assert all(word in out for word in ["Examples", "quantile", "run", "fit", "excel"])


def test_a_first_quantile_loads_nothing_heavy():
    heavy = [
        "scipy.stats",
        "scipy.optimize",
        "openpyxl",
        "xlsxwriter",
        "matplotlib",
        "xlwings",
        "rich",
    ]
    program = (
        "import sys; from pertq.cli.main import main;"
        f"main(['quantile', '0.999', *{MODEL}]); print([m for m in {heavy} if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "5853.0601\n[]\n", done.stderr
