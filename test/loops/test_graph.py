import numpy as np
import pytest
from geometry.scenes import derivative
from numpy.testing import assert_allclose

from vo_ros.loops.graph import PoseGraph, Priors
from vo_ros.loops.similarity import between, from_step, rigid

LAP, NODES = 100, 160
SIGMAS = np.array([0.01] * 3 + [0.001] * 3 + [0.003])
STEP = from_step(np.array([0, 0, 1, 0, 2 * np.pi / LAP, 0, 0]))
GROUND_TRUTH = np.stack([np.linalg.matrix_power(STEP, node) for node in range(NODES)])
both_groups = pytest.mark.parametrize("with_scale", [False, True])


def drifting_laps(with_scale, loops=range(0, 60, 10)):
    """Return a graph of noisy and biased odometry round a circle, with exact loops that are not yet optimised."""
    graph, rng = PoseGraph(with_scale), np.random.default_rng(0)
    graph.begin_piece(np.eye(4))
    for _ in range(1, NODES):
        graph.extend(STEP @ from_step(SIGMAS * (rng.normal(size=7) + 0.7) * ([1] * 6 + [with_scale])), SIGMAS**2)
    for old in loops:
        graph.add_loop(old, old + LAP, np.eye(4), SIGMAS**2)
    return graph


def error(graph):
    return np.linalg.norm(graph.poses[:, :3, 3] - GROUND_TRUTH[:, :3, 3], axis=1).max()


@both_groups
def test_the_edges_jacobians_match_finite_differences(with_scale):
    graph, size = drifting_laps(with_scale, [5]), 6 + with_scale
    poses, jacobians = graph.poses.copy(), graph._linearize()[1][-1]
    for end, node in enumerate((5, 5 + LAP)):

        def residual(nudge, node=node):
            graph.poses = poses.copy()
            graph.poses[node] = poses[node] @ from_step(np.r_[nudge, 0][:7])
            return graph._linearize()[0][-1]

        assert_allclose(jacobians[end], derivative(residual, size), atol=1e-4)


@both_groups
def test_loops_take_out_most_of_the_drift(with_scale):
    graph = drifting_laps(with_scale)
    before = error(graph)
    assert graph.optimise() == 0
    assert error(graph) < before / 2
    assert_allclose(graph.poses[LAP : LAP + 51 : 10], graph.poses[:51:10], atol=0.05)
    assert_allclose(graph.poses[0], np.eye(4))


@both_groups
@pytest.mark.parametrize("true_loops", [[], [10], range(0, 60, 10)])
@pytest.mark.parametrize("ends", [(20, 70), (3, 150), (80, 90)])
def test_one_false_edge_does_not_bend_the_result(with_scale, true_loops, ends):
    clean, spoilt = drifting_laps(with_scale, true_loops), drifting_laps(with_scale, true_loops)
    spoilt.add_loop(*ends, np.eye(4), SIGMAS**2)
    assert (clean.optimise(), spoilt.optimise()) == (0, 1)
    assert_allclose(spoilt.poses, clean.poses, atol=1e-9)


@both_groups
@pytest.mark.parametrize("first", [False, True])
def test_a_false_edge_that_drift_could_explain_is_outvoted(with_scale, first):
    clean, spoilt = drifting_laps(with_scale), drifting_laps(with_scale)
    false = 25, 125, from_step(np.array([0, 0, 0.8, 0, 0, 0, 0])), SIGMAS**2
    assert spoilt.surprise(*false) < 6
    if not first:
        spoilt.optimise()
    spoilt.add_loop(*false)
    assert (clean.optimise(), spoilt.optimise()) == (0, 1)
    assert_allclose(spoilt.poses, clean.poses, atol=0.01)


@both_groups
def test_gravity_keeps_the_nodes_level_while_a_loop_takes_out_a_drift_in_height(with_scale):
    tilts = []
    for down in (np.zeros(3), np.array([0.0, 1, 0])):
        graph = PoseGraph(with_scale)
        graph.begin_piece(np.eye(4))
        for _ in range(LAP):
            graph.extend(STEP @ from_step(np.array([0, 0.005, 0, 0, 0, 0, 0])), SIGMAS**2 * ([1] * 3 + [10] * 3 + [1]))
        graph.add_loop(0, LAP, np.eye(4), SIGMAS**2)
        assert graph.optimise(Priors(np.zeros(LAP + 1), np.tile(down, (LAP + 1, 1)), down)) == 0
        assert abs(graph.poses[-1, 1, 3]) < 0.02
        tilts.append(np.linalg.norm(rigid(graph.poses)[:, 1, [0, 2]], axis=1).mean())
    assert tilts[1] < 0.7 * tilts[0]


def test_a_map_near_metres_does_not_inherit_its_first_nodes_error_of_scale():
    lengths = []
    for near_metres in (False, True):
        graph = PoseGraph(True)
        graph.begin_piece(np.eye(4))
        for _ in range(LAP):
            graph.extend(STEP, SIGMAS**2)
        # The loop finds the first node's unit to be a tenth longer than the last one's.
        graph.add_loop(0, LAP, from_step(np.array([0, 0, 0, 0, 0, 0, -0.1])), SIGMAS**2)
        priors = Priors(np.full(LAP + 1, near_metres / 0.03**2), np.zeros((LAP + 1, 3)), np.zeros(3))
        assert graph.optimise(priors) == 0
        assert_allclose(rigid(graph.poses[0]), np.eye(4), atol=1e-12)
        lengths.append(np.linalg.norm(np.diff(graph.poses[:, :3, 3], axis=0), axis=1).mean())
    assert lengths == pytest.approx([0.95, 1], abs=0.01)


@pytest.mark.parametrize("pieces", [[(0, 1), (1, 2)], [(1, 2), (0, 2)], [(0, 2), (1, 2)]])
def test_pieces_join_in_the_first_ones_frame_whatever_their_pose_and_scale(pieces):
    graph, rng = PoseGraph(True), np.random.default_rng(0)
    for piece in range(3):
        graph.begin_piece(from_step(rng.normal(size=7) * piece))
        graph.extend(STEP, SIGMAS**2)
    for old, new in pieces:
        graph.add_loop(2 * old, 2 * new + 1, GROUND_TRUTH[2 * (new - old) + 1], SIGMAS**2)
    assert not graph.pieces.any()
    assert_allclose(graph.poses, GROUND_TRUTH[:6], atol=1e-9)


@pytest.mark.parametrize("gone", [np.arange(1, 130, 2), np.arange(15), np.arange(100, 115)])
def test_removed_nodes_hand_on_their_edges(gone):
    thinned, whole = drifting_laps(True, [11, 31, 50]), drifting_laps(True, [11, 31, 50])
    thinned.remove(gone)
    assert thinned.edges["loop"].sum() == 3
    assert not thinned.pieces.any()
    assert (thinned.optimise(), whole.optimise()) == (0, 0)
    kept = np.delete(whole.poses, gone, axis=0)
    assert_allclose(between(thinned.poses[0], thinned.poses), between(kept[0], kept), atol=0.5)


def test_loops_never_outnumber_the_nodes_after_a_removal():
    graph = drifting_laps(False, [])
    for old in range(20):
        for new in range(140, 160):
            graph.add_loop(old, new, between(GROUND_TRUTH[old], GROUND_TRUTH[new]), SIGMAS**2)
    graph.remove(np.array([70]))
    assert graph.edges["loop"].sum() == NODES - 1


@both_groups
def test_thinning_between_the_loops_ends_leaves_the_result_as_it_was(with_scale):
    thinned, whole = drifting_laps(with_scale, [0, 32]), drifting_laps(with_scale, [0, 32])
    gone = np.flatnonzero(np.arange(NODES) % 4)
    thinned.remove(gone)
    assert (thinned.optimise(), whole.optimise()) == (0, 0)
    assert_allclose(thinned.poses, whole.poses[::4], atol=0.02)
