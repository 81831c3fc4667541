from functools import cache

import pytest
from nodes.graph import join_private_graph

from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save


@pytest.fixture
def runtime():
    pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
    return join_private_graph()


@pytest.fixture
def bench(runtime, tmp_path):
    from nodes.bench import Bench

    with Bench(tmp_path) as bench:
        yield bench


@pytest.fixture(scope="package")
def scene():
    """A function from a mode to a small rendered recording and its frames. It goes straight, and turns after 35."""

    @cache
    def rendered(mode):
        recording = street(mode, 70, rig=street_rig(320, 240))
        return recording, list(recording.frames())

    return rendered


@pytest.fixture
def driver(bench):
    """A function that starts a camera driver for a recording, with its QoS given by name."""
    from nodes.bench import BEST_EFFORT, LATCHED, RELIABLE, Driver

    profiles = {"reliable": RELIABLE, "best_effort": BEST_EFFORT, "latched": LATCHED, None: None}

    def start(recording, qos="reliable", info_qos=None, **options):
        return Driver(bench, recording, profiles[qos], profiles[info_qos], **options)

    return start


@pytest.fixture(scope="package")
def saved(scene, tmp_path_factory):
    """A function from a mode to a folder that holds its `scene`."""

    @cache
    def folder(mode):
        path = tmp_path_factory.mktemp("scene") / mode
        save(scene(mode)[0], path)
        return path

    return folder
