"""`pertq plugins`."""

import numpy as np
import pytest

from pertq.cli.main import main
from plugin_kit import bare, example, installed


def test_the_listing_shows_families_clashes_and_failures(capsys):
    with installed(rival=bare("gamma", np.tanh, np.tanh), broken=lambda: 1 / 0):
        assert main(["plugins"]) == 0
    listing = capsys.readouterr().out
    for words in (
        "pareto(a, scale=1)  [pertq ",
        "S(x) = (scale/x)^a",
        "e.g. poisson(100)",
        "pertq_distributions.severities.gamma and package-rival",
        "broken: ZeroDivisionError",
    ):
        assert words in listing


def test_check_fails_only_for_a_wrong_hook(capsys):
    with installed(lomax=example("lomax", severity_mean=lambda p: p.a)):
        assert main(["plugins", "check", "pareto", "negbin(2, 0.5)"]) == 0
        assert main(["plugins", "check", "lomax"]) == 1
        assert main(["plugins", "check", "lomx"]) == 2
    out, err = capsys.readouterr()
    assert "wrong     severity_mean: gives 2" in out
    assert "mend severity_mean of lomax" in err and "did you mean lomax?" in err


@pytest.mark.parametrize("name", ["../up", "my-family", "2p", "", "x_", "Pareto", "excel", "é"])
def test_new_refuses_an_unusable_name(name, tmp_path, capsys):
    assert main(["plugins", "new", name, "--into", str(tmp_path)]) == 2
    assert "name" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_new_overwrites_nothing(tmp_path, capsys):
    assert main(["plugins", "new", "mine", "--into", str(tmp_path)]) == 0
    module = tmp_path / "pertq-mine" / "pertq_mine.py"
    module.write_text("my work")
    assert main(["plugins", "new", "Mine", "--into", str(tmp_path)]) == 2
    assert main(["plugins", "new", "other", "--into", str(module)]) == 2
    assert module.read_text() == "my work" and "already exists" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["pertq-mine"]
