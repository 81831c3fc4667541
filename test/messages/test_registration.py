from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.messages.registration import DepthOrigin, Registration

COLOUR = Camera(320, 240, 310, 310, 162, 118)
WIDE = Camera(424, 240, 210, 210, 211, 121)
COLOUR_FROM_DEPTH = make_pose(so3_exp(np.array([0.02, -0.03, 0.01])), np.array([0.08, 0.01, 0.02]))


def origin(camera=WIDE, pose=COLOUR_FROM_DEPTH, frame="depth", topic="/depth/image", info_frame=None):
    roi, header = (
        SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0),
        SimpleNamespace(frame_id=info_frame or frame),
    )
    info = camera and SimpleNamespace(**info_fields(Rig(camera))[0], roi=roi, header=header)
    return DepthOrigin(topic, frame, "colour", info, pose)


def seen_by(camera, colour_from_camera):
    """The depth of a slanted wall at 3 m, and a card 1 m before the colour camera."""
    grid = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), -1).reshape(-1, 2)
    rays = np.column_stack([camera.normalize(grid.astype(float)), np.ones(len(grid))]) @ colour_from_camera[:3, :3].T
    eye, normal = colour_from_camera[:3, 3], np.array([0.3, 0.1, 1])
    wall, card = (3 - normal @ eye) / (rays @ normal), (1 - eye[2]) / rays[:, 2]
    on_card = np.abs((eye + card[:, None] * rays)[:, :2]).max(1) < 0.15
    return np.where(on_card, card, wall).reshape(camera.height, camera.width).astype(np.float32)


@pytest.mark.parametrize(
    ("colour", "size"),
    [
        (COLOUR, (424, 240)),
        (COLOUR, (212, 120)),
        (COLOUR, (1272, 720)),
        (replace(COLOUR, distortion=(-0.2, 0.05, 0, 0)), (424, 240)),
    ],
)
@pytest.mark.parametrize("pose", [COLOUR_FROM_DEPTH, invert(COLOUR_FROM_DEPTH)])
def test_depth_of_any_size_lands_where_the_colour_camera_sees_it(colour, size, pose):
    registration = Registration(colour, origin(pose=pose))
    depth = registration(seen_by(WIDE.resized(*size), pose))
    expected = seen_by(colour.resized(*depth.shape[::-1]), np.eye(4))
    known, card = depth > 0, cv2.erode(np.uint8(expected == 1), np.ones((5, 5), np.uint8)) > 0
    assert not registration.warning and depth.dtype == np.float32 and known.mean() > 0.9
    assert np.percentile(np.abs(depth / np.float32(expected) - 1)[known], 98) < 0.005
    np.testing.assert_allclose(depth[card], 1, atol=0.002)  # the wall behind does not show through


@pytest.mark.parametrize("unknown", [0, np.nan, np.inf])
def test_unknown_depth_stays_unknown(unknown):
    assert not Registration(COLOUR, origin())(np.full((240, 424), unknown, np.float32)).any()


@pytest.mark.parametrize(
    "aligned",
    [
        origin(None, None, "colour"),
        origin(None, np.eye(4)),
        origin(COLOUR.resized(160, 120), None, "colour"),
        origin(COLOUR, None),
        origin(COLOUR, BASE_FROM_OPTICAL),
        origin(COLOUR, topic="/aligned_depth_to_color/image_raw"),
        origin(frame="colour", info_frame="depth"),
        origin(Camera(320, 240, 150, 150, 80, 60), frame="colour"),
    ],
)
def test_aligned_depth_is_left_alone(aligned):
    registration, depth = Registration(COLOUR, aligned), np.ones((240, 320), np.float32)
    assert registration(depth) is depth and not registration.warning


@pytest.mark.parametrize(
    ("unaligned", "words"),
    [(origin(None), "camera_info"), (origin(pose=None), "TF"), (origin(None, topic="/unaligned"), "camera_info")],
)
def test_what_registration_lacks_is_named(unaligned, words):
    registration = Registration(COLOUR, unaligned)
    assert not registration.active and "not registered" in registration.warning and words in registration.warning


def test_a_camera_info_of_another_shape_is_refused():
    with pytest.raises(InputError, match="320x240 cannot be registered"):
        Registration(COLOUR, origin())(np.ones((240, 320), np.float32))
