"""A rig as one ROS YAML for each camera, which `--calib` and a driver's camera_info_manager read."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig, stated_matrix
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.messages.camera_info import info_fields
from vo_ros.recordings.calibration.ros import fields_to_yaml

FILE_NAMES = "camera.yaml", "left.yaml", "right.yaml"
#: A P with this many metres of the baseline along z marks a pair whose rows are not aligned, and moves no pixel.
_MARK_M = 1e-5


def is_rectified(rig: Rig) -> bool:
    """Whether a rig's images have no distortion, and a pair's look the same way."""
    parallel = rig.right_from_left is None or np.allclose(rig.right_from_left[:3, :3], np.eye(3), rtol=0, atol=1e-9)
    return parallel and not any(camera.distorted for camera in (rig.camera, rig.right) if camera)


def save_rig(rig: Rig, folder: Path, rectified: bool) -> list[Path]:
    """Write `camera.yaml`, or `left.yaml` and `right.yaml`, and return the paths. An OSError leaves older files whole.

    K and D describe the rig's images, and R and P rectify a pair. If the images pass for `rectified` already, P repeats
    K in such a way that `rig_from_infos` goes by K, D and R even then.
    """
    cameras = _pair_fields(rig, rectified) if rig.right else {"camera": info_fields(rig)[0]}
    drafts = {folder / f"{name}.yaml": folder / f".{name}.{os.getpid()}.part" for name in cameras}
    folder.mkdir(parents=True, exist_ok=True)
    try:
        for (name, fields), draft in zip(cameras.items(), drafts.values(), strict=True):
            draft.write_text(fields_to_yaml(fields, name), encoding="utf-8")
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    return list(drafts)


def _pair_fields(rig: Rig, rectified: bool) -> dict[str, dict[str, Any]]:
    assert rig.right is not None and rig.right_from_left is not None
    cameras, rotation = (rig.camera, rig.right), rig.right_from_left[:3, :3]
    baseline = rotation.T @ rig.right_from_left[:3, 3]
    if rectified:
        to_left = _onto_axis(baseline, np.eye(3), _MARK_M)
        matrices = [stated_matrix(camera) for camera in cameras]
    else:
        to_left = _onto_axis(baseline, so3_exp(so3_log(rotation) / 2), 0.0)  # so that each camera turns half the way
        matrix = (rig.camera.matrix + rig.right.matrix) / 2
        matrix[0, 0] = matrix[1, 1]
        matrices = [matrix, matrix]
    turns, shifts = (to_left, to_left @ rotation.T), (np.zeros(3), np.round(to_left @ baseline, 12) + 0.0)
    return {
        name: info_fields(Rig(camera))[0] | {"r": turn.ravel(), "p": np.column_stack([matrix, matrix @ shift]).ravel()}
        for name, camera, matrix, turn, shift in zip(("left", "right"), cameras, matrices, turns, shifts, strict=True)
    }


def _onto_axis(baseline: Array, start: Array, depth_m: float) -> Array:
    """The rotation nearest to `start` that lays the baseline along x, or y if that is nearer, but for `depth_m`."""
    now = start @ baseline
    wanted, along = np.array([0, 0, depth_m]), int(abs(now[1]) > abs(now[0]))
    wanted[along] = np.copysign(np.linalg.norm(now), now[along])
    axis = np.cross(now, wanted)
    sine = float(np.linalg.norm(axis))
    return so3_exp(axis * np.arctan2(sine, now @ wanted) / (sine or 1)) @ start
