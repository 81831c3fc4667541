"""Loop closure over a map that is kept: it localises the camera, and stores only the places that are new.

Views are taken from the odometry's frames. Where the map has keyframes they are matched and dropped. Elsewhere the run
explores: views become the keyframes of a new segment, until one of them meets the map again.
"""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.closing import Closing
from vo_ros.loops.correction import correct_frames, levelled
from vo_ros.loops.graph import PLAUSIBLE, PoseGraph
from vo_ros.loops.keyframe import URGENT_NS, Describer, Keyframe, has_moved_on, view_change
from vo_ros.loops.maps.belief import Belief, Localization
from vo_ros.loops.maps.following import follow, gaps_to
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.loops.maps.search import Found, Hint, search
from vo_ros.loops.maps.trail import Trail
from vo_ros.loops.similarity import between, rigid
from vo_ros.loops.verification import Verifier
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode

#: Views come this often while the camera is not localised, and at least this often while it is in known places.
_SEARCH_NS, _FOLLOW_NS = 190_000_000, 450_000_000
#: Or once they have changed by this much. All such distances are in the units of `view_change`.
_FOLLOW_CHANGE = 0.1
#: A place is new if no keyframe is this near. One that looks new is stored again, until it has so many.
_NEW_PLACE, _CROWD = 0.25, 6
#: After so many views in a row that match nothing near, the place has changed or the belief is wrong.
_MISSES = 3
#: The way back to a keyframe is at least this long, and either a detour of this factor or long enough to lose the view.
_SHORTEST_LOOP, _DETOUR, _OUT_OF_SIGHT = 0.4, 3.0, 1.5
#: Consecutive matches must agree to within this.
_AGREEMENT = 0.05


class MapKeeper:
    """Like a `LoopCloser`, from a saved map or from none. The same map and estimates always give the same poses."""

    def __init__(self, rig: Rig, mode: Mode, config: Config, saved: SavedMap | None = None) -> None:
        self._describer = Describer(rig.camera, mode, config, saved.keyframes[0].camera if saved else None)
        self._atlas = atlas = Atlas(PoseGraph(True), config.loop_max_keyframes)
        self._closing, self._verifier = Closing(atlas), Verifier(needs_scale=False)
        self._trail, self._extends = Trail(config.loop_max_keyframes), config.extend_map
        self._run = self._segments = 0
        self._ros_from_map = saved.ros_from_map if saved else None
        if saved is not None:
            self._restore(saved)
        #: None until the camera has been found in the map.
        self.localization: Localization | None = None
        #: Rises whenever the map changes.
        self.revision = 0
        self._belief: Belief | None = None
        #: A match from a search, which the next view must confirm.
        self._waiting: Belief | None = None
        #: With the odometry's pose at which it holds, if there has been one.
        self._hint: tuple[Hint, Array | None] | None = None
        self._last: Estimate | None = None
        self._viewed: Estimate | None = None
        self._exploring, self._misses = False, 0

    @property
    def loop_count(self) -> int:
        """How many loops have been closed and pieces joined."""
        return self._closing.count

    @property
    def full(self) -> bool:
        """Whether new places are being left out, as the map has `loop_max_keyframes`."""
        return self._extends and self._atlas.full

    def add(self, estimate: Estimate) -> bool:
        """Take the next estimate, and return whether it closed a loop."""
        if self._last is not None and estimate.resets != self._last.resets:
            self._lose_track()
        if (usable := self._describer.usable(estimate)) is None:
            return False
        self._last, before = usable, self.loop_count
        if self._is_due(usable):
            self._take(usable, last=False)
        return self.loop_count > before

    def hint(self, hint: Hint) -> None:
        """Say where the camera is now. If that contradicts where it is believed to be, the search begins again."""
        if self._run == 0:
            return
        here = self.localization.locate(self._last) if self.localization and self._last else None
        if here is None or not hint.admits(here[0]):
            self._hint, self._waiting = (hint, self._last.world_from_camera if self._last else None), None
            if here is not None:
                self._belief, self._exploring, self.localization = None, False, None

    def finish(self) -> None:
        """After the last frame, take that very frame in and optimise whatever still waits."""
        if self._last is not None and self._last is not self._viewed:
            self._take(self._last, last=True)
        if self.loop_count and self._extends:
            self._closing.optimise()
            self.revision += 1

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
        self._segments = 1 + max(each.segment for each in saved.keyframes)

    def _lose_track(self) -> None:
        self._belief = self._waiting = self._last = self._viewed = None
        self._exploring = False
        if self._run:
            self.localization = None

    def _is_due(self, estimate: Estimate) -> bool:
        before, belief = self._viewed, self._belief
        if before is None:
            return True
        waited_ns = estimate.stamp_ns - before.stamp_ns
        if self._waiting or (self._exploring and self._closing.detector.waiting):
            return waited_ns >= URGENT_NS
        if self._exploring and has_moved_on(self._atlas.keyframes[-1], estimate):
            return True
        if belief is None or self.localization is None or self._is_adrift(belief):
            return waited_ns >= _SEARCH_NS
        assert estimate.world_from_camera is not None
        motion = invert(belief.view.world_from_camera) @ estimate.world_from_camera
        changed = view_change(motion, belief.view.median_inverse_depth) > _FOLLOW_CHANGE
        return not self._exploring and bool(changed or waited_ns >= _FOLLOW_NS)

    def _is_adrift(self, belief: Belief) -> bool:
        """Whether a reset has just cut the camera off from the first piece of the map."""
        return bool(self._atlas.graph.pieces[belief.anchor]) and belief.way < _OUT_OF_SIGHT and self._exploring

    def _take(self, estimate: Estimate, last: bool) -> None:
        """Match a view with the map, and store it if it is of a new place."""
        atlas, self._viewed = self._atlas, estimate
        view = replace(self._describer.describe(estimate), run=self._run)
        prior = self._belief and self._belief.moved(view)
        found = self._follow(prior) if prior else None
        self._misses = 0 if found or not prior else self._misses + 1
        found = self._search(view, prior, found is not None) or found
        measured = found and Belief.of(found[1], found[0])
        if prior and measured and self._is_elsewhere(prior, found):
            prior, self._exploring = None, False
        belief = (
            prior.fused(measured, atlas.graph.poses)
            if prior and measured and self._joined(prior, measured)
            else measured or prior
        )
        if self._is_worth_storing(estimate, belief, found is not None, last):
            self._store(view, prior, belief, measured, last)
        elif prior and measured and self._extends and (self._exploring or not self._joined(prior, measured)):
            self._belief = belief
            self._tie(prior, measured)
            self._stop_exploring()
        else:
            self._belief = belief
        if self._extends and not self._exploring and self._closing.relax():
            self.revision += 1
        self._announce(estimate)

    def _joined(self, one: Belief, other: Belief) -> bool:
        return bool(self._atlas.graph.pieces[one.anchor] == self._atlas.graph.pieces[other.anchor])

    def _is_elsewhere(self, prior: Belief, found: Found | None) -> bool:
        """Whether a match refutes a belief."""
        assert found is not None
        graph = self._atlas.graph
        same = graph.pieces[prior.anchor] == graph.pieces[found[0]]
        return bool(same) and prior.surprise(found[1], found[0], graph.poses) >= PLAUSIBLE

    def _gaps(self, belief: Belief) -> Array:
        """Return the gaps (K,) to the keyframes, but for those on the way here."""
        gaps = gaps_to(self._atlas, belief)
        if self._exploring:
            own, keyframes = self._segment(), self._atlas.keyframes
            ways = keyframes[-1].travelled - np.array([keyframes[number].travelled for number in own])
            gaps[own[ways < np.clip(_DETOUR * gaps[own], _SHORTEST_LOOP, _OUT_OF_SIGHT)]] = np.inf
        return gaps

    def _segment(self) -> Array:
        """Return the numbers of the keyframes since the run last began to explore."""
        return np.flatnonzero([each.segment == self._segments - 1 for each in self._atlas.keyframes])

    def _follow(self, prior: Belief) -> Found | None:
        return follow(self._atlas, self._verifier, prior, self._gaps(prior))

    def _search(self, view: Keyframe, prior: Belief | None, followed: bool) -> Found | None:
        """Return a match that needs no belief, once two views in a row agree on it."""
        atlas, pieces = self._atlas, self._atlas.graph.pieces
        before, self._waiting = self._waiting, None
        if before is not None:
            expected = before.moved(view)
            found = follow(atlas, self._verifier, expected, gaps_to(atlas, expected))
            if found is not None:
                misfit = between(
                    expected.pose(atlas.graph.poses), Belief.of(found[1], found[0]).pose(atlas.graph.poses)
                )
                if view_change(misfit, view.median_inverse_depth) < _AGREEMENT:
                    return found
        allowed = np.ones(len(pieces), bool) if prior is None else pieces != pieces[prior.anchor]
        if prior is not None and not self._exploring and self._misses >= _MISSES:
            allowed[:] = True
        if not self._extends or (followed and not self._exploring):
            allowed &= atlas.placed() & (not followed or self.localization is None)
        if allowed.any() and (found := search(atlas, self._verifier, view, allowed, self._hint_at(view))):
            if prior is None or not self._is_elsewhere(prior, found) or self._gaps(prior).min() < _NEW_PLACE:
                self._waiting = Belief.of(found[1], found[0])
        return None

    def _hint_at(self, view: Keyframe) -> Hint | None:
        if self._hint is None:
            return None
        hint, pose = self._hint
        if pose is None:
            self._hint = hint, view.world_from_camera
            return hint
        return hint.moved(pose, view.world_from_camera, view.metric and self._atlas.keyframes[0].metric)

    def _is_worth_storing(self, estimate: Estimate, belief: Belief | None, matched: bool, last: bool) -> bool:
        if not self._extends or self._atlas.full:
            return False
        if belief is None:
            return self._waiting is None
        gaps = self._gaps(belief)
        if not self._exploring:
            changed = self._misses >= _MISSES and self._waiting is None and (gaps < _NEW_PLACE).sum() < _CROWD
            return bool(gaps.min() > _NEW_PLACE or changed)
        due = last or bool(self._closing.detector.waiting) or has_moved_on(self._atlas.keyframes[-1], estimate)
        return due and (not matched or bool(gaps.min() > _NEW_PLACE))

    def _store(
        self, view: Keyframe, prior: Belief | None, belief: Belief | None, measured: Belief | None, last: bool
    ) -> None:
        """Make the view a keyframe, with an edge for the way here and one for its match."""
        atlas, graph, number = self._atlas, self._atlas.graph, len(self._atlas.keyframes)
        link = prior if prior and (self._exploring or (measured and not self._joined(prior, measured))) else belief
        if link is None:
            belief = link = self._begin_piece(view)
        else:
            graph.extend(link.anchor_from_view, link.variances, link.anchor)
        assert belief is not None
        if self._exploring:
            view.travelled = atlas.keyframes[-1].travelled + float(
                view_change(link.anchor_from_view, view.median_inverse_depth)
            )
        self._segments += not self._exploring
        view.segment, self._exploring = self._segments - 1, True
        scores = atlas.attach(view)
        self._belief, self.revision = belief.anchored(number), self.revision + 1
        if measured is not None:
            if link is prior:
                self._tie(link.anchored(number), measured)
            graph.poses[-1] = belief.pose(graph.poses)
            self._closing.relax()
        elif match := self._closing.close(scores * (graph.pieces[:-1] == graph.pieces[-1]), last=last):
            self._belief = Belief.of(match, number).anchored(number)

    def _begin_piece(self, view: Keyframe) -> Belief:
        """Add a node that nothing ties to the map. In the run that began that, the odometry still says roughly where."""
        known, covariance = self.localization, np.zeros((7, 7))
        if known is not None:
            covariance = np.diag([view.median_inverse_depth**-2] * 3 + [0.25] * 4)
        self._atlas.graph.begin_piece((known.correction.similarity if known else np.eye(4)) @ view.world_from_camera)
        return Belief(view, len(self._atlas.keyframes), np.eye(4), np.zeros(7), covariance)

    def _tie(self, prior: Belief, measured: Belief) -> None:
        """Add a loop between the keyframes from which two beliefs about one view are held."""
        if prior.anchor != measured.anchor:
            back = np.linalg.inv(prior.anchor_from_view)
            variances = measured.variances + prior.variances
            self._closing.add_loop(measured.anchor, prior.anchor, measured.anchor_from_view @ back, variances)
            self.revision += 1

    def _stop_exploring(self) -> None:
        """Back in known places, drop the new keyframes that turn out to lie where the map had enough."""
        if not self._exploring:
            return
        self._exploring = False
        self._closing.relax()
        atlas, graph, own = self._atlas, self._atlas.graph, self._segment()
        others = np.setdiff1d(np.flatnonzero(graph.pieces == graph.pieces[-1]), own)
        heirs = np.arange(len(graph.poses))
        for number in own if len(others) else ():
            motions = between(graph.poses[number], graph.poses[others])
            gaps = view_change(motions, atlas.keyframes[number].median_inverse_depth)
            if (gaps < _NEW_PLACE).sum() >= _CROWD:
                heirs[number] = others[gaps.argmin()]
        kept = heirs == np.arange(len(heirs))
        if kept.all():
            return
        assert self._belief is not None
        motions, heirs, anchor = (
            between(graph.poses[heirs], graph.poses),
            (np.cumsum(kept) - 1)[heirs],
            self._belief.anchor,
        )
        self._trail.hand_over(heirs, motions)
        self._belief = replace(
            self._belief, anchor=int(heirs[anchor]), anchor_from_view=motions[anchor] @ self._belief.anchor_from_view
        )
        self._waiting = None
        atlas.remove(np.flatnonzero(~kept))

    def _announce(self, estimate: Estimate) -> None:
        atlas, belief = self._atlas, self._belief
        if belief is None:
            return
        self._trail.add(belief, estimate.resets)
        if atlas.keyframes[atlas.graph.pieces[belief.anchor]].run:
            self.localization = None
            return
        pose, down = belief.pose(atlas.graph.poses), belief.view.down
        # The odometry refines gravity as it goes. Until the first loop, the map is its world.
        if down.any() and not (atlas.down.any() and (self._run or self.loop_count)):
            atlas.down = rigid(pose)[:3, :3] @ down
        resets = estimate.resets if self._run else None
        self.localization, self._hint = Localization.of(belief, levelled(pose, down, atlas.down), resets), None
