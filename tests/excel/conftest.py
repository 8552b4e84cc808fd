import openpyxl
import pytest

from excel.calc_host import Calc, Profile
from excel.excel_host import Excel
from pertq_excel.workbook.book import write_workbook


@pytest.fixture(scope="session")
def excel():
    with Excel() as host:
        yield host


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    """One LibreOffice for all files, since it is slow to start."""
    with Calc(Profile(tmp_path_factory.mktemp("calc")).install()) as calc:
        yield calc


@pytest.fixture(scope="session")
def workbook(tmp_path_factory):
    return write_workbook(tmp_path_factory.mktemp("book") / "starter.xlsx")[0]


@pytest.fixture(scope="session")
def layout(workbook):
    return openpyxl.load_workbook(workbook)


@pytest.fixture
def book(running, workbook):
    """Just opened, and not recalculated: an edit alone must bring every figure up to date."""
    running.open(workbook.as_uri())
    return running
