import numpy as np
from geometry.scenes import pose_error, two_views

from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import se3_exp, transform
from vo_ros.loops.keyframe import Keyframe
from vo_ros.loops.seam import adjust_seam
from vo_ros.loops.similarity import rigid, scaled
from vo_ros.loops.verification import MatchedPoints

CAMERA = Camera(640, 480, 400, 400, 320, 240)


def test_poses_and_depths_on_both_sides_improve_although_their_units_differ():
    rng = np.random.default_rng(0)
    ground_truth = se3_exp(np.c_[[0, 1, 0.3, -1], np.zeros(4), [0, 0.5, 0.2, 0.4], np.zeros((4, 3))])
    units, points = np.array([1, 1, 3, 3.0]), two_views(rng, 200).points
    in_cameras = transform(np.linalg.inv(ground_truth), points)
    keyframes, true_depths = [], []
    for number, ids in enumerate([np.arange(100)] * 2 + [np.arange(100, 200)] * 2):
        true_depths.append(units[number] / in_cameras[number, ids, 2])
        noisy, weights = true_depths[-1] * rng.normal(1, 0.03, 100), 1 / (0.03 * true_depths[-1])
        pixels = CAMERA.project(in_cameras[number, ids])
        points_seen = ids, pixels, None, noisy, weights, 0.1
        keyframes.append(Keyframe(number, np.eye(4), 0, CAMERA, 0, *points_seen, None, False, np.inf, np.zeros(3)))

    def observations(number, ids):
        observed = (in_cameras[number, ids] / in_cameras[number, ids, 2:] * [1, 1, 0]).T
        return keyframes[number], MatchedPoints(ids, None, observed, np.outer([4000, 0, 4000, 0], np.ones(100)))

    guess = scaled(
        ground_truth @ se3_exp(rng.normal(0, 1e-3, (4, 6)) * [10, 10, 10, 1, 1, 1] * np.c_[[0, 1, 1, 1]]), units
    )
    poses = adjust_seam(keyframes, guess, [observations(3, np.arange(100)), observations(0, np.arange(100, 200))])
    for pose, true_pose, keyframe, depths in zip(poses, ground_truth, keyframes, true_depths, strict=True):
        assert (pose_error(rigid(pose), true_pose) < [0.005, 1e-4]).all()
        assert np.std(keyframe.inverse_depths / depths) < 0.003
