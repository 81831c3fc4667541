"""Find a view in a map with no odometry to go by. Distances between views are in the units of `view_change`."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.geometry.rotation import hat
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.detection import is_distinct, mark_twins
from vo_ros.loops.keyframe import Keyframe, describe_corners, view_change
from vo_ros.loops.similarity import between, rigid
from vo_ros.loops.verification import Match, Verifier, pair_up

#: A match, after the number of its old keyframe.
Found = tuple[int, Match]

#: The view is also described at these sizes, as it would look from further away and from nearer.
_ZOOMS = (1.0, 0.72, 1.38)
_EXTRA_CORNERS = 350
_LEAST_SCORE, _SHORTLIST = 1.0, 2
#: So many of the keyframes that score best are verified, and so many more that lie elsewhere than the best match.
_CANDIDATES, _RIVALS = 3, 2
#: Poses further apart than this are different places, and keyframes within the second may show the same one.
_OTHER_PLACE, _IN_SIGHT = 0.2, 0.6
#: At most this share of a place may have changed.
MOST_CHANGED = 0.15


@dataclass(frozen=True, eq=False)
class Hint:
    """Roughly where somebody says the camera is."""

    map_from_camera: Array
    #: How far off that may be: in the map's unit, and in radians.
    radius: float
    angle: float
    #: (3,) the map's vertical, as a unit vector. A click on a plan gives neither height nor tilt, so they are free.
    up: Array

    def admits(self, map_from_camera: Array, slack: "Array | float" = 0.0, turn: float = 0.0) -> Array:
        """Return which poses (..., 4, 4) agree, given some more distance and angle."""
        offsets = map_from_camera[..., :3, 3] - self.map_from_camera[:3, 3]
        offsets = offsets - (offsets @ self.up)[..., None] * self.up
        turns = rigid(map_from_camera)[..., :3, :3] @ self.map_from_camera[:3, :3].T
        sines = (turns * hat(self.up)).sum((-2, -1))
        angles = np.abs(np.arctan2(sines, np.trace(turns, axis1=-2, axis2=-1) - turns @ self.up @ self.up))
        return (np.linalg.norm(offsets, axis=-1) <= self.radius + slack) & (angles <= self.angle + turn)

    def moved(self, before: Array, after: Array, metric: bool) -> "Hint":
        """Return the hint after the odometry has gone from one pose to another, in metres or in a unit of its own."""
        motion = rigid(invert(before) @ after)
        motion[:3, 3] *= metric
        # A doubt about the heading becomes one about the position.
        radius = self.radius + min(self.angle, 2.0) * float(np.linalg.norm(motion[:3, 3]))
        return replace(self, map_from_camera=self.map_from_camera @ motion, radius=radius)


def search(atlas: Atlas, verifier: Verifier, view: Keyframe, allowed: Array, hint: Hint | None) -> Found | None:
    """Return a view's match among the allowed keyframes (K,), unless another place fits about as well."""
    poses, pieces, keyframes = atlas.graph.poses, atlas.graph.pieces, atlas.keyframes
    corners = _corners(view)
    scores = np.max([atlas.index.score(descriptors) for _, descriptors in corners], axis=0) * allowed
    untried = scores >= _LEAST_SCORE

    def verify(among: Array, count: int) -> list[Found]:
        """Words miss most corners of a view from far off, so they only draw up a shortlist for the descriptors."""
        left = np.flatnonzero(among & untried)
        numbers = left[np.argsort(-scores[left], kind="stable")[: _SHORTLIST * count]].tolist()
        pairs = {number: _pairs(keyframes[number], corners) for number in numbers}
        numbers = sorted(numbers, key=lambda number: -len(pairs[number][0]))[:count]
        untried[numbers] = False
        matches = ((number, verifier.recognise(keyframes[number], view, pairs[number])) for number in numbers)
        return [(number, match) for number, match in matches if match is not None]

    def pose(found: Found) -> Array:
        return poses[found[0]] @ found[1].old_from_new

    found, hinted = verify(allowed, _CANDIDATES), []
    if hint is not None:
        depths = np.linalg.norm(poses[:, 0, :3], axis=1) / [keyframe.median_inverse_depth for keyframe in keyframes]
        found += verify(hint.admits(poses, _IN_SIGHT * depths, 2 * _IN_SIGHT), _CANDIDATES)
        hinted = [each for each in found if hint.admits(pose(each))]
    if not found:
        return None
    placed = atlas.placed()
    best = min(hinted or found, key=lambda each: (not placed[each[0]], _flaws(each[1])))
    here, match = pose(best), best[1]
    far = (pieces == pieces[best[0]]) & (view_change(between(here, poses), view.median_inverse_depth) > _IN_SIGHT)
    found += verify(far & (scores >= scores[best[0]] / 4), _RIVALS)
    for rival in found:
        elsewhere = view_change(between(here, pose(rival)), view.median_inverse_depth) > _OTHER_PLACE
        if not elsewhere or pieces[rival[0]] != pieces[best[0]]:
            continue
        mark_twins(match.old, rival[1].old, max(match.changed, rival[1].changed))
        # A hint settles a tie. It does not overrule what the camera sees.
        overruled = bool(hinted) and rival not in hinted and not is_distinct(rival[1], match.changed)
        if not overruled and not is_distinct(match, rival[1].changed):
            return None
    sure = hinted or is_distinct(match, match.old.twin_changed)
    return best if sure and match.changed <= MOST_CHANGED else None


def _flaws(match: Match) -> float:
    return match.changed + 5 / len(match.old_in_new.ids)


def _pairs(keyframe: Keyframe, corners: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Like `pair_up`, over all zooms, as near things change their size more than far ones."""
    paired = sorted((pair_up(keyframe, *each) for each in corners), key=lambda each: -len(each[0]))
    rows, pixels = (np.concatenate(parts) for parts in zip(*paired, strict=True))
    rows, first = np.unique(rows, return_index=True)
    return rows, pixels[first]


def _corners(view: Keyframe) -> list[tuple[Array, Array]]:
    """Return pixels (N, 2) with descriptors (N, 32) for each zoom. Another run tracked other corners, so more are."""
    image, described = view.view().image, []
    found = cv2.goodFeaturesToTrack(image, _EXTRA_CORNERS, 0.002, 4)
    pixels = view.pixels
    if found is not None:
        gaps = np.abs(found - view.pixels).max(2).min(1, initial=np.inf)
        pixels = np.concatenate([pixels, found[gaps > 2.5, 0]])
    for zoom in _ZOOMS:
        resized = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_LINEAR)
        described.append((pixels, describe_corners(resized, (pixels + 0.5) * zoom - 0.5)))
    return described
