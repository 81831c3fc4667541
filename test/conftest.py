import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

sys.path.insert(0, str(Path(__file__).parent))  # Humble's pytest is older than the `pythonpath` option
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which their licences keep out of the repository."""
    folder = Path(os.environ.get("VO_ROS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not (folder / "cases.json").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no recordings in {folder}; set VO_ROS_DATA")
    return folder


def pytest_collection_modifyitems(items):
    for item in items:
        if {"runtime", "data"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
