import os
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config):
    """One fresh cache for the run, which workers and subprocesses inherit."""
    if "WEAKFORM_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="weakform-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["WEAKFORM_CACHE_DIR"] = folder.name


@pytest.fixture(params=["c", "numpy"])
def backend(request):
    return request.param
