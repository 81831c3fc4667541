"""Bundle adjustment of the keyframes and landmarks on both sides of a loop."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.geometry.reprojection import project
from vo_ros.loops.keyframe import Keyframe
from vo_ros.loops.similarity import between, rigid, scale_of, scaled
from vo_ros.loops.verification import MatchedPoints
from vo_ros.odometry.window.bundle import adjust
from vo_ros.odometry.window.reprojection_factor import Bundle

_TRACK_NOISE_PX = 0.15
_SETTLED = 0.01  # of the cost


def adjust_seam(keyframes: list[Keyframe], poses: Array, across: list[tuple[Keyframe, MatchedPoints]]) -> Array:
    """Return the refined similarities (K, 4, 4) of keyframes, and refine their inverse depths in place.

    The first keyframe stays where it is. `across` holds what keyframes saw of the other side's points.
    """
    own = [keyframe.ids[keyframe.depth_weights > 0] for keyframe in keyframes]
    ids, counts = np.unique(np.concatenate(own + [observations.ids for _, observations in across]), return_counts=True)
    ids = ids[(counts > 1) & np.isin(ids, np.concatenate(own))]
    # The bundle's unit of length is the first keyframe's.
    first_from_each = between(poses[0], poses)
    scales, cameras = scale_of(first_from_each), rigid(first_from_each)

    table, bases, states = np.zeros((7, len(poses), len(ids))), np.zeros((4, 4, len(ids))), np.zeros((3, len(ids)))
    for keyframe, observations in across:
        _, rows, columns = np.intersect1d(observations.ids, ids, True, True)
        table[:, keyframes.index(keyframe), columns] = np.vstack([observations.observed, observations.sqrt_info])[
            :, rows
        ]
    held = []
    for index, keyframe in enumerate(keyframes):
        _, rows, columns = np.intersect1d(keyframe.ids, ids, True, True)
        rows, columns = rows[keyframe.depth_weights[rows] > 0], columns[keyframe.depth_weights[rows] > 0]
        observed = keyframe.points()[rows][:, [0, 1, 3]].T / [[1], [1], [scales[index]]]
        table[:3, index, columns], table[3:6:2, index, columns] = observed, keyframe.camera.fx / _TRACK_NOISE_PX
        # A point's depths in several keyframes come from the same measurements, so only the latest one counts.
        table[4, index, columns] = table[6][:, columns] = 0
        table[6, index, columns] = keyframe.depth_weights[rows] * scales[index]
        bases[:, :, columns], states[:, columns] = cameras[index][:, [0, 1, 3, 2], None], observed
        held.append((rows, columns))

    no_prior = np.zeros((3, 3, len(ids)))
    bundle = Bundle(bases, table[:3], table[3:], states, no_prior, keyframes[0].median_inverse_depth ** -2)
    result = adjust(bundle, invert(cameras), states, 1, _SETTLED)
    points = np.einsum("ijn,jn->in", bases[:, :3], result.states) + bases[:, 3]
    for keyframe, pose, scale, (rows, columns) in zip(keyframes, result.poses, scales, held, strict=True):
        keyframe.inverse_depths[rows] = project(pose @ points[:, columns])[0][2] * scale
    return poses[0] @ scaled(invert(result.poses), scales)
