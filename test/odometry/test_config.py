import pytest

from vo_ros.errors import InputError
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import street


def test_text_becomes_the_type_of_its_key():
    config = Config().updated({"max_tracks": " 300", "loop_closure": "Yes", "camera_height": 2})
    assert (config.max_tracks, config.loop_closure, config.camera_height) == (300, True, 2.0)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("max_track", 1, "did you mean 'max_tracks'"),
        ("max_tracks", "many", "a whole number"),
        ("max_tracks", 3, "50 to 2000"),
        ("camera_height", "nan", "out of range"),
        ("detector", "surf", "shi_tomasi, harris"),
    ],
)
def test_a_bad_setting_is_refused_with_its_fix(key, value, words):
    with pytest.raises(InputError, match=words):
        Config().updated({key: value})


@pytest.mark.parametrize(
    ("mode", "key", "value"),
    [
        ("mono", "motion", "3d3d"),
        ("planar", "motion", "direct"),
        ("planar", "loop_closure", True),
        ("planar", "refine", "none"),
        ("planar", "refine", "photometric"),
        ("mono", "refine", "epipolar"),
        ("rgbd", "refine", "epipolar"),
        ("planar", "pnp", "dlt"),
        ("stereo", "essential", "five_point"),
        ("stereo", "camera_height", 1.0),
        ("rgbd", "stereo_start", True),
        ("mono", "plane_distance", 1.0),
    ],
)
def test_a_combination_without_sense_is_refused(mode, key, value):
    with pytest.raises(InputError, match=key):
        Config(**{key: value}).check(mode)


def test_only_live_settings_change_between_frames():
    recording = street("rgbd", 12)
    odometry, frames = Odometry(recording.rig, "rgbd", Config(max_tracks=60)), recording.frames()
    assert len(odometry.step(next(frames)).pixels) <= 60
    with pytest.raises(InputError, match="detector cannot change"):
        odometry.configure(Config(detector="fast"))
    odometry.configure(Config(max_tracks=200))
    assert max(len(odometry.step(frame).pixels) for frame in frames) > 150
