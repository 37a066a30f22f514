"""Settings and fixtures shared by the package's tests, its doctests and the notebooks."""

import importlib.util
import json
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from msibook import datasets

os.environ["MSIBOOK_PROGRESS"] = "0"
settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

OFFLINE = Path(__file__).parent / "tests" / "offline"
NETWORK_LOG = pytest.StashKey[Path]()


def pytest_configure(config):
    """Keep this process, and every Python that it starts, off the network."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    log = config.stash[NETWORK_LOG] = Path(folder.name) / "hosts"
    os.environ["MSIBOOK_NETWORK_LOG"] = str(log)
    paths = [str(OFFLINE), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    spec = importlib.util.spec_from_file_location("sitecustomize", OFFLINE / "sitecustomize.py")
    spec.loader.exec_module(importlib.util.module_from_spec(spec))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Fail a test that reached for the network, even if it caught the refusal."""
    try:
        return (yield)
    finally:
        if (log := item.config.stash[NETWORK_LOG]).exists():
            hosts = ", ".join(sorted(set(log.read_text(encoding="utf-8").split())))
            log.unlink()
            pytest.fail(f"The test reached for the network: {hosts}. For data, call real_data.")


pytest_runtest_setup = pytest_runtest_teardown = pytest_runtest_call


def absent_data(names):
    """Why a test of these data sets cannot run, or None. With MSIBOOK_DATA set it must."""
    missing = [name for name in names if not datasets.available(name)]
    if missing and os.environ.get("MSIBOOK_DATA"):
        pytest.fail(f"MSIBOOK_DATA is set but lacks {missing}")
    return f"needs the data {missing}: run `make data` or set MSIBOOK_DATA" if missing else None


@pytest.fixture(scope="session")
def real_data():
    """Call with a data set's name for its folder; never downloads."""

    def folder(name):
        if reason := absent_data([name]):
            pytest.skip(reason)
        return datasets.fetch(name)

    return folder


@pytest.fixture(scope="session")
def outside_files():
    """The folder of other projects' files (imzml/, reference/), which we may not hold."""
    folder = os.environ.get("MSIBOOK_TEST_FILES")
    if not folder:
        pytest.skip("needs outside reference files: set MSIBOOK_TEST_FILES")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _draw_off_screen():
    import matplotlib

    matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_collection_modifyitems(items):
    """Skip the case studies whose real data are not on this computer."""
    reasons = {}
    for item in items:
        if item.path.suffix == ".ipynb":
            if item.path not in reasons:
                metadata = json.loads(item.path.read_text(encoding="utf-8"))["metadata"]
                reasons[item.path] = absent_data(metadata.get("msibook", {}).get("data", []))
            if reasons[item.path]:
                item.add_marker(pytest.mark.skip(reason=reasons[item.path]))
