import pytest

from excel.excel_host import Excel


@pytest.fixture(scope="session")
def excel():
    with Excel() as host:
        yield host
