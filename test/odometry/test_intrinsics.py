import pytest

from vo_ros.geometry.camera import Camera
from vo_ros.odometry.health.intrinsics import intrinsics_fault

SOUND = {
    "KITTI": (1242, 375, 721.5, 721.5, 609.6, 172.9),
    "KITTI without its sky": (1242, 225, 721.5, 721.5, 609.6, 22.9),
    "KITTI without its right third": (828, 375, 721.5, 721.5, 609.6, 172.9),
    "KITTI on its side": (375, 1242, 721.5, 721.5, 201.1, 609.6),
    "a drone's, off centre": (640, 360, 698.9, 699.1, 306.9, 150.3),
    "oblong pixels": (640, 480, 331.4, 369.6, 320, 240),
    "fisheye": (848, 800, 285, 285, 421, 398),
    "telephoto": (1920, 1080, 20000, 20000, 940, 560),
}


@pytest.mark.parametrize("numbers", SOUND.values(), ids=SOUND)
def test_real_and_cropped_cameras_pass(numbers):
    assert intrinsics_fault(Camera(*numbers)) == ""


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((640, 480, 277, 277, 160, 120), "another size"),
        ((1280, 720, 525, 525, 320, 240), "another size"),
        ((800, 600, 525, 525, 320, 240), "another size"),
        ((320, 240, 525, 525, 320, 240), "another size"),
        ((640, 480, 525, 525, 0, 0), "another size"),
        ((1280, 480, 525, 525, 320, 240), "side by side"),
        ((640, 960, 525, 525, 320, 240), "one above the other"),
        ((640, 480, 525, 525, 240, 320), "swapped"),
        ((640, 480, 3.6, 3.6, 320, 240), "in pixels"),
        ((640, 480, 525, 262, 320, 240), "square pixels"),
    ],
)
def test_a_calibration_that_cannot_be_right_is_named(numbers, words):
    assert words in intrinsics_fault(Camera(*numbers))
