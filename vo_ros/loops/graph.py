"""A sparse pose graph over SE(3) or Sim(3) that throws out the loops which the rest of it contradicts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import hat
from vo_ros.loops.similarity import between, from_step, rigid, scale_of, step_adjoint, step_jacobian, to_step

#: `motion` is `old_from_new`, and each edge also has the `covariance` of a step on its right. `settled` edges have been
#: optimised. `span` counts the edges that thinning has merged into one.
_EDGE = [("old", "i4"), ("new", "i4"), ("motion", "f8", (4, 4)), ("loop", "?"), ("settled", "?"), ("span", "i4")]
#: The largest `surprise` that drift can explain, in sigmas.
PLAUSIBLE = 6.0
#: Odometry is biased as well as noisy: over more than this many edges, its error grows in proportion to their number.
_UNBIASED_EDGES = 10
#: A loop's pull fades beyond this squared error in sigmas, as in dynamic covariance scaling.
_LOSS_WIDTH = 50.0
#: How well an IMU knows a node's roll and pitch, in radians. Neighbours share its bias, so each counts for little.
_TILT_SIGMA = 0.01
_ROUNDS = 20
_CONVERGED = 1.0  # a step's squared length in sigmas


@dataclass(frozen=True, eq=False)
class Priors:
    """What is known of each node apart from its edges."""

    #: (K,) 1 / variance of the logarithm of a node's unit of length in the map's, which is 0 if that is free.
    scale_information: Array
    #: (K, 3) the direction of gravity in each node's frame, and (3,) in the map's. Zeros are unknown.
    downs: Array
    map_down: Array


def edge_type(size: int) -> "np.dtype[np.void]":
    """Return the type of the edges of a graph whose steps have 6 or 7 numbers."""
    return np.dtype([*_EDGE, ("covariance", "f8", (size, size))], align=True)


class PoseGraph:
    """Nodes in order of time. Those that edges connect form a piece, whose first node stays where it is."""

    def __init__(self, with_scale: bool) -> None:
        #: (K, 4, 4) `map_from_camera`. With scale, these are similarities from each node's own unit of length.
        self.poses = np.zeros((0, 4, 4))
        #: (K,) the first node of each node's piece.
        self.pieces = np.zeros(0, int)
        self._size = 7 if with_scale else 6
        self.edges = np.zeros(0, edge_type(self._size))

    def restore(self, poses: Array, edges: Array) -> None:
        """Become a copy of a graph."""
        self.poses, self.edges = poses.copy(), edges.copy()
        self._find_pieces()

    def begin_piece(self, map_from_camera: Array) -> None:
        """Add a node that nothing ties to the others."""
        self.pieces = np.append(self.pieces, len(self.poses))
        self.poses = np.concatenate([self.poses, map_from_camera[None]])

    def extend(self, last_from_new: Array, variances: Array, last: int = -1) -> None:
        """Add a node by odometry from another, by default the newest."""
        self._append(last % len(self.poses), len(self.poses), last_from_new, variances, loop=False)
        self.pieces = np.append(self.pieces, self.pieces[last])
        self.poses = np.concatenate([self.poses, self.poses[[last]] @ last_from_new])

    def add_loop(self, old: int, new: int, old_from_new: Array, variances: Array) -> None:
        """Add an edge for `optimise` to weigh. Between two pieces, it moves the later one into the earlier at once."""
        self._append(old, new, old_from_new, variances, loop=True)
        kept, joined = sorted(self.pieces[[old, new]])
        if kept != joined:
            move = self.poses[old] @ old_from_new @ np.linalg.inv(self.poses[new])
            members = self.pieces == joined
            self.poses[members] = (move if members[new] else np.linalg.inv(move)) @ self.poses[members]
            self.pieces[members], self.edges["settled"][-1] = kept, True

    def misfit(self, old: int, new: int, old_from_new: Array) -> Array:
        """Return the step (7,) from a measured motion to the graph's."""
        return to_step(between(self.poses[old] @ old_from_new, self.poses[new]))

    def surprise(self, old: int, new: int, old_from_new: Array, variances: Array) -> float:
        """Return a loop's misfit in sigmas of the drift along the surest way between its ends, or 0 without a way."""
        if self.pieces[old] != self.pieces[new]:
            return 0.0
        way = self._way(old, new)
        drift = self._carried(between(self.poses[new], self.poses[way["new"]]), way["covariance"]).sum(0)
        covariance = drift * (1 + way["span"].sum() / _UNBIASED_EDGES) + np.diag(variances[: self._size])
        misfit = self.misfit(old, new, old_from_new)[: self._size]
        return float(np.sqrt(misfit @ np.linalg.solve(covariance, misfit)))

    def optimise(self, priors: Priors | None = None) -> int:
        """Move the nodes by Gauss-Newton. Deletes the loops that are implausible or outvoted, and returns how many."""
        fresh, count = ~self.edges["settled"], len(self.edges)
        strained = np.flatnonzero(fresh & (self._linearize()[2] > PLAUSIBLE**2))
        false = [
            i
            for i, edge in zip(strained, self.edges[strained], strict=True)
            if self.surprise(edge["old"], edge["new"], edge["motion"], edge["covariance"].diagonal()) > PLAUSIBLE
        ]
        self.edges, fresh = np.delete(self.edges, false), np.delete(fresh, false)
        if not self.edges["loop"].any():
            return len(false)
        priors = priors or Priors(np.zeros(len(self.poses)), np.zeros((len(self.poses), 3)), np.zeros(3))
        for _ in range(_ROUNDS):
            residuals, jacobians, errors = self._linearize()
            # Before the graph has bent to a new loop, a large error says nothing against it.
            weights = np.where(self.edges["loop"] & ~fresh, np.minimum(1, 2 * _LOSS_WIDTH / (_LOSS_WIDTH + errors)), 1)
            residuals, jacobians = residuals * weights[:, None], jacobians * weights[:, None, None, None]
            steps, length = self._solve(residuals, jacobians, priors)
            self.poses = self.poses @ from_step(steps)
            if length < _CONVERGED and not (errors[fresh] > _LOSS_WIDTH).any():
                break
            if length < 0.1 * errors.sum():
                fresh[:] = False
        self.edges["settled"] = True
        self.edges = self.edges[weights > 0.1]
        self._find_pieces()
        return count - len(self.edges)

    def remove(self, nodes: Array) -> None:
        """Delete nodes. Each hands its edges to its nearest neighbour by odometry, or loses them if there is none."""
        edges = self.edges
        for node in nodes:
            touching = np.flatnonzero((edges["old"] == node) | (edges["new"] == node))
            chain = touching[~edges["loop"][touching]]
            if not len(chain):
                edges["old"][touching] = edges["new"][touching] = -1
                continue
            surest = chain[edges["covariance"][chain, 3, 3].argmin()]
            link = edges[surest].copy()
            before = link["new"] == node
            heir = link["old" if before else "new"]
            heir_from_node = link["motion"] if before else np.linalg.inv(link["motion"])
            starts, ends = (touching[edges[end][touching] == node] for end in ("old", "new"))
            edges["span"][touching] += link["span"]
            at_node = link["covariance"] if before else self._carried(link["motion"], link["covariance"])
            edges["covariance"][starts] += self._carried(np.linalg.inv(edges["motion"][starts]), at_node)
            edges["covariance"][ends] = self._carried(heir_from_node, edges["covariance"][ends] + at_node)
            edges["old"][starts], edges["motion"][starts] = heir, heir_from_node @ edges["motion"][starts]
            edges["new"][ends], edges["motion"][ends] = heir, edges["motion"][ends] @ np.linalg.inv(heir_from_node)
            edges["old"][surest] = edges["new"][surest] = -1
        kept = np.ones(len(self.poses), bool)
        kept[nodes] = False
        numbers = np.cumsum(kept) - 1
        edges = edges[edges["old"] != edges["new"]]
        edges["old"], edges["new"] = numbers[edges["old"]], numbers[edges["new"]]
        # Of the edges that now join the same two nodes, the first stands for all.
        self.edges = edges[np.sort(np.unique(edges["old"].astype(int) << 32 | edges["new"], return_index=True)[1])]
        self.poses = self.poses[kept]
        # So that edges are bounded like nodes, the oldest loops go once there are more loops than nodes.
        self.edges = np.delete(self.edges, np.flatnonzero(self.edges["loop"])[: -max(len(self.poses), 1)])
        self._find_pieces()

    def _find_pieces(self) -> None:
        labels = connected_components(self._links(self.edges), directed=False)[1]
        self.pieces = np.unique(labels, return_index=True)[1][labels]

    def _append(self, old: int, new: int, motion: Array, variances: Array, loop: bool) -> None:
        edge = old, new, motion, loop, not loop, 1, np.diag(variances[: self._size])
        self.edges = np.concatenate([self.edges, np.array([edge], self.edges.dtype)])

    def _carried(self, a_from_b: Array, covariance: Array) -> Array:
        """Return the covariance in frame a of a step whose covariance in frame b is given."""
        adjoint = step_adjoint(a_from_b)[..., : self._size, : self._size]
        return adjoint @ covariance @ adjoint.swapaxes(-1, -2)

    def _links(self, edges: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((edges["covariance"][:, 3, 3], (edges["old"], edges["new"])), (len(self.poses),) * 2)

    def _way(self, start: int, end: int) -> Array:
        """Return the settled edges of the way between two nodes that has the least variance of rotation."""
        edges = self.edges[self.edges["settled"]]
        previous = dijkstra(self._links(edges), directed=False, indices=start, return_predecessors=True)[1]
        on_way, steps = np.zeros(len(self.poses), bool), previous.tolist()
        while end >= 0:
            on_way[end], end = True, steps[end]
        old, new = edges["old"], edges["new"]
        return edges[on_way[old] & on_way[new] & ((previous[old] == new) | (previous[new] == old))]

    def _linearize(self) -> tuple[Array, Array, Array]:
        """Return whitened residuals (E, D), their derivatives (E, 2, D, D) by each end's step, and squared errors."""
        edges, size = self.edges, self._size
        old_from_new = between(self.poses[edges["old"]], self.poses[edges["new"]])
        misfits = between(edges["motion"], old_from_new)
        steps, sqrt_info = to_step(misfits), np.linalg.inv(np.linalg.cholesky(edges["covariance"]))
        by_new = sqrt_info @ step_jacobian(misfits, steps)[:, :size]
        jacobians = np.stack([-by_new @ step_adjoint(np.linalg.inv(old_from_new)), by_new], axis=1)
        residuals = np.einsum("eij,ej->ei", sqrt_info, steps[:, :size])
        return residuals, jacobians[..., :size], (residuals * residuals).sum(1)

    def _linearize_priors(self, priors: Priors) -> tuple[Array, Array]:
        """Return each node's whitened misfit (K, 4) in gravity and in scale, and its derivative (K, 4, D)."""
        misses, slopes = np.zeros((len(self.poses), 4)), np.zeros((len(self.poses), 4, 7))
        weights = np.linalg.norm(priors.downs, axis=1, keepdims=True) * np.linalg.norm(priors.map_down) / _TILT_SIGMA
        expected = priors.map_down @ rigid(self.poses)[:, :3, :3]
        misses[:, :3], slopes[:, :3, 3:6] = weights * (expected - priors.downs), hat(weights * expected)
        slopes[:, 3, 6] = np.sqrt(priors.scale_information)
        misses[:, 3] = slopes[:, 3, 6] * np.log(scale_of(self.poses))
        return misses, slopes[..., : self._size]

    def _solve(self, residuals: Array, jacobians: Array, priors: Priors) -> tuple[Array, float]:
        """Return each node's step (K, 7), and the squared length of them all in sigmas."""
        count, size = len(self.poses), self._size
        ends = np.stack([self.edges["old"], self.edges["new"]], axis=1)
        fixed = np.repeat((self.pieces == np.arange(count))[:, None], size, axis=1)
        fixed[:, 6:] &= (np.bincount(self.pieces, priors.scale_information, count) == 0)[:, None]
        misses, slopes = self._linearize_priors(priors)
        slopes = slopes * ~fixed[:, None]
        own = slopes.swapaxes(1, 2) @ slopes + (fixed + 1e-12)[:, None] * np.eye(size)
        jacobians = jacobians * ~fixed[ends][:, :, None]
        blocks = jacobians.reshape(-1, size, size), ends.ravel(), 2 * np.arange(len(ends) + 1)
        jacobian = sparse.bsr_matrix(blocks, shape=(residuals.size, count * size))
        hessian = (jacobian.T @ jacobian).tocsc() + sparse.bsr_matrix((own, np.arange(count), np.arange(count + 1)))
        gradient = jacobian.T @ residuals.ravel() + np.einsum("kij,ki->kj", slopes, misses).ravel()
        factors = splu(hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        steps = np.zeros((count, 7))
        steps[:, :size] = -factors.solve(gradient).reshape(count, size)
        return steps, -float(steps[:, :size].ravel() @ gradient)
