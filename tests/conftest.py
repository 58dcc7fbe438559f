import os

# Tests run one to a core; BLAS threads on top of that only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("HIL_FIELD_DATA")
    if not folder:
        pytest.skip("set HIL_FIELD_DATA to the folder of outside data sets (docs/development.md)")
    return Path(folder).resolve()
