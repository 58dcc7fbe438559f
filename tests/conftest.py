import os

# Tests run one to a core; BLAS threads on top of that only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from hil_drivers.adi.pyadi import load_pyadi
from hil_drivers.errors import DeviceError

INSTALL = "sudo apt install libiio0 libiio-utils libhamlib-utils"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("HIL_FIELD_DATA")
    if not folder:
        pytest.skip("set HIL_FIELD_DATA to the folder of outside data sets (docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def adi():
    try:
        return load_pyadi()[0]
    except DeviceError:
        pytest.skip(f"needs libiio: {INSTALL}")


@pytest.fixture(scope="session")
def outside_client():
    return lambda name: shutil.which(name) or pytest.skip(f"needs {name}: {INSTALL}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With HIL_NO_SKIPS set, as in CI, a test that lacks a tool or its data fails."""
    report = yield
    if report.skipped and os.environ.get("HIL_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"HIL_NO_SKIPS is set. {report.longrepr[-1]}"
    return report
