import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# `--quick` leaves out these files and folders, tests marked `slow`, and tests that use one of these fixtures.
SLOW_PATHS = (
    "benchmarks",
    "cli/test_cli.py",
    "cli/test_evaluate.py",
    "cli/test_own_scans.py",
    "network",
    "release/test_saved_files.py",
    "reproduce/test_command.py",
    "test_examples.py",
    "training",
)
SLOW_FIXTURES = {"anatomy", "bart", "brats", "formats", "raw", "scheduler"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out training, real scans and BART.")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("quick") and collection_path in [Path(__file__).parent / name for name in SLOW_PATHS]:
        return True
    return None


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        slow = {
            item for item in items if item.get_closest_marker("slow") or SLOW_FIXTURES & {*item.fixturenames}
        }
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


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


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a Dask cluster on loopback, whose one worker has a working folder of its own."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path_factory.mktemp("dask"),
            **loopback,
        ) as cluster,
    ):
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run(os.chdir, tmp_path_factory.mktemp("worker"))
        yield cluster.scheduler_address
