"""Columns of files in specs."""

import openpyxl
import pytest

import pertq
from pertq.cli.main import main
from pertq.tables.data_files import DataFiles
from pertq.tables.executors import chosen_executor


def values_of(folder, text, arguments="'d.csv', 'loss'"):
    (folder / "d.csv").write_text(text, "utf-8")
    files = DataFiles(folder)
    sev = pertq.severity(files.resolved(f"empirical(column({arguments}))"))
    return sev.parameters["values"].tolist(), files.notes


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("id,Loss\n1,1500.5\n2,20\n3,\n", "'d.csv', 'loss'"),
        ("Losses of 2025\n\nNr;Loss\n1;1.500,50 €\n2;20 €\n", '"d.csv"; "LOSS"'),
        ("My losses\nloss\n1500,5\n20\n", " d.csv "),
        ("a,O'Neil (net; k)\nx,1500.5\ny,20\n", "'d.csv', name='O''Neil (net; k)'"),
        ("a\tloss\nx\t1500,500\ny\t20\n", "‘./d.csv’, loss, decimal=','"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, arguments):
    assert values_of(tmp_path, text, arguments) == ([1500.5, 20], [])


def test_totals_are_left_out_but_a_total_loss_is_not(tmp_path):
    text = "kind,loss\na,1\nTotal,50\nb,2\nSubtotal,53\nc,7\nSubtotal,7\nGrand total,60\n"
    values, notes = values_of(tmp_path, text)
    assert (values, notes[1:]) == ([1, 50, 2, 7], ["d.csv: left out as a total: rows 5, 7, 8"])
    assert "row 3, 'Total', is not the sum" in notes[0]
    assert "sum of the others" in values_of(tmp_path, "loss\n1\n5\n9\n15\n")[1][0]
    assert values_of(tmp_path, "kind,loss\na,1\nb,2\nFire Total,3\nc,9\n")[0] == [1, 2, 9]


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        ("a,loss\nx,1\ny,\nz,3\n", "'d.csv', 'loss'", "row 3, column B: the value is missing"),
        ("a,loss\nx,1\ny,-2\n", "'d.csv', 'loss'", "row 3, column B: the value is negative"),
        ("a,loss\nx,1\ny,soon\n", "'d.csv', 'loss'", "row 3, column B: 'soon'"),
        ("a;loss\nx;1,500\ny;2\n", "'d.csv', 'loss'", "decimal=','"),
        ("a,loss\n", "'d.csv', 'loss'", "no values"),
        ("a,loss\nx,1\n", "'d.csv', 'cost'", "no header with the column 'cost'"),
        ("a,loss\nx,1\n", "'d.csv'", "name one"),
        ("1\n1\n2\n", "'d.csv'", "a name above the values"),
        ("", "'e.csv'", "cannot read"),
        ("", "'d.csv', colour='red'", "write column"),
        ("", "'../d.csv'", "outside the table's folder"),
        ("", r"'sub\..\..\d.csv'", "outside the table's folder"),
    ],
)
def test_refusals(tmp_path, text, arguments, cause):
    with pytest.raises(pertq.InputError, match=cause):
        values_of(tmp_path, text, arguments)


def test_neither_a_full_path_nor_a_link_leads_out_of_the_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    outside = tmp_path / "outside.csv"
    outside.write_text("loss\n1\n")
    files = DataFiles(tmp_path / "inner")
    with pytest.raises(pertq.InputError, match="outside the table's folder"):
        files.resolved(f"column('{outside}')")
    try:
        (tmp_path / "inner" / "link.csv").symlink_to(outside)
        (tmp_path / "inner" / "link.csv").lstat()  # Wine makes none, and does not say so
    except OSError:
        pytest.skip("this account may not make links")
    with pytest.raises(pertq.InputError, match="outside the table's folder"):
        files.resolved("column('link.csv')")


def test_the_command_line_reads_a_sheet_and_python_opens_no_file(tmp_path, capsys):
    book = openpyxl.Workbook()
    for row in [["loss", "rate"], [100, 0.9], [700, 0.1]]:
        book.active.append(row)
    book.save(tmp_path / "events.xlsx")
    losses, rates = (
        f"column('{tmp_path}/events.xlsx', '{n}', sheet='Sheet')" for n in ("loss", "rate")
    )
    assert main(["quantile", "0.95", f"discrete({losses}, {rates})", "fixed(1)"]) == 0
    assert float(capsys.readouterr().out) == 700
    with pytest.raises(pertq.InputError, match="only a table of models and the command line"):
        pertq.severity(f"empirical({losses})")


@pytest.fixture
def table(tmp_path):
    def write(*severities):
        rows = [f'x,"{severity}",fixed(1),0.6\n' for severity in severities]
        (tmp_path / "models.csv").write_text("".join(["name,severity,frequency,alpha\n", *rows]))
        return tmp_path / "models.csv"

    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "d.csv").write_text("loss\n10\n20\n40\n90\n")
    return write


def test_a_table_reads_files_from_its_own_folder_also_for_workers(table, tmp_path):
    data = "empirical(column('data/d.csv'))"
    path = table(data, f"scaled({data}, 2)", "empirical(column('../d.csv'))")
    with chosen_executor(2, None) as executor:
        first, second, third = pertq.run(path, executor=executor).rows
    assert (first["severity"], first["quantile"], second["quantile"]) == (data, 40, 80)
    assert third["problem"].startswith("row 4, column B: '../d.csv' is outside")
    assert pertq.run(table(data), total=True).total.quantile == 40


@pytest.mark.parametrize("total", [False, True])
def test_the_output_does_not_replace_the_data(table, tmp_path, total):
    data = tmp_path / "data" / "d.csv"
    with pytest.raises(pertq.InputError, match="would be overwritten"):
        pertq.run(table("empirical(column('data/d.csv'))"), data, total=total)
    assert data.read_text().startswith("loss\n10")
