import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, se3_exp, transform
from vo_ros.recordings.scene import loop_route, street, street_rig
from vo_ros.recordings.scene.route import LAP_FRAMES, Terrain

RIG = street_rig(320, 240)


def film(mode="rgbd", frames=1, **options):
    return list(street(mode, frames, **{"rig": RIG, "noise": 0, "depth_noise": 0} | options).frames())


def misses(frame, other_image, other_from_camera):
    """Return how far (N, 2) a frame's corners lie from those of another image warped onto it by depth and pose."""
    pixels = np.indices(frame.image.shape)[::-1].reshape(2, -1).T.astype(float)
    depths = np.where(frame.depth > 0, frame.depth, 1e6).reshape(-1, 1)
    points = depths * np.column_stack([RIG.camera.normalize(pixels), np.ones(len(pixels))])
    there = RIG.camera.project(transform(other_from_camera, points)).reshape(*frame.image.shape, 2)
    warped = cv2.remap(other_image, there.astype(np.float32), None, cv2.INTER_CUBIC)
    corners = cv2.goodFeaturesToTrack(frame.image, 300, 0.01, 6, mask=(warped > 0).view(np.uint8))
    found, ok, _ = cv2.calcOpticalFlowPyrLK(frame.image, warped, corners, None, winSize=(9, 9), maxLevel=0)
    assert ok.sum() > 150
    return (found - corners)[ok > 0]


def test_images_depth_and_ground_truth_agree_in_a_turn():
    route = loop_route(60)[[0, 20, 40, 50, 51]]
    first, second = film(frames=5, route=route)[3:]
    ground_truth = street(route=route).groundtruth.poses
    errors = misses(first, second.image, invert(ground_truth[4]) @ ground_truth[3])
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.1
    assert np.abs(np.median(errors, axis=0)).max() < 0.03


def test_the_right_image_is_the_rigs_even_if_it_is_not_parallel():
    rig = Rig(RIG.camera, RIG.camera, se3_exp(np.array([-0.3, 0.01, 0, 0.01, 0.02, -0.01])))
    errors = misses(film()[0], film("stereo", rig=rig)[0].right, rig.right_from_left)
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.1


def test_an_image_is_a_finer_one_reduced():
    fine = film("mono", rig=Rig(RIG.camera.resized(1280, 960)))[0].image
    reduced = cv2.resize(cv2.GaussianBlur(fine, (0, 0), 1.9), (320, 240), interpolation=cv2.INTER_AREA)
    assert np.abs(film("mono")[0].image.astype(float) - reduced).mean() < 1.5


def test_depth_spans_many_ranges_and_the_road_lies_at_the_cameras_height():
    depth = film()[0].depth
    assert np.histogram(depth, [2, 5, 10, 20, 40, 160])[0].min() > 300
    assert depth[-1, 160] * (239 - RIG.camera.cy) / RIG.camera.fy == pytest.approx(1.65, abs=0.02)


def test_the_loop_closes_and_turns_both_ways():
    route = loop_route()
    np.testing.assert_allclose(route[LAP_FRAMES], np.eye(4), atol=1e-9)
    turns = (invert(route[:-1]) @ route[1:])[:, 0, 2]
    assert turns.min() < -0.01 and turns.max() > 0.05


def test_a_street_looks_the_same_the_second_time_and_unlike_any_other():
    route = loop_route(LAP_FRAMES + 1)[::16]
    images = np.array([frame.image for frame in film("mono", None, route=route)], float)
    differences = np.abs(images[1:] - images[0]).mean((1, 2))
    assert differences[-1] < 0.1 and differences[:-1].min() > 15


def test_identical_facades_repeat_along_the_street():
    route = se3_exp(np.outer(np.arange(0, 240, 14), [0, 0, 1, 0, 0, 0]))
    twins, others = (film("mono", 3, route=route, identical_facades=same) for same in (True, False))
    assert np.median(cv2.absdiff(twins[1].image, twins[2].image)[:120, :100]) <= 1
    assert np.median(cv2.absdiff(others[1].image, others[2].image)[:120, :100]) > 10


def test_the_ground_follows_hills():
    route = loop_route()
    route[:, 1, 3] = 3 * np.sin(route[:, 2, 3] / 30)
    heights = Terrain(route, 1.65).level(route[:, :3:2, 3]) - route[:, 1, 3]
    np.testing.assert_allclose(heights, 1.65, atol=0.1)


def test_the_seed_alone_decides_the_images():
    recording = street("mono", 2, rig=RIG)
    once, twice, longer, other = (
        list(one.frames())[1].image
        for one in (recording, recording, street("mono", 3, rig=RIG), street("mono", 2, rig=RIG, seed=1))
    )
    assert np.array_equal(once, twice) and np.array_equal(once, longer)
    assert cv2.absdiff(once, other).mean() > 10


def test_a_still_camera_sees_only_fresh_noise():
    first, second = film(frames=2, still=True, noise=3, depth_noise=0.001)
    assert np.std(first.image - second.image.astype(float)) == pytest.approx(3 * 2**0.5, rel=0.05)
    seen = first.depth > 0
    assert np.std((first.depth - second.depth)[seen] / first.depth[seen] ** 2) == pytest.approx(0.00141, rel=0.05)


def test_blur_and_exposure():
    sharp, blurred = (cv2.Laplacian(film(blur_px=blur)[0].image, cv2.CV_32F).std() for blur in (0, 1.5))
    assert blurred < sharp / 3
    brightness = [frame.image.mean() for frame in film("mono", 15, still=True, exposure=0.2)]
    assert 1.05 < brightness[-1] / brightness[0] < 1.2


def test_the_moving_object_crosses_and_fills_a_third():
    frames = film(frames=31, still=True, moving_object=True, rig=street_rig(160, 120))
    covered = [frame.depth != frames[0].depth for frame in (frames[20], frames[30])]
    assert covered[1].mean() == pytest.approx(1 / 3, abs=0.02)
    assert np.nonzero(covered[0])[1].mean() < np.nonzero(covered[1])[1].mean() - 30


def test_planar_looks_down_on_a_plane_at_the_range():
    recording = street("planar", 3, rig=RIG, height_m=3, noise=0)
    first, _, last = recording.frames()
    assert first.range_m == pytest.approx(3)
    flat = type(first)(0, first.image, depth=np.full(first.image.shape, 3.0))
    assert np.median(np.linalg.norm(misses(flat, last.image, invert(recording.groundtruth.poses[2])), axis=1)) < 0.05


def test_what_cannot_be_rendered_is_refused():
    with pytest.raises(InputError, match="distortion"):
        street("mono", rig=Rig(Camera(320, 240, 200, 200, 160, 120, distortion=(0.1,))))
    with pytest.raises(InputError, match="right camera"):
        street("stereo", rig=Rig(RIG.camera))
    with pytest.raises(InputError, match="at most 3000 m"):
        street(route=loop_route(30, step_m=500))


def test_a_route_of_one_pose_has_houses_before_it():
    (frame,) = film(route=np.eye(4)[None])
    assert (frame.depth[:100] > 0).mean() > 0.3
