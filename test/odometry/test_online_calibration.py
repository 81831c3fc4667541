from dataclasses import replace

import numpy as np
import pytest
from geometry.scenes import derivative, generators, image
from hypothesis import given

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.tracking.frame_clock import FrameClock
from vo_ros.odometry.window.online_calibration import OnlineCalibration, angular_velocity_between
from vo_ros.recordings.scene import street, street_rig
from vo_ros.report.runner import run_through

CAMERA = Camera(640, 480, 500, 500, 320, 240)


@given(generators)
def test_the_terms_are_the_derivatives_of_lens_and_shutter(rng):
    baseline, angular_velocity = 1e-4, rng.normal(size=3)
    points = np.c_[rng.uniform(-1, 1, (20, 2)), rng.uniform(2, 9, 20)]
    rays = image(points)

    def corrected(coefficients):
        focal, radial, readout_s = coefficients
        left, right = (
            observations * (1 + focal + radial * (observations * observations).sum(1, keepdims=True))
            for observations in (rays, image(points - [baseline, 0, 0]))
        )
        back = so3_exp(-angular_velocity * readout_s * rays[:, 1:] * CAMERA.fy / CAMERA.height)
        turned = image((back @ points[:, :, None])[:, :, 0])
        return np.vstack([(left + turned - rays).T, (left - right)[:, 0] / baseline])

    calibration, observed, some = (
        OnlineCalibration(CAMERA, baseline),
        np.vstack([rays.T, 1 / points[:, 2]]),
        rng.normal(size=5),
    )
    terms = calibration.terms(observed, angular_velocity)
    np.testing.assert_allclose(
        calibration.shifts(observed, angular_velocity, some), np.einsum("p,prn->rn", some, terms), atol=1e-12
    )
    np.testing.assert_allclose(np.moveaxis(terms[:3], 0, -1), derivative(corrected, 3, 1e-4), atol=1e-4)


def test_the_world_spins_against_the_camera():
    turned_from_world = se3_exp(np.array([0, 0, 0, 0, -0.1, 0]))
    np.testing.assert_allclose(angular_velocity_between(np.eye(4), turned_from_world, 0.05), [0, -2, 0], atol=1e-9)


@pytest.mark.slow
def test_a_lens_that_is_slightly_off_does_not_make_mono_drift(monkeypatch):
    recording = street("mono", 110, rig=street_rig(480, 360))
    frames = list(recording.frames())
    wrong = replace(recording, rig=Rig(replace(recording.rig.camera, distortion=(-0.02,))), frames=lambda: iter(frames))
    corrected = run_through(wrong, Config()).evaluation.figures["ate_m"]
    monkeypatch.setattr(OnlineCalibration, "update", lambda self, gradient, information: np.zeros_like(gradient))
    assert corrected < 0.5 * run_through(wrong, Config()).evaluation.figures["ate_m"]


def steps(stamps_s):
    cadence = FrameClock()
    return np.diff([cadence.clock(round(stamp * 1e9)) for stamp in stamps_s])


def test_jitter_leaves_the_clock_and_dropped_frames_stay():
    ticks = np.delete(np.arange(90), [50, 70, 71])
    stamps = 1e9 + ticks / 30 + np.array([0, -0.001, 0.004])[ticks % 3]
    np.testing.assert_allclose(steps(stamps)[20:], np.diff(ticks)[20:] / 30, rtol=0.01)


@pytest.mark.parametrize("gaps", [[0.1] * 30 + [0.02] * 5, [0.02] * 30 + [0.05] * 5, [0.1, 3600.0, 0.1, 0.1]])
def test_a_new_rate_is_taken_at_once(gaps):
    np.testing.assert_allclose(steps(np.cumsum([0, *gaps])), gaps, rtol=1e-6)
