import os
from pathlib import Path

import pytest


def _outside_folder(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} does not name the folder of these files, which are not shipped")
    return Path(os.environ[variable])


@pytest.fixture
def public_losses():
    return _outside_folder("PERTQ_LOSSES")


@pytest.fixture
def saved_tables():
    return _outside_folder("PERTQ_TABLES")
