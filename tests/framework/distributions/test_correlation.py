"""Correlation matrices as people write them, in Python and in files."""

import numpy as np
import pytest

import pertq
from pertq.cli.main import main
from pertq.tables.matrix_file import read_dependence, read_matrix_file
from pertq.tables.writing import write_table

DUE = np.array([[1, 0.3, -0.2], [0.3, 1, 0], [-0.2, 0, 1]])
CELLS = {name: (f"pareto({a})", "fixed(1)") for name, a in zip("abc", (2, 3, 4), strict=True)}
IMPOSSIBLE = [[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]]


@pytest.mark.parametrize(
    "given",
    [
        DUE * 100,
        np.tril(DUE),
        np.triu(DUE),
        DUE.ravel(),
        np.where(np.tri(3), DUE, np.nan),
        [[1], [0.3, 1], [-0.2, 0, 1]],
        [[1, 0.3, -0.2], [1, 0], [1]],
        [[None, 30, -20], [None, None, 0], [None, None, None]],
        [["100%", "30 %", "-0,200"], ["", 1, "0"], ["-", "", 1]],
        [["", *"abc"], *([name, *row] for name, row in zip("abc", DUE, strict=True))],
        [["", *"cab"], *([name, *row] for name, row in zip("abc", DUE[:, [2, 0, 1]], strict=True))],
        [[None, 7, 8, 9], *([name, *row] for name, row in zip((7, 8, 9), DUE, strict=True))],
        [[*"abc"], *DUE],
        [[name, *row] for name, row in zip("abc", DUE, strict=True)],
        {"a": {"b": 0.3, "c": -0.2}, "b": {"c": 0}},
    ],
)
def test_ways_to_write_one_matrix(given):
    chosen = pertq.dependence("t", corr=given, df=4)
    assert chosen.parameters["corr"] == pytest.approx(DUE, abs=1e-15)
    assert str(pertq.dependence(str(chosen))) == str(chosen)


def test_names_go_before_order():
    named = pertq.dependence("gaussian", {"C": {"b": 0, "a": -0.2}, "b": {"a": 0.3}})
    plain = pertq.Portfolio(CELLS, pertq.dependence("gaussian", DUE))
    assert np.array_equal(pertq.Portfolio(CELLS, named).sample(5), plain.sample(5))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.eye(2), "is 2 by 2, but there are 3 cells"),
        (DUE[:2], "must be square, not 2 by 3"),
        ([0.1, 0.2, 0.3], "list of 3 correlations does not fill a square"),
        ([[1, 0.3], [0.4, 1]], "row 1, column 2 is 0.3, but 0.4 the other way round"),
        ([[1, 1.2], [1.2, 1]], "must lie from -1 to 1, not 1.2"),
        ([[100, 0.3], [0.3, 100]], "use one scale"),
        ([[4, 0.3], [0.3, 1]], "on the diagonal and must be 1, not 4"),
        (
            [[1, 0.3, 0], [0.3, 1, "high"], [0, 0, 1]],
            "row 2, column 3 must be a number, not 'high'",
        ),
        ({"a": {"b": 0.3, "c": 0.1}}, "row 'b', column 'c' is missing"),
        ({"a": {"b": 0, "x": 0}, "b": {"x": 0}}, "has the unknown name 'x' and lacks 'c'"),
        ([[*"aab"], *DUE], "'a' comes twice"),
        (IMPOSSIBLE, r"smallest eigenvalue is -0.224.* pertq.nearest_correlation\(matrix\)"),
    ],
)
def test_bad_matrices_are_named(given, message):
    with pytest.raises(pertq.InputError, match=message):
        pertq.Portfolio(CELLS, pertq.dependence("gaussian", corr=given))


def test_the_nearest_matrix_is_highams_and_is_accepted():
    found = pertq.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert found[0] == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)
    assert np.array_equal(pertq.nearest_correlation(DUE), DUE)
    named = pertq.nearest_correlation([[*"cab"], *IMPOSSIBLE])
    assert list(named) == [*"cab"]
    assert pertq.Portfolio(CELLS, pertq.dependence("t", named, 4)).quantile(0.9) > 0
    wild = np.random.default_rng(0).uniform(-1, 1, (40, 40))
    mended = pertq.nearest_correlation(np.tril(wild, -1) + np.eye(40))
    assert pertq.dependence("gaussian", mended).parameters["corr"].shape == (40, 40)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,0.3,-0.2\nb,0.3,1,0\nc,-0.2,0,1\n",
        "Correlations\n\nCell;c;b;a\nc;100%\nb;0%;100%\na;-20%;30,0%;100%\n\nSource: workshop\n",
        "\ta\tb\tc\na\t\t0,3\t-0,2\nb\t\t\t0\nc\n",
        "c,a,name,b,remark\n-0.2,1,a,0.3,judged\n0,0.3,b,1,\n1,-0.2,c,0,\n",
        "a,b,c\n100,30,-20\n30,100,0\n-20,0,100\n",
    ],
)
def test_files(text, tmp_path):
    (tmp_path / "m.csv").write_text(text, "utf-8-sig")
    assert read_matrix_file(tmp_path / "m.csv")[0].for_cells("abc") == pytest.approx(DUE)


@pytest.mark.parametrize(
    "spec",
    [
        "t(m.xlsx,4)",
        "t('m.xlsx'; df=4; sheet=Models)",
        "t(df=4, corr=m.xlsx)",
        "t(sheet='Models', df=4)",
    ],
)
def test_a_spec_names_a_file_or_a_sheet(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [["", *"abc"], *([n, *row] for n, row in zip("abc", DUE.tolist(), strict=True))]
    write_table(tmp_path / "m.xlsx", rows)
    assert read_dependence(spec, tmp_path / "m.xlsx").dependence == pertq.dependence("t", rows, 4)


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_the_command_writes_a_matrix_that_is_accepted(name, tmp_path, capsys):
    (tmp_path / "m.csv").write_text(",a,b,c\na,1\nb,1,1\nc,0,1,1\n")
    assert main(["nearest", str(tmp_path / "m.csv"), "-o", str(tmp_path / name)]) == 0
    assert "from 1 to 0.7607" in capsys.readouterr().err
    mended = read_dependence(f"gaussian('{tmp_path / name}')", tmp_path).dependence
    assert mended.parameters["corr"][0] == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)
