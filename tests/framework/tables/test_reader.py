"""The general reader: text files and workbooks as people save them."""

import csv
import os
import random
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from pertq import InputError
from pertq.reading import decoding, workbook
from pertq.reading.grid import NO_STORED_VALUE
from pertq.reading.reader import column_key, read_table

HEADER = ["Site", "Loss"]
ROWS = [["Zürich", "1.5"], ["Köln Süd", "20"]]
TEXT = "Site,Loss\nZürich,1.5\nKöln Süd,20\n"


def find_header(rows):
    named = (i for i, row in enumerate(rows) if any("loss" in column_key(c) for c in row))
    return next(named, None)


def read(path, **options):
    return read_table(path, find_header, "a column of losses", **options)


def cells(table):
    assert [row.problem for row in table] == [""] * len(table)
    return [table.columns, *(row.cells for row in table)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def book(tmp_path):
    def save(change=None, **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(made)
        made.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


SAME_TABLE = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": TEXT.replace(",", ";"),
    "tabs": TEXT.replace(",", "\t"),
    "windows": TEXT.replace("\n", "\r\n") + "\x1a",
    "old mac": TEXT.replace("\n", "\r").rstrip(),
    "hint": "sep=:\n" + TEXT.replace(",", ":"),
    "title": "Claims; all, 2025\n\nExported by,Finance,today\n" + TEXT,
    "offset": ",,\n,Site,Loss,\n,Zürich,1.5,\n,,,\n,Köln Süd,20,\n",
    "padded": ' Site , Loss\n "Zürich" , 1.5\n  \nKöln\xa0Süd\0, "20"\n',
    "decomposed": TEXT.replace("ü", "u\u0308"),
    "two files joined": "\ufeffSite,Loss\nZürich,1.5\n\ufeffSite,Loss\nKöln Süd,20\n",
    "markdown": "```\n| Site | Loss |\n|---|--:|\n| Zürich | 1.5 |\n| Köln Süd | 20 |\n```\n",
    "aligned": "Claims of 2025\n\n  Site      Loss\n  --------  ----\n"
    "  Zürich     1.5\n  Köln Süd    20",
    "single spaces": 'Site Loss\nZürich 1.5\n"Köln Süd" 20\n',
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table(saved, form):
    assert cells(read(saved(SAME_TABLE[form]))) == [HEADER, *ROWS]


@pytest.mark.parametrize("seed", range(40))
def test_what_the_csv_module_writes_reads_back(tmp_path, seed):
    rng = random.Random(seed)

    def text():
        return "x" + "".join(rng.choices('ab1 ,;|\t"\né', k=rng.randrange(6))) + "y"

    rows = [["Loss", "Site", "Note"], *([text(), text(), text()] for _ in range(12))]
    with (tmp_path / "t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=rng.choice(",;\t|")).writerows(rows)
    assert cells(read(tmp_path / "t.csv")) == rows


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Loss\n1,5\n20,25\n", [["Loss"], ["1,5"], ["20,25"]]),
        ("Net loss\n1.5\n20\n", [["Net loss"], ["1.5"], ["20"]]),
        ("Loss, net\n1.5\n20\n", [["Loss, net"], ["1.5"], ["20"]]),
        ("Year;Loss, net\n2020;1,5\n", [["Year", "Loss, net"], ["2020", "1,5"]]),
        ("Year  Net loss\n2020  1 200,5\n", [["Year", "Net loss"], ["2020", "1 200,5"]]),
        (
            "Site    Year  Loss\nNew York      1.5\n",
            [["Site", "Year", "Loss"], ["New York", "", "1.5"]],
        ),
        (",Loss\n0,1.5\n", [["", "Loss"], ["0", "1.5"]]),
        ("Loss,Note\n1.5\n2,'=A1\n", [["Loss", "Note"], ["1.5", ""], ["2", "=A1"]]),
        (
            'Site,Loss\n"a, b",f(g(1, 2),3)\nc :(,2\n',
            [HEADER, ["a, b", "f(g(1, 2),3)"], ["c :(", "2"]],
        ),
    ],
)
def test_columns_are_told_apart(saved, text, expected):
    assert cells(read(saved(text))) == expected


def test_rows_know_their_place(saved):
    table = read(saved('Title\n\n,Site,Loss\n,"two\nlines",1\n\n,b,2\n'))
    assert (table.header_row, [row.number for row in table]) == (3, [4, 7])
    assert table.place(7, table.find("LOSS")).endswith("table.csv, row 7, column C")
    assert table.find("date") is None


def test_a_value_beyond_the_header_marks_its_row(saved):
    first, second = read(saved("Site,Loss\na,1,5\nb,2\n"))
    assert "column C holds '5'" in first.problem
    assert not second.problem


def test_a_ragged_aligned_row_is_marked(saved):
    rows = list(read(saved("Year  Loss\n2020  1.5\n2021  2.5  3.5\n2022  1\n")))
    assert [bool(row.problem) for row in rows] == [False, True, False]


def test_a_guessed_encoding_is_noted_and_a_stated_one_is_used(saved):
    assert "Windows-1252" in read(saved(TEXT.encode("cp1252"))).notes[0]
    table = read(saved("Site,Loss\nМосква,1\n".encode("cp1251")), encoding="cp1251")
    assert (cells(table)[1], table.notes) == (["Москва", "1"], [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "no header with a column of losses.*row 1 reads 'a,b'"),
        ('Site,Loss\na,1\n"b,2\nc,3\n', "row 3: a quote"),
        ('Site,Loss\n"b,2\n"c",3\n', "row 2: a quote"),
        ("Site,Loss\nМосква,1\n".encode("cp1251"), "row 2.*--encoding"),
        (TEXT.encode() + b"Gen\xe8ve,3\n", "row 4: not valid utf-8"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
        ("Net loss\n1 200\n3 400\n", "'1 200' may be one number or several"),
        (random.Random(1).randbytes(4000), "not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls workbook or has a password"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("Site,Loss\na," + "1" * 40_000, "row 2, column B: a cell has at most 32,767"),
        ("Site,Loss\na," + "1" * 140_000, "row 2, column B: a cell has at most 32,767"),
        ("Site,Loss\n" + "1," * 600_000, "row 2: a line has at most"),
        ("Site,Loss" + ",x" * 1000, "at most 1000 columns"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def test_wrong_paths_and_options(saved, tmp_path):
    for path, options, message in [
        (tmp_path / "absent.csv", {}, "cannot read.*No such file"),
        (tmp_path, {}, "not an ordinary file"),
        (saved(TEXT), {"encoding": "klingon"}, "unknown encoding"),
        (saved(TEXT), {"sheet": "Data"}, "has no sheets"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, **options)
    with pytest.raises(InputError, match="columns A and C are both loss"):
        read(saved("Loss,Site,LOSS\n1,a,2\n")).find("loss")


def test_limits_on_rows_and_unpacked_size(saved, book, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_ROWS", 2)
    assert len(read(saved(TEXT))) == 2
    with pytest.raises(InputError, match="more than 2 rows"):
        read(saved(TEXT + "Bern,3"))
    path = book(Data=[HEADER, *ROWS])
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read(path)


def test_a_workbook_keeps_its_types_and_any_suffix_will_do(book):
    day = datetime(2020, 3, 1)
    rows = [["Claims"], [], [None, "Day", "Loss"], [None, day, 0], [], [None, " a ", "#N/A"]]
    path = book(Cover=[["Hello"]], Data=rows)
    table = read(path.rename(path.with_suffix(".csv")))
    assert cells(table) == [["Day", "Loss"], [day, 0], ["a", "#N/A"]]
    assert table.place(6, 1).endswith("sheet 'Data', row 6, column C")


def test_the_choice_of_sheet(book):
    sheets = {"Old": [HEADER, ROWS[0]], "New": [HEADER, ROWS[1]]}
    with pytest.raises(InputError, match="'Old', 'New'; choose one with --sheet"):
        read(book(**sheets))
    with pytest.raises(InputError, match="no sheet 'Other'"):
        read(book(**sheets), sheet="Other")
    hidden = book(lambda made: setattr(made["Old"], "sheet_state", "hidden"), **sheets)
    assert (read(hidden).sheet, read(hidden, sheet="old").sheet) == ("New", "Old")


def test_a_merged_cell_counts_in_each_of_its_rows(book):
    rows = [["Loss", "Site"], [1, "a"], [2], [3]]
    path = book(lambda made: made["Data"].merge_cells("B2:B3"), Data=rows)
    assert cells(read(path))[1:] == [[1, "a"], [2, "a"], [3, ""]]


def test_formulas_without_stored_values(book, tmp_path):
    assert cells(read(book(Data=[HEADER, ["a", "=1+1"]])))[1] == ["a", NO_STORED_VALUE]
    with pytest.raises(InputError, match="formulas have no stored values"):
        read(book(Data=[['="Loss"'], [1]]))
    with xlsxwriter.Workbook(tmp_path / "zeros.xlsx") as made:
        sheet = made.add_worksheet()
        sheet.write_column(0, 0, ["Loss", "=1+1", 0])
        sheet.write_formula(3, 0, "=1+2", None, 3)
    assert cells(read(tmp_path / "zeros.xlsx"))[1:] == [[NO_STORED_VALUE], [0], [3]]


@pytest.mark.skipif("PERTQ_LOSSES" not in os.environ, reason="needs the public loss data")
@pytest.mark.parametrize(
    ("name", "count", "columns"),
    [
        ("DanishFireData_univariate.txt", 2167, 2),
        ("danishuni.csv", 2167, 2),
        ("danishmulti.csv", 2167, 5),
        ("secura.csv", 371, 2),
        ("norwegianfire.csv", 9181, 2),
    ],
)
def test_public_loss_files(name, count, columns):
    table = read_table(Path(os.environ["PERTQ_LOSSES"], name), lambda rows: 0, "any names")
    assert [len(row) - row.count("") for row in cells(table)] == [columns] * (count + 1)
