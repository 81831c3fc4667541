import numpy as np

from vo_ros.dense.cloud import Cloud, one_per_voxel
from vo_ros.dense.depth_map import DepthMap
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import make_pose

CAMERA = Camera(64, 48, 50, 50, 31.5, 23.5)


def wall(stamp_ns, x, metric=True):
    red = np.tile(np.array([0, 0, 255], np.uint8), (48, 64, 1))
    return DepthMap(
        stamp_ns, CAMERA, make_pose(np.eye(3), np.array([x, 0.0, 0])), np.full((48, 64), 2, "f4"), red, metric
    )


def test_each_voxel_keeps_its_first_point():
    points = np.array([[0.1, 0.1, 0.1], [0.9, 0.2, 0.3], [-0.1, 0.1, 0.1], [0.1, -0.1, 0.1], [0.1, 0.1, -0.1]])
    assert one_per_voxel(points, 1.0).tolist() == [0, 2, 3, 4]


def test_a_full_cloud_grows_its_voxels_and_keeps_every_place():
    cloud = Cloud(most_points=5000)
    for index in range(40):
        cloud.add(wall(index, 3 * index))
    points, colours = cloud.points()
    assert len(points) <= 5000 and len(np.unique(np.rint(points[:, 0] / 3))) == 40
    assert (colours == [255, 0, 0]).all()


def test_points_follow_their_keyframes_and_metres_replace_other_units():
    cloud = Cloud()
    for depth_map in (wall(0, -50, metric=False), wall(1, 0), wall(2, 10)):
        cloud.add(depth_map)

    def correct(stamps_ns, poses):
        moved = poses.copy()
        moved[stamps_ns == 2] = make_pose(2 * np.eye(3), np.array([20.0, 0, 1]))
        return moved

    points = cloud.points(correct)[0]
    assert points[:, 0].min() > -2
    np.testing.assert_allclose(points[:, 2], np.where(points[:, 0] > 15, 5, 2), atol=1e-5)
