"""Start mono: follow points until there is parallax, then let an essential matrix and a homography compete."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View, sample
from vo_ros.geometry.alignment import estimate_rotation
from vo_ros.geometry.epipolar import decompose_essential, estimate_essential
from vo_ros.geometry.homography import decompose_homography, estimate_homography
from vo_ros.geometry.linear import homogeneous, squared_projection_errors, unit
from vo_ros.geometry.pose import se3_exp, se3_log
from vo_ros.geometry.refine import fit_pose
from vo_ros.geometry.rotation import nearest_rotation
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Failure
from vo_ros.odometry.health.fixed_points import StillTracks
from vo_ros.odometry.mapping.local_map import LocalMap
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import PreparedFrame, Sensor

_FEWEST_TRACKS = 30
#: How far the typical point must have moved beyond what a rotation explains.
_PARALLAX_PX = 1.0
#: With this much, waiting will not tell two motions apart any better.
_AMPLE_PARALLAX_PX = 4.0
_HISTORY = 30
#: Enough to find a plane that holds 45% of the tracks. A smaller one would not be used.
_PLANE_DRAWS = 112
#: A rival motion within this factor of the best cost is as good an explanation.
_RIVAL_COST = 1.15
#: Tracks that cost more than this each are so noisy that a little parallax may be noise as well.
_CLEAN_COST = 6.0
_SAME_DIRECTION = np.cos(np.radians(15))


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    map: LocalMap
    cost: float
    direction: Array
    #: How squarely the first view faces the scene, from 0 to 1.
    facing: float


class MonoInitializer:
    """Collects frames until it can build a first map."""

    def __init__(
        self, sensor: Sensor, tracker: Tracker, still: StillTracks, rng: np.random.Generator, first_id: int
    ) -> None:
        self._still = still
        self._sensor, self._tracker, self._rng, self._first_id = sensor, tracker, rng, first_id
        self.tracks, self.flow = Tracks.none(), np.zeros((0, 2))
        self._history: list[Observations] = []
        self._view: View | None = None

    def add(self, frame: PreparedFrame, config: Config) -> LocalMap | Failure:
        """Return a map whose newest keyframe is this frame, or the reason to wait."""
        before, self._view = self._view, frame.view
        if before is not None and len(self.tracks):
            tracks = self.tracks
            found = self._tracker.follow(before, frame.view, tracks, tracks.pixels + self.flow, tracks.warps, True)
            self.flow = found.pixels - tracks.pixels[np.searchsorted(tracks.slots, found.slots)]
            self.tracks = self._tracker.renew(frame.view, found)
        thinned = not self._history or len(self.tracks) < max(_FEWEST_TRACKS, 0.35 * len(self._history[0].slots))
        fleeting = thinned and len(self._history) == 1
        if thinned:
            free = self._sensor.fixed_spots.free(frame.view)
            corners = self._tracker.detect(frame.view, Tracks.none(), np.zeros((0, 2)), config.max_tracks, free)
            self.tracks = self._tracker.patches.cut(frame.view, np.arange(len(corners)), corners)
            self._history, self.flow = [], np.zeros((len(corners), 2))
            self._still.add(self.tracks)
        if len(self.tracks) < _FEWEST_TRACKS:
            return f"the image has only {len(self.tracks)} corners; it is too dark, blurred or bare"
        measured = self._sensor.measure(frame, self.tracks, self._tracker.patches, None)
        self._history.append(
            self._sensor.calibration.correct(Observations(np.eye(4), self.tracks.slots, *measured), np.zeros(3))
        )
        if len(self._history) > _HISTORY:
            del self._history[1]
        if fleeting:
            return "the corners do not repeat from image to image; the view is too dark or bare, or turns too fast"
        if (lagging := self._still.lagging(self.tracks, np.ones(len(self.tracks), bool))) is None:
            return "part of the view moves and part stands still; if the still part is on the robot, give a mask"
        free_tracks = self.tracks[~lagging]
        ready = len(self._history) > 1 and len(free_tracks) >= _FEWEST_TRACKS
        best = self._choose(frame, free_tracks, config) if ready else None
        return best or "waiting for parallax; move the camera sideways or forwards, since turning alone gives no depth"

    def _choose(self, frame: PreparedFrame, tracks: Tracks, config: Config) -> LocalMap | None:
        count = len(self._history)
        picks = sorted({0, count // 2, count - 1})
        views = [self._history[i][np.searchsorted(self._history[i].slots, tracks.slots)] for i in picks]
        first, last, pixel = views[0].observed[:2].T, views[-1].observed[:2].T, 1 / self._sensor.focal.mean()
        parallax = _parallax(first, last, pixel, self._rng) / pixel
        if parallax < (_PARALLAX_PX if count > 2 else _AMPLE_PARALLAX_PX):
            return None
        motions = []
        if essential := estimate_essential(first, last, pixel, self._rng, config.essential):
            motions.append(decompose_essential(essential[0], first[essential[1]], last[essential[1]])[0])
        homography = estimate_homography(first, last, pixel, self._rng, _PLANE_DRAWS)
        if homography and (essential is None or homography[1].sum() > 0.6 * essential[1].sum()):
            motions += [motion for motion, _ in decompose_homography(homography[0], first[homography[1]])]
        intensities = sample(frame.view.image, tracks.pixels)
        tried = [self._build(motion, views, intensities, config) for motion in motions]
        hypotheses = [hypothesis for hypothesis in tried if hypothesis is not None]
        if not hypotheses:
            return None
        best = min(hypotheses, key=lambda hypothesis: hypothesis.cost)
        if best.cost > _CLEAN_COST * len(tracks) and parallax < _AMPLE_PARALLAX_PX:
            return None
        rivals = [hypothesis for hypothesis in hypotheses if hypothesis.cost < _RIVAL_COST * best.cost]
        if all(hypothesis.direction @ best.direction > _SAME_DIRECTION for hypothesis in rivals):
            return best.map
        if count == 2:
            return None
        # A plane allows two motions. Where the images cannot tell, a camera more likely faces its scene.
        return max(rivals, key=lambda hypothesis: hypothesis.facing).map if parallax > _AMPLE_PARALLAX_PX else None

    def _build(
        self, motion: Array, views: list[Observations], intensities: Array, config: Config
    ) -> _Hypothesis | None:
        """Adjust two or three views from one guess of the motion between the outer two."""
        if not np.linalg.norm(motion[:3, 3]) > 1e-6:
            return None
        everything = np.arange(len(intensities))
        first, *middles, last = (view[everything] for view in views)
        local = LocalMap(self._first_id)
        last.camera_from_world = motion.copy()
        last.camera_from_world[:3, 3] = 0.1 * unit(motion[:3, 3])
        local.create(first, intensities)
        local.triangulate(last)
        points = local.points(first.slots).T
        halfway = se3_exp(se3_log(last.camera_from_world) / 2)
        for middle in middles:
            middle.camera_from_world = fit_pose(halfway, points, middle.observed, middle.sqrt_info).camera_from_world
        for view in (first, *middles, last):
            local.add_keyframe(view, config.window_keyframes)
        cost = local.adjust(move_poses=True, settled=0.01)
        local.promote(np.radians(config.min_parallax_deg))
        kept = local.window[-1]
        if len(kept.slots) < max(_FEWEST_TRACKS, 0.6 * len(everything)):
            return None
        states = local.states[kept.slots]
        plane = np.linalg.lstsq(homogeneous(states[:, :2]), states[:, 2], rcond=None)[0]
        cost += 10 * (len(everything) - len(kept.slots))  # a point behind the camera may well have no error
        return _Hypothesis(local, cost, unit(kept.camera_from_world[:3, 3]), float(unit(plane)[2]))


def _parallax(first: Array, last: Array, pixel: float, rng: np.random.Generator) -> float:
    """Return the median distance, in normalised units, by which points (N, 2) miss the best pure rotation."""
    rays = unit(homogeneous(first))
    rotations = [nearest_rotation(unit(homogeneous(last)).T @ rays)]
    if turned := estimate_rotation(first, last, pixel, rng):
        rotations.append(turned[0])
    return float(np.sqrt(np.median(squared_projection_errors(np.stack(rotations), rays, last), axis=1).min()))
