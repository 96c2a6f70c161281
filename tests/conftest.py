import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("RCD_REFERENCE_DATA")
    if not folder:
        pytest.skip("RCD_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and a test of Ctrl-C would then hang."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
