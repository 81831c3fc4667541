import logging
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(Path(__file__).parent))  # Humble's pytest is older than the `pythonpath` option
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which their licences keep out of the repository."""
    folder = Path(os.environ.get("VO_ROS_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "cases.json").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no recordings in {folder}; set VO_ROS_DATA")
    return folder


@pytest.fixture
def caplog(caplog):
    """ROS's launch, which its pytest plugin imports, makes every new logger keep its records from the root."""
    theirs = logging.getLoggerClass()
    logging.setLoggerClass(logging.Logger)
    for name in [name for name in logging.root.manager.loggerDict if name.startswith("vo_ros")]:
        logging.getLogger(name).propagate = True
    yield caplog
    logging.setLoggerClass(theirs)


class ModuleThatMayNeedRosbags(pytest.Module):
    """rosdep does not install rosbags, and one module that fails to import would stop every test."""

    def collect(self):
        try:
            return list(super().collect())
        except self.CollectError as error:
            if "No module named 'rosbags'" in str(error) and not os.environ.get("CI"):
                pytest.skip("needs rosbags; see docs/ros.md")
            raise


def collector(parent, name, **where):
    """launch_testing's plugin must collect its own tests. Any other module it would import a second time."""
    return None if name == "test_launch.py" else ModuleThatMayNeedRosbags.from_parent(parent, **where)


if hasattr(pytest, "version_tuple"):

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(parent, module_path):
        return collector(parent, module_path.name, path=module_path)

else:  # Humble's pytest 6

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(parent, path):
        return collector(parent, path.basename, fspath=path)


def pytest_configure(config):
    """colcon starts pytest in the source tree, which would hide what it installed, with the compiled kernel."""
    if getattr(config.option, "junitprefix", None) == "vo_ros":
        sys.path[:] = [folder for folder in sys.path if Path(folder).resolve() != ROOT]
        os.chdir(ROOT / "test")  # for the processes that run `python -m vo_ros`


def pytest_collection_modifyitems(items):
    for item in items:
        if {"runtime", "data"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
