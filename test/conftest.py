import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    folder = os.environ.get("LIDAR_PERCEPTION_DATA")
    if not folder:
        pytest.skip("LIDAR_PERCEPTION_DATA does not name a folder of real recordings")
    return Path(folder)
