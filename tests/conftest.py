import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs real scans in ../shared/{name}")
    return SHARED / name


@pytest.fixture(scope="session")
def brats():
    return _shared("brats")


@pytest.fixture(scope="session")
def formats():
    return _shared("formats")


@pytest.fixture(scope="session")
def raw():
    return _shared("raw")


@pytest.fixture(scope="session")
def anatomy():
    return _shared("anatomy")


@pytest.fixture(scope="session")
def bart():
    return shutil.which("bart") or pytest.skip("needs BART on the PATH")
