"""Tables with a column of covers."""

from math import log

import pytest
from openpyxl import load_workbook

import pertq

HEADER = "name,severity,frequency,cover\n"
GROSS = 100 * log(1000)
ROWS = [
    ("", GROSS),
    ("None", GROSS),
    ("cover(100, 200)", GROSS - 200),
    ("cover(100, 300, share=0.5)", GROSS - 150),
    ("cover(annual_deductible=500)", 500),
    ("cover(100, 200, 50, 100)", GROSS - 100),
    ("cover(100, 200) + cover(300, 50)", GROSS - 250),
]


def table(folder, covers):
    path = folder / "models.csv"
    lines = [f'cell {i},exponential(100),fixed(1),"{cover}"\n' for i, cover in enumerate(covers)]
    path.write_text(HEADER + "".join(lines))
    return path


def test_gross_and_net(tmp_path):
    result = pertq.run(table(tmp_path, [cover for cover, _ in ROWS]))
    assert not result.failed
    assert list(result.rows[0])[-3:] == ["alpha", "gross quantile", "net quantile"]
    for row, (_, net) in zip(result.rows, ROWS, strict=True):
        assert row["quantile"] == row["net quantile"] == pytest.approx(net, abs=row["error"] + 1e-9)
        assert row["gross quantile"] == pytest.approx(GROSS)
        assert row["shortfall"] == pytest.approx(net + 100 * (net != 500), rel=1e-3)


def test_a_bad_cover_spoils_only_its_row(tmp_path):
    result = pertq.run(
        table(tmp_path, ["cover(100)", "cover(-1)", "4m xs 1m", "cover(1) + cover(2)"])
    )
    good, *bad = result.rows
    assert (good["quantile"], result.failed) == (100, 3)
    for number, (row, cause) in enumerate(
        zip(bad, ["attachment", "a spec", "overlap"], strict=True)
    ):
        assert row["problem"].startswith(f"row {number + 3}, column D: cover")
        assert cause in row["problem"]
        assert row["quantile"] == row["net quantile"] == ""


def test_a_column_of_other_text_is_carried_along(tmp_path):
    result = pertq.run(
        table(tmp_path, ["Property", "Cover (partial)", "cover (2024)", "5"]), total=True
    )
    assert (result.failed, result.total.gross_quantile) == (0, None)
    assert list(result.rows[0])[-2:] == ["contribution", "alpha"]
    assert [row["quantile"] for row in result.rows] == pytest.approx([GROSS] * 4)


def test_the_total_is_net_and_the_output_is_an_input(tmp_path):
    """min(X, 100) + Y has the tail 2 exp(-x / 100), and X + Y has (1 + x / 100) exp(-x / 100)."""
    source = table(tmp_path, ["cover(annual_deductible=100)", ""])
    first, second, report = (tmp_path / name for name in ("a.csv", "b.csv", "report.xlsx"))
    total = pertq.run(source, first, total=True).total
    assert total.quantile == pytest.approx(100 * log(2000), rel=1e-6)
    assert total.gross_quantile == pytest.approx(923.3413476)
    assert total.contributions == pytest.approx([75, total.quantile - 75], rel=1e-5)
    pertq.run(first, second, total=True)
    assert second.read_text() == first.read_text()
    pertq.run(source, report, total=True)
    rows = load_workbook(report)["Summary"].values
    summary = {row[0]: row[1:] for row in rows}
    assert summary["Total gross of covers"][0] == pytest.approx(total.gross_quantile)
    assert summary["Largest risk cells"][:3] == ("Net quantile", "Contribution", "Gross quantile")
    assert summary["cell 0"][:3] == pytest.approx([100, 75, GROSS], rel=1e-5)
