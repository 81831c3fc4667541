"""Loop closure over a map that is kept: it localises the camera, and stores only the places that are new."""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.correction import correct_frames, levelled
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.gravity import GravityNotes
from vo_ros.loops.keyframe import URGENT_NS, Describer, has_moved_on, view_change
from vo_ros.loops.maps.belief import Belief, Localization
from vo_ros.loops.maps.explorer import Explorer
from vo_ros.loops.maps.finder import Finder
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.loops.maps.search import Hint
from vo_ros.loops.maps.trail import Trail
from vo_ros.loops.similarity import between, rigid
from vo_ros.loops.verification import Match
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode

#: Frames are viewed this often while the camera is not localised, and at least this often in known places,
_SEARCH_NS, _FOLLOW_NS = 190_000_000, 450_000_000
#: or there after this much `view_change`.
_FOLLOW_CHANGE = 0.1
#: For so long after a reset, the run that began the map searches it too.
_ADRIFT_NS = 1_000_000_000
#: A pose is levelled by up to this many radians. An IMU that differs more from the map has not settled yet.
_MOST_TILT = 0.025


class MapKeeper:
    """Like a `LoopCloser`, from a saved map or from none. The same map and estimates always give the same poses."""

    def __init__(self, rig: Rig, mode: Mode, config: Config, saved: SavedMap | None = None) -> None:
        self._describer = Describer(rig.camera, mode, config, saved.keyframes[0].camera if saved else None)
        self._atlas = atlas = Atlas(PoseGraph(True), config.loop_max_keyframes)
        self._trail, self._extends = Trail(config.loop_max_keyframes), config.extend_map
        self._finder, self._explorer = Finder(atlas), Explorer(atlas, self._trail)
        self._run, self._ros_from_map = 0, None if saved is None else saved.ros_from_map
        if saved is not None:
            self._restore(saved)
        self._gravity = GravityNotes(atlas)
        #: None until the camera has been found in the map.
        self.localization: Localization | None = None
        self._belief: Belief | None = None
        #: Since the last reset: the newest tracked frame, and the newest that was viewed.
        self._last: Estimate | None = None
        self._viewed: Estimate | None = None
        self._reset_ns: int | None = None

    @property
    def loop_count(self) -> int:
        """How many loops have been closed and pieces joined."""
        return self._explorer.closing.count

    @property
    def revision(self) -> int:
        """Rises from 0 whenever the map changes."""
        return self._explorer.revision

    @property
    def warning(self) -> str:
        """What the user should know, or nothing."""
        full = self._extends and self._atlas.full
        return "the map is full, and new places are left out; raise loop_max_keyframes" if full else ""

    def add(self, estimate: Estimate) -> bool:
        """Take the next estimate, and return whether it closed a loop."""
        if self._last is not None and estimate.resets != self._last.resets:
            self._lose_track()
            self._last = self._viewed = None
            self._reset_ns = estimate.stamp_ns
        if (usable := self._describer.usable(estimate)) is None:
            return False
        self._last, before = usable, self.loop_count
        if self._is_due(usable):
            self._view(usable, last=False)
        return self.loop_count > before

    def locate(self, estimate: Estimate) -> tuple[Array, Array] | None:
        """Return the newest frame's `map_from_camera` and its covariance (6, 6), or None if it is not localised."""
        return None if self.localization is None else self.localization.locate(estimate)

    def hint(self, hint: Hint) -> None:
        """Say where the camera is now. If that contradicts where it is believed to be, the search begins again."""
        here = None if self._last is None else self.locate(self._last)
        if self._run and (here is None or not hint.admits(here[0])):
            if here is not None:
                self._lose_track()
            self._finder.waiting = None
            self._finder.hint = hint, None if self._last is None else self._last.world_from_camera

    def finish(self) -> None:
        """After the last frame, take that very frame in and optimise whatever still waits."""
        if self._last is not None and self._last is not self._viewed:
            self._view(self._last, last=True)
        if self.loop_count:
            self._explorer.closing.optimise()
            self._explorer.revision += 1

    def saved(self) -> SavedMap | None:
        """Return the map as it is now, or None while it is empty."""
        atlas = self._atlas
        keyframes = [replace(each, inverse_depths=each.inverse_depths.copy()) for each in atlas.keyframes]
        parts = atlas.graph.poses.copy(), atlas.graph.edges.copy(), atlas.down, self._ros_from_map
        return SavedMap(keyframes, *parts) if keyframes else None

    def correct(self, stamps_ns: Array, world_from_camera: Array) -> Array:
        """Return `map_from_camera` (N, 4, 4) with hindsight, for stamps (N,) and poses (N, 4, 4) of the odometry."""
        if not self._trail.waypoints or not len(stamps_ns):
            return world_from_camera.copy()
        poses = self._trail.poses(self._atlas.graph.poses)
        return correct_frames(self._trail.waypoints, poses, stamps_ns, world_from_camera)

    def path(self) -> tuple[Array, Array]:
        """Return the stamps (W,) and `map_from_camera` (W, 4, 4) of this run's views that lie in the map's frame."""
        waypoints = self._trail.waypoints
        placed = self._atlas.placed()[[each.anchor for each in waypoints]]
        stamps_ns = np.array([each.stamp_ns for each in waypoints], np.int64)
        return stamps_ns[placed], rigid(self._trail.poses(self._atlas.graph.poses))[placed]

    def loops(self) -> Array:
        """Return the stamps (L, 2) of the old and the new keyframe of each loop within this run."""
        edges, keyframes = self._atlas.graph.edges, self._atlas.keyframes
        ends = [(keyframes[edge["old"]], keyframes[edge["new"]]) for edge in edges[edges["loop"]]]
        stamps_ns = [(old.stamp_ns, new.stamp_ns) for old, new in ends if old.run == new.run == self._run]
        return np.array(stamps_ns, np.int64).reshape(-1, 2)

    def _restore(self, saved: SavedMap) -> None:
        atlas = self._atlas
        # The odometry counts its tracks from zero in every run, so the map's are given ids below that.
        ids = -1 - np.unique(np.concatenate([each.ids for each in saved.keyframes]), return_inverse=True)[1]
        parts = np.split(ids, np.cumsum([len(each.ids) for each in saved.keyframes]))
        for each, part in zip(saved.keyframes, parts, strict=False):
            atlas.keyframes.append(replace(each, ids=part, inverse_depths=each.inverse_depths.copy()))
        atlas.index.extend([each.descriptors for each in saved.keyframes])
        atlas.graph.restore(saved.poses, saved.edges)
        atlas.down = saved.down
        self._run = 1 + max(each.run for each in saved.keyframes)

    def _lose_track(self) -> None:
        self._belief = self._finder.waiting = None
        self._explorer.exploring = False
        if self._run:
            self.localization = None

    def _is_due(self, estimate: Estimate) -> bool:
        if self._viewed is None:
            return True
        waited_ns, belief, exploring = estimate.stamp_ns - self._viewed.stamp_ns, self._belief, self._explorer.exploring
        if self._finder.waiting or (exploring and self._explorer.closing.detector.waiting):
            return waited_ns >= URGENT_NS
        if exploring and has_moved_on(self._atlas.keyframes[-1], estimate):
            return True
        adrift = self._reset_ns is not None and estimate.stamp_ns < self._reset_ns + _ADRIFT_NS
        if belief is None or self.localization is None or adrift:
            return waited_ns >= _SEARCH_NS
        assert estimate.world_from_camera is not None
        motion = invert(belief.view.world_from_camera) @ estimate.world_from_camera
        changed = view_change(motion, belief.view.median_inverse_depth) > _FOLLOW_CHANGE
        return not exploring and bool(changed or waited_ns >= _FOLLOW_NS)

    def _view(self, estimate: Estimate, last: bool) -> None:
        """Match a frame with the map, and store it if it is of a new place."""
        explorer, self._viewed = self._explorer, estimate
        explorer.exploring &= not self._atlas.full
        view = replace(self._describer.describe(estimate), run=self._run)
        self._gravity.revise_keyframes(view, self._reset_ns or 0)
        prior = None if self._belief is None else self._belief.moved(view)
        found = self._finder.find(view, prior, explorer.gaps(prior), explorer.exploring)
        may_store = self._extends and not self._atlas.full
        if explorer.exploring:
            urgent = last or explorer.closing.detector.waiting is not None
            may_store = urgent or has_moved_on(self._atlas.keyframes[-1], estimate)
        if found is not None:
            self._belief = self._meet(prior, *found, may_store)
        elif prior is not None:
            stores = may_store and (explorer.exploring or explorer.is_new(prior, self._finder.puzzled))
            self._belief = explorer.store(prior, last) if stores else prior
        elif may_store and self._finder.waiting is None:
            known = self.localization
            self._belief = explorer.begin_piece(view, None if known is None else known.correction.similarity)
        if self._belief is not None:
            self._announce(self._belief, estimate.resets)

    def _meet(self, prior: Belief | None, old: int, match: Match, may_store: bool) -> Belief:
        """Return the belief about a view that has matched."""
        graph, explorer, count = self._atlas.graph, self._explorer, len(self._atlas.keyframes)
        belief = measured = Belief.of(old, match)
        if prior is not None and self._finder.refutes((old, match), prior):
            prior, explorer.exploring = None, False
        if prior is not None and graph.pieces[prior.anchor] == graph.pieces[old]:
            belief = prior.fused(measured, graph.poses)
        if self._extends:
            belief = explorer.meet(prior, measured, belief, may_store and explorer.is_new(belief, looks_new=False))
        if len(self._atlas.keyframes) < count:  # their numbers have changed
            self._finder.waiting = None
        return belief

    def _announce(self, belief: Belief, resets: int) -> None:
        atlas = self._atlas
        self._trail.add(belief, resets)
        if atlas.keyframes[atlas.graph.pieces[belief.anchor]].run:
            self.localization = None
            return
        pose = belief.pose(atlas.graph.poses)
        self._gravity.revise_map(belief.view, pose, self.loop_count > 0)
        level = levelled(pose, belief.view.down, atlas.down)
        pose = level if 2 * view_change(between(pose, level), 0.0) < _MOST_TILT else pose
        self.localization = Localization.of(belief, pose, resets if self._run else None)
        self._finder.hint = None
