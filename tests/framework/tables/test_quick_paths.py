"""The readers' short cuts give what their full paths give."""

import csv
import random

from pertq.errors import InputError
from pertq.reading import amounts
from pertq.reading.delimited import delimited_rows


def test_plain_and_quoted_lines_mix():
    rng = random.Random(0)
    cells = ["1.5", " a ", "", '"x, y"', '"two\nlines"', "é", "f(1)"]
    text = "".join(",".join(rng.choices(cells, k=3)) + "\n" for _ in range(300))
    reader, wanted, number = csv.reader(text.splitlines(True)), [], 1
    for row in reader:
        if any(cell.strip() for cell in row):
            wanted.append((number, [cell.strip() for cell in row], ""))
        number = reader.line_num + 1
    assert list(delimited_rows(text.splitlines(True), ",")) == wanted


def test_plain_amounts(monkeypatch):
    def read(cells, decimal):
        notes = []
        try:
            return amounts.read_amounts(cells, str, decimal, ";", notes), notes
        except InputError as error:
            return str(error)

    rng = random.Random(1)
    cells = ["7", "1.5", "1.234", "1234.567", "0.12345", "1,5", "9" * 400, 2.5, 3, True]
    cases = [
        (rng.choices(cells, k=rng.randint(1, 3)), rng.choice([None, ".", ","])) for _ in range(900)
    ]
    quick = [read(*case) for case in cases]
    monkeypatch.setattr(amounts, "_all_plain", lambda cells: None)
    assert quick == [read(*case) for case in cases]
