from types import SimpleNamespace

import numpy as np
import pytest

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_euler
from vo_ros.messages.camera_info import camera_from_info, info_fields
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.messages.setup_faults import optical_frame_fault, whole_sensor


def link(*degrees):
    return make_pose(matrix_from_euler(np.radians(degrees)), np.ones(3))


@pytest.mark.parametrize("angles", [(0, 0, 0), (0, 25, 0), (0, 0, 90), (2, -15, 180), (0, 90, 0), (0, 60, -40)])
def test_a_link_is_told_from_the_optical_frame_below_it(angles):
    assert "not look like an optical frame" in optical_frame_fault("camera_link", "base_link", link(*angles))
    assert optical_frame_fault("camera_link", "base_link", link(*angles) @ BASE_FROM_OPTICAL) == ""


@pytest.mark.parametrize("angles", [(90, 0, 0), (180, 0, 0), (0, -90, 0), (0, -80, 0), (90, 90, 0)])
def test_an_optical_frame_may_lie_on_its_side_or_face_the_ceiling(angles):
    assert optical_frame_fault("camera_optical", "base_link", link(*angles) @ BASE_FROM_OPTICAL) == ""


def test_a_name_does_not_make_a_frame_optical_but_the_base_may_be_one():
    assert "straight up" in optical_frame_fault("camera_optical", "base_link", np.eye(4))
    assert "on its side" in optical_frame_fault("camera_optical", "base_link", link(0, 20, 0))
    assert optical_frame_fault("cam0", "cam0", np.eye(4)) == optical_frame_fault("b", "a_optical", np.eye(4)) == ""


def test_binning_and_a_region_of_interest_are_undone():
    camera = Camera(1280, 960, 900, 900, 640, 480)
    roi = SimpleNamespace(x_offset=600, y_offset=400, width=640, height=480)
    info = SimpleNamespace(**info_fields(Rig(camera))[0] | {"roi": roi, "binning_x": 2})
    assert whole_sensor(info, camera_from_info(info)) == camera
