"""The short cuts in reading and writing give what their full paths give."""

import csv
import io
import random

import pytest

from pertq.errors import InputError
from pertq.reading import amounts
from pertq.reading.delimited import delimited_rows
from pertq.tables.dialect import Dialect
from pertq.tables.writing import write_delimited


@pytest.mark.parametrize("rarely", [1, 0.002])
def test_plain_and_quoted_lines_mix(rarely):
    rng = random.Random(0)
    cells = ["1.5", " a ", "", '"x, y"', '"two\nlines"', "é", "f(1)"]
    weights = [rarely if "\n" in cell else 1 for cell in cells]
    text = "".join(",".join(rng.choices(cells, weights, k=3)) + "\n" for _ in range(900))
    reader, wanted, number = csv.reader(text.splitlines(True)), [], 1
    for row in reader:
        if any(cell.strip() for cell in row):
            wanted.append((number, [cell.strip() for cell in row], ""))
        number = reader.line_num + 1
    assert list(delimited_rows(text.splitlines(True), ",")) == wanted


@pytest.mark.parametrize("separator", ",;\t")
def test_text_is_written_as_the_csv_module_writes_it(separator):
    rng = random.Random(2)
    texts = ["a", "", "x, y", "x; y", 'say "no"', "two\nlines", "a\tb", "-1.5"]
    rows = [
        [rng.random(), f"cell {i}", rng.choice(texts), rng.choice([1e-9, 3, True, "", "a,b"])]
        for i in range(300)
    ]
    ours, theirs = io.StringIO(), io.StringIO()
    write_delimited(ours, rows, Dialect(separator))
    csv.writer(theirs, delimiter=separator, lineterminator="\n").writerows(rows)
    assert ours.getvalue() == theirs.getvalue()


def test_plain_amounts(monkeypatch):
    def read(cells, decimal):
        notes = []
        try:
            return amounts.read_amounts(cells, str, decimal, ";", notes), notes
        except InputError as error:
            return str(error)

    rng = random.Random(1)
    cells = ["7", "1.5", "1.234", "1234.567", "0.12345", "1,5", "1\n2", "9" * 400, 2.5, 3, True]
    cases = [
        (rng.choices(cells, k=rng.randint(1, 3)), rng.choice([None, ".", ","])) for _ in range(900)
    ]
    quick = [read(*case) for case in cases]
    monkeypatch.setattr(amounts, "_all_plain", lambda cells: None)
    assert quick == [read(*case) for case in cases]
