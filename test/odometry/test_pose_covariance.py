"""The pose's covariance on seeded routes, with a calibration that is off as careful ones are.

Run as a script from the `test` folder, `python -m odometry.test_pose_covariance`, it prints the docs' figures.
"""

from dataclasses import replace

import numpy as np
import pytest
from odometry.clips import driven, follow, misses, sigma, with_focal

from vo_ros.geometry.pose import make_pose
from vo_ros.recordings.scene import street, street_rig


def sigmas_off(mode, seed):
    """Return the final position's error over the published standard deviation."""
    rng = np.random.default_rng(seed)
    metres = rng.uniform(0.15, 0.8)
    legs = [(rng.integers(10, 25), metres, rng.choice([0, rng.uniform(-3, 3)])) for _ in range(4)]
    rig = street_rig(480, 360, baseline_m=rng.choice([0.12, 0.3, 0.54]))
    recording = street(mode, route=driven(*legs), rig=rig, seed=seed)
    focal, scale = 1 + rng.choice([-1, 1], 2) * (0.003, 0.005)
    told = replace(with_focal(rig, focal), right_from_left=make_pose(np.eye(3), scale * rig.right_from_left[:3, 3]))
    frames = (f if f.depth is None else replace(f, depth=f.depth * np.float32(scale)) for f in recording.frames())
    estimates = follow(mode, frames, told)
    assert not any(estimate.warning for estimate in estimates)
    return misses(estimates, recording.groundtruth.poses)[-1] / sigma(estimates[-1].pose_covariance)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stereo", "rgbd"])
def test_the_final_position_lies_within_the_covariance_which_is_not_idly_wide(mode):
    ratios = [sigmas_off(mode, seed) for seed in range(3)]
    assert max(ratios) < 3 and np.median(ratios) > 0.1


if __name__ == "__main__":
    for each in ("stereo", "rgbd"):
        found = np.array([sigmas_off(each, seed) for seed in range(20)])
        print(
            f"{each}: {np.mean(found < 3):.0%} within 3 sigmas, median {np.median(found):.2f}, worst {found.max():.2f}"
        )
