"""The points and the window of keyframes that saw them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import unit
from vo_ros.geometry.pose import invert
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.window.bundle import Adjusted, Factor, adjust
from vo_ros.odometry.window.reprojection_factor import Bundle, Linearization

#: Rows in every per-point array. Low rows are used first, so the rest never takes up memory.
SLOTS = 10_000
OUTLIER_SIGMAS = 4.0
#: Before anything measures it, a point may be this many times nearer than the scene's typical point.
_DEPTH_RANGE = 2.0
_LONGEST_WAIT, _WAIT = 5, 2


class LocalMap:
    """Points in numbered slots. What a keyframe knew of them stays on as a prior when it leaves the window."""

    def __init__(self, first_id: int = 0) -> None:
        self.window: list[Observations] = []
        self.next_id = first_id
        #: The inverse depth of the typical landmark in the newest keyframe.
        self.median_inverse_depth = 1.0
        #: -1 in a free slot.
        self.ids = np.full(SLOTS, -1)
        #: As in `Bundle`, with the points along the first axis.
        self.bases, self.states = np.zeros((SLOTS, 4, 4)), np.zeros((SLOTS, 3))
        self.covariances, self._points = np.zeros((SLOTS, 3, 3)), np.zeros((SLOTS, 4))
        self._prior_states, self._prior_information = np.zeros((SLOTS, 3)), np.zeros((SLOTS, 3, 3))
        #: Whether a depth or a second keyframe gave the point a distance, and whether well enough for a landmark.
        self.triangulated, self.is_landmark = np.zeros(SLOTS, bool), np.zeros(SLOTS, bool)
        #: Whether the point has agreed with a pose since its birth, which a point on a moving thing does not.
        self.confirmed = np.zeros(SLOTS, bool)
        #: The world vectors (3, 2) along which the point's patch was last seen to lie, scaled like its ray.
        self.patch_axes = np.zeros((SLOTS, 3, 2))
        self.intensities = np.zeros(SLOTS, np.float32)
        self.keyframes, self._last_observed = 0, np.zeros(SLOTS, int)
        self._searches, self._next_search = np.zeros((2, SLOTS), int)

    def points(self, slots: Array) -> Array:
        """Return homogeneous world points (N, 4), whose last entry is an inverse depth."""
        return self._points.take(slots, 0)

    def poses(self) -> Array:
        """Return the window's `camera_from_world` (K, 4, 4)."""
        return np.stack([keyframe.camera_from_world for keyframe in self.window])

    def located(self, slots: Array) -> Array:
        """Return those of some slots whose points' distance is known to within a third."""
        return slots[self.states[slots, 2] > 3 * np.sqrt(self.covariances[slots, 2, 2])]

    def worth_searching(self, tracked: Array) -> Array:
        """Return the slots of untracked landmarks that are worth a search."""
        idle = self.is_landmark & (self._next_search <= self.keyframes)
        idle[tracked] = False
        return np.flatnonzero(idle)

    def searched(self, slots: Array) -> None:
        """Note a search for lost landmarks. The more often one is lost, the longer it waits for the next."""
        self._searches[slots] = np.minimum(self._searches[slots] + 1, _LONGEST_WAIT)
        self._next_search[slots] = self.keyframes + _WAIT * self._searches[slots] ** 2

    def reserve(self, count: int, limit: int) -> Array:
        """Return free slots (count,), and forget the points seen longest ago to stay within a limit."""
        used = np.flatnonzero(self.ids >= 0)
        excess = len(used) + count - min(limit, SLOTS)
        if excess > 0:
            self.forget(used[np.argsort(self._last_observed[used], kind="stable")[:excess]])
        return np.flatnonzero(self.ids < 0)[:count]

    def forget(self, slots: Array) -> None:
        """Free slots, and strike them from the window."""
        if len(slots):
            self.ids[slots], self.is_landmark[slots] = -1, False
            self.window = [keyframe[self.ids[keyframe.slots] >= 0] for keyframe in self.window]

    def create(self, observations: Observations, intensities: Array) -> None:
        """Fill free slots with points born in a frame: landmarks where it has a depth, and candidates elsewhere."""
        slots, measured, world_from_camera = (
            observations.slots,
            observations.sqrt_info[3] > 0,
            invert(observations.camera_from_world),
        )
        self.ids[slots] = self.next_id + np.arange(len(slots))
        self.next_id += len(slots)
        self.bases[slots] = world_from_camera[:, [0, 1, 3, 2]]
        self.states[slots] = observations.observed.T
        self.states[slots[~measured], 2] = self.median_inverse_depth
        self._update_points(slots)
        depth_weights = np.where(measured, observations.sqrt_info[3], 1 / (_DEPTH_RANGE * self.median_inverse_depth))
        self.covariances[slots] = np.stack([*observations.sqrt_info[::2], depth_weights], axis=1)[
            :, :, None
        ] ** -2 * np.eye(3)
        self._prior_information[slots] = self._searches[slots] = self._next_search[slots] = 0
        self.triangulated[slots] = self.is_landmark[slots] = measured
        self.confirmed[slots] = False
        self.intensities[slots], self._last_observed[slots] = intensities, self.keyframes

    def add_keyframe(self, observations: Observations, window_size: int) -> None:
        """Append a keyframe, and fold the oldest into the points' priors if the window is full."""
        self.keyframes += 1
        self._last_observed[observations.slots] = self.keyframes
        self.window.append(observations)
        while len(self.window) > window_size:
            self._retire(self.window.pop(0))

    def take_back_keyframe(self) -> Observations:
        """Remove the newest keyframe from the window, so that its frame can be added again with more points."""
        return self.window.pop()

    def add_points(self, observations: Observations, intensities: Array) -> None:
        """Create points that are born in the newest keyframe, at its present pose."""
        last = self.window[-1]
        self.create(replace(observations, camera_from_world=last.camera_from_world), intensities)
        last.slots = np.concatenate([last.slots, observations.slots])
        last.observed, last.sqrt_info = (
            np.hstack([last.observed, observations.observed]),
            np.hstack([last.sqrt_info, observations.sqrt_info]),
        )

    def adjust(
        self,
        move_poses: bool,
        settled: float,
        hurry: Callable[[], bool] | None = None,
        factors: Sequence[Factor] = (),
    ) -> float:
        """Run bundle adjustment over the window, drop the observations that it cannot explain, and return its cost."""
        slots = self.adjustable()
        if not len(slots):
            return 0.0
        result = adjust(*self.problem(slots), 1 if move_poses else len(self.window), settled, hurry, factors)
        self.accept(slots, result)
        return result.cost

    def adjustable(self) -> Array:
        """Return the slots of the window's points that two keyframes have seen, in rising order."""
        counts = np.bincount(np.concatenate([keyframe.slots for keyframe in self.window]), minlength=SLOTS)
        slots = np.flatnonzero(counts)
        return slots[(counts[slots] > 1) | (self._prior_information[slots, 0, 0] > 0)]

    def problem(self, slots: Array) -> tuple[Bundle, Array, Array]:
        """Return the window's bundle for some points, with its poses (K, 4, 4) and their states (3, N)."""
        return *self._bundle(self.window, slots), self.states[slots].T.copy()

    def accept(self, slots: Array, result: Adjusted) -> None:
        """Take the solution of a `problem`, and drop the observations that it cannot explain."""
        self.states[slots], self.covariances[slots] = result.states.T, result.covariances.transpose(2, 0, 1)
        self.triangulated[slots] = True
        self._update_points(slots)
        wrong = np.zeros((len(self.window), SLOTS), bool)
        wrong[:, slots] = result.errors > OUTLIER_SIGMAS**2
        # A point well beyond infinity is something that moves along with the camera.
        wrong[:, slots[result.states[2] < -3 * np.sqrt(result.covariances[2, 2])]] = True
        for index, keyframe in enumerate(self.window):
            keyframe.camera_from_world = result.poses[index]
            self.window[index] = keyframe[~wrong[index].take(keyframe.slots)]

    def linearize_without_priors(self) -> Linearization:
        """Return the window's residuals, for the points that two of its keyframes observe."""
        slots = np.flatnonzero(np.bincount(np.concatenate([keyframe.slots for keyframe in self.window])) > 1)
        bundle, poses = self._bundle(self.window, slots)
        bundle = replace(bundle, prior_information=np.zeros_like(bundle.prior_information))
        return Linearization(bundle, poses, self.states[slots].T.copy())

    def observe(self, observations: Observations) -> None:
        """Take a frame's inliers: they confirm the triangulated points, and move the candidates along their rays."""
        triangulated = self.triangulated[observations.slots]
        self.confirmed[observations.slots] = triangulated
        self.triangulate(observations[~triangulated])

    def triangulate(self, observations: Observations) -> None:
        """Slide points along their first rays to where an image sees them."""
        if not len(observations.slots):
            return
        basis, states = (
            observations.camera_from_world[:3] @ self.bases[observations.slots],
            self.states[observations.slots],
        )
        point = np.einsum("nij,nj->ni", basis[:, :, :3], states) + basis[:, :, 3]
        rays = observations.observed[:2].T
        slopes, misses = basis[:, :2, 2] - rays * basis[:, 2:, 2], rays * point[:, 2:] - point[:, :2]
        stiffness = (observations.sqrt_info[2] * _DEPTH_RANGE * self.median_inverse_depth) ** -2
        steps = (slopes * misses).sum(1) / ((slopes * slopes).sum(1) + stiffness)
        self.states[observations.slots, 2] = np.clip(states[:, 2] + steps, 0, 20 * self.median_inverse_depth)
        self._update_points(observations.slots)

    def promote(self, min_parallax_rad: float) -> None:
        """Make landmarks of the newest keyframe's points that have a depth or a wide enough bearing angle."""
        keyframe = self.window[-1]
        points = self.points(keyframe.slots)
        in_camera = points @ keyframe.camera_from_world[:3].T
        first_rays = points[:, :3] - points[:, 3:] * self.bases[keyframe.slots, :3, 2]
        cosines = (unit(first_rays @ keyframe.camera_from_world[:3, :3].T) * unit(in_camera)).sum(1)
        ready = ((cosines < np.cos(min_parallax_rad)) & (points[:, 3] > 0)) | (keyframe.sqrt_info[3] > 0)
        self.is_landmark[keyframe.slots[ready]] = self.triangulated[keyframe.slots[ready]] = True
        known = self.triangulated[keyframe.slots] & (points[:, 3] > 0) & (in_camera[:, 2] > 0)
        # A turn on the spot gives no parallax, and the depths that it leaves are noise.
        known &= self.covariances[keyframe.slots, 2, 2] < (_DEPTH_RANGE * self.median_inverse_depth / 4) ** 2
        if known.sum() >= 10:
            self.median_inverse_depth = float(np.median(points[known, 3] / in_camera[known, 2]))

    def move(self, new_from_old: Array, scale: float) -> None:
        """Scale the world about its origin, and then move it rigidly."""
        used = np.flatnonzero(self.ids >= 0)
        gain = np.array([1, 1, 1 / scale])
        self.bases[used, :3, 2] *= scale
        self.bases[used] = new_from_old @ self.bases[used]
        self.patch_axes[used] = new_from_old[:3, :3] @ self.patch_axes[used]
        self.states[used] *= gain
        self._update_points(used)
        self._prior_states[used] *= gain
        self.covariances[used] *= np.outer(gain, gain)
        self._prior_information[used] /= np.outer(gain, gain)
        self.median_inverse_depth /= scale
        for keyframe in self.window:
            pose = keyframe.camera_from_world.copy()
            pose[:3, 3] *= scale
            keyframe.camera_from_world = pose @ invert(new_from_old)
            keyframe.observed[2] /= scale
            keyframe.sqrt_info[3] *= scale

    def _update_points(self, slots: Array) -> None:
        bases = self.bases.take(slots, 0)
        self._points[slots] = np.einsum("nij,nj->ni", bases[:, :, :3], self.states.take(slots, 0)) + bases[:, :, 3]

    def _bundle(self, window: list[Observations], slots: Array) -> tuple[Bundle, Array]:
        columns = np.full(SLOTS, len(slots))  # one spare column takes the points that are left out
        columns[slots] = np.arange(len(slots))
        table = np.zeros((7, len(window), len(slots) + 1))
        for row, keyframe in enumerate(window):
            table[:3, row, columns[keyframe.slots]], table[3:, row, columns[keyframe.slots]] = (
                keyframe.observed,
                keyframe.sqrt_info,
            )
        parts = (
            self.bases[slots].transpose(1, 2, 0),
            table[:3, :, :-1],
            table[3:, :, :-1],
            self._prior_states[slots].T,
            self._prior_information[slots].transpose(1, 2, 0),
        )
        bases, observed, sqrt_info, prior_states, prior_information = map(np.ascontiguousarray, parts)
        damping = (_DEPTH_RANGE * self.median_inverse_depth) ** -2
        poses = np.stack([keyframe.camera_from_world for keyframe in window])
        return Bundle(bases, observed, sqrt_info, prior_states, prior_information, damping), poses

    def _retire(self, observations: Observations) -> None:
        slots, states = observations.slots, self.states[observations.slots]
        point = Linearization(*self._bundle([observations], slots), states.T.copy())
        weights = point.robust_weights()
        jacobian = point.jacobians(weights)[1][:, :, 0]
        information = self._prior_information[slots] + np.einsum("irn,jrn->nij", jacobian, jacobian)
        gradient = np.einsum("irn,rn->ni", jacobian, point.residuals[:, 0] * weights) + point.prior_gradient.T
        # One ray says nothing of depth, so the mean is the nearest one to the present state.
        ridge = np.diag([1.0, 1.0, 1e-2 / self.median_inverse_depth**2])
        self._prior_states[slots] = states - np.linalg.solve(information + ridge, gradient[:, :, None])[:, :, 0]
        self._prior_information[slots] = information
