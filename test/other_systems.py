"""One made-up stereo-inertial rig, written as each system keeps it."""

import json
from dataclasses import replace

import numpy as np
from sample_files import CAMERA

from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.geometry.rotation import quaternion_from_matrix

LEFT = replace(CAMERA, distortion=(-0.25, 0.0625, 1e-05, 0.002))
RIGHT = replace(CAMERA, fx=82.0, distortion=(-0.125, 0.03, 0.001, -0.002))
RIGHT_FROM_LEFT = se3_exp(np.array([-0.1, 0.002, 0.001, 0.01, -0.02, 0.005]))
IMU_FROM_LEFT = se3_exp(np.array([0.02, -0.06, 0.01, 0.3, -0.2, 1.5]))
IMU_FROM_RIGHT = IMU_FROM_LEFT @ invert(RIGHT_FROM_LEFT)


def matrix(name, values):
    values = np.atleast_2d(values)
    rows, columns = values.shape
    return f"{name}: !!opencv-matrix\n  rows: {rows}\n  cols: {columns}\n  dt: d\n  data:{values.ravel().tolist()}\n"


def lines(prefix, names, values):
    return "".join(f"{prefix}{name}: {value}\n" for name, value in zip(names.split(), values, strict=False))


def k_of(camera):
    return [camera.fx, camera.fy, camera.cx, camera.cy]


def orb_camera(prefix, camera, coefficients="k1 k2 p1 p2"):
    return lines(f"{prefix}.", f"fx fy cx cy {coefficients}", [*k_of(camera), *camera.distortion])


def vins_camera(kind, **groups):
    text = f"%YAML:1.0\n---\nmodel_type: {kind}\nimage_width: 96\nimage_height: 64\n"
    return text + "".join(f"{group}_parameters:\n{lines('  ', *pair)}" for group, pair in groups.items())


def vins_pinhole(camera):
    return vins_camera(
        "PINHOLE", distortion=("k1 k2 p1 p2", camera.distortion), projection=("fx fy cx cy", k_of(camera))
    )


def basalt(kind, poses=(IMU_FROM_LEFT, IMU_FROM_RIGHT), **coefficients):
    places = [[*pose[:3, 3], *quaternion_from_matrix(pose[:3, :3])] for pose in poses]
    intrinsics = dict(zip(["fx", "fy", "cx", "cy"], k_of(CAMERA), strict=True)) | coefficients
    keys = {
        "T_imu_cam": [dict(zip(["px", "py", "pz", "qx", "qy", "qz", "qw"], place, strict=True)) for place in places],
        "intrinsics": [{"camera_type": kind, "intrinsics": intrinsics}] * len(poses),
        "resolution": [[96, 64]] * len(poses),
        "gyro_noise_std": [1e-4] * 3,
        "accel_noise_std": [2e-3] * 3,
        "gyro_bias_std": [3e-5] * 3,
        "accel_bias_std": [4e-4] * 3,
        "cam_time_offset_ns": 5_000_000,
    }
    return json.dumps({"value0": keys}, indent=2)


ORB_HEAD = "%YAML:1.0\nViewer.PointSize:2\nCamera.width: 96\nCamera.height: 64\n"
ORB_SLAM3 = (
    ORB_HEAD
    + 'Camera.type: "PinHole"\n'
    + orb_camera("Camera1", LEFT)
    + orb_camera("Camera2", RIGHT)
    + matrix("Stereo.T_c1_c2", invert(RIGHT_FROM_LEFT))
    + matrix("IMU.T_b_c1", IMU_FROM_LEFT)
    + lines("IMU.", "NoiseGyro NoiseAcc GyroWalk AccWalk", [1e-4, 2e-3, 3e-5, 4e-4])
)
VINS_CONFIG = (
    '%YAML:1.0\nimu: 1\nnum_of_cam: 2\ncam0_calib: "a.yaml"\ncam1_calib: "b.yaml"\nestimate_extrinsic: 0\ntd: 0.005\n'
    + matrix("body_T_cam0", IMU_FROM_LEFT)
    + matrix("body_T_cam1", IMU_FROM_RIGHT)
    + lines("", "gyr_n acc_n gyr_w acc_w", [1e-3, 2e-2, 3e-4, 4e-3])
)
