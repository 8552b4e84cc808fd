import pytest

from excel.calc_host import Calc, Profile
from excel.excel_host import Excel


@pytest.fixture(scope="session")
def excel():
    with Excel() as host:
        yield host


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    """One LibreOffice for all files, since it is slow to start."""
    with Calc(Profile(tmp_path_factory.mktemp("calc")).install()) as calc:
        yield calc
