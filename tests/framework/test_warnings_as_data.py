"""A table or a cell shows the warnings of its own work, and leaves other threads theirs."""

import threading
import warnings

import openpyxl
import pytest

import pertq
from pertq.frontend import warnings_to
from pertq_excel.functions import PERTTOTAL

SEV, FREQ, DOUBTFUL = "lognormal(0, 2)", "poisson(100)", "lognormal(100, 50)"


@pytest.fixture
def neighbour(monkeypatch):
    """Whenever a portfolio is made, another thread builds a doubtful model. Gives those models."""
    built, make = [], pertq.Portfolio.__init__

    def beside_another_thread(*arguments, **options):
        thread = threading.Thread(target=lambda: built.append(pertq.Compound(DOUBTFUL, FREQ)))
        thread.start()
        thread.join()
        make(*arguments, **options)

    monkeypatch.setattr(pertq.Portfolio, "__init__", beside_another_thread)
    return built


def test_a_run_takes_no_warning_of_another_thread(neighbour, tmp_path):
    cells = [{"severity": SEV, "frequency": FREQ, "alpha": 0.99}] * 2
    with pytest.warns(pertq.AccuracyWarning) as caught:
        assert pertq.run(cells, tmp_path / "report.xlsx", total=True).notes == []
    assert len(caught) == len(neighbour) > 0
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert not any(str(caught[0].message) in str(row) for sheet in book for row in sheet.values)


def test_a_cell_turns_no_warning_of_another_thread_into_an_error(neighbour):
    with pytest.warns(pertq.AccuracyWarning) as caught:
        assert PERTTOTAL(0.999, [[SEV], [SEV]], "poisson(50)") == pytest.approx(5853.06)
    assert len(caught) == len(neighbour) > 0


def test_a_receiver_gets_warnings_whatever_the_filters_and_only_in_its_block():
    said = []
    with warnings.catch_warnings(action="ignore"), warnings_to(said.append):
        pertq.Compound(DOUBTFUL, FREQ)
        pertq.quantile(0.999, "lognormal(0, 0.5)", "poisson(1000)", order=3)
    with pytest.warns(pertq.AccuracyWarning) as caught:
        pertq.Compound(DOUBTFUL, FREQ)
    assert len(said) == 2 and said[0] == str(caught[0].message)
    assert caught[0].filename == __file__
