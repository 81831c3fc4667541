import numpy as np
import pytest
from geometry.scenes import derivative
from odometry.test_bundle import POSES, window

from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.window.bundle import adjust
from vo_ros.odometry.window.epipolar_factor import EpipolarFactor
from vo_ros.odometry.window.reprojection_factor import Bundle

RIGHT_CENTRE = np.array([0.3, 0.01, -0.02])


@pytest.mark.parametrize("seed", range(3))
def test_jacobians_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    bundle, poses, _ = window(rng)
    factor, poses = EpipolarFactor(bundle, RIGHT_CENTRE), se3_exp(rng.normal(0, 0.01, (POSES, 6))) @ poses
    moved = derivative(lambda twists: factor.residuals(se3_exp(twists.reshape(-1, 6)) @ poses), 6 * POSES, 1e-7)
    np.testing.assert_allclose(factor.linearize(poses)[1], moved, atol=1e-3, rtol=1e-5)


def test_the_pair_gives_a_window_its_scale_back():
    bundle, poses, states = window(np.random.default_rng(0))
    start = poses @ np.linalg.inv(poses[0])
    start[:, :3, 3] *= 1.1
    start = start @ poses[0]
    factor = EpipolarFactor(bundle, RIGHT_CENTRE)
    result = adjust(Bundle.empty(POSES), start, states[:, :0], 1, 1e-6, None, [factor])
    np.testing.assert_allclose(result.poses, poses, atol=1e-6)
    bundle.sqrt_info[3] = 0
    assert EpipolarFactor(bundle, RIGHT_CENTRE).cost(start) < 1e-9 < 1 < factor.cost(start)


def test_a_camera_at_rest_stays_there():
    bundle, _, states = window(rng := np.random.default_rng(0))
    bundle.observed[:] = bundle.observed[:, :1] + rng.normal(0, 3e-4, bundle.observed.shape)
    poses, factors = np.tile(np.eye(4), (POSES, 1, 1)), [EpipolarFactor(bundle, RIGHT_CENTRE)]
    result = adjust(Bundle.empty(POSES), poses, states[:, :0], 1, 0.02, None, factors)
    np.testing.assert_allclose(result.poses, poses, atol=0.01)
