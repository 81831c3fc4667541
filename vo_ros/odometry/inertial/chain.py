"""The newest poses as a chain of inertial factors, with a marginalisation prior for all that went before.

A node is a keyframe, or a frame that moves with the keyframes around it. Keyframes alone come too seldom: a hovering
drone makes none, while its biases and velocity go on changing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert
from vo_ros.odometry.inertial.noise import ImuNoise
from vo_ros.odometry.inertial.preintegration import Preintegrated, preintegrate
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.window.inertial_factor import BIASES, MOUNT, OFFSET, SCALE, SHARED, TILT, Shared, inertial_terms
from vo_ros.odometry.window.marginal_prior import MarginalPrior, eliminate
from vo_ros.odometry.window.pose_factor import PoseFactor

#: How far the map's rotation creeps against gravity, and the clocks and the mount wander, for each root of a second.
_TILT_WALK, _OFFSET_WALK, _MOUNT_WALK = 5e-4, 1e-4, 2e-5
#: The width of the Cauchy loss on a link, as a sum of its nine squared residuals.
_CAUCHY = 50.0
#: A step in the logarithm of the scale beyond this comes of readings that make no sense.
_WILDEST_STEP = 3.0
#: A slower turn than this, in rad/s, is the gyroscope's noise, and says nothing of the time offset.
_LEAST_RATE = 0.02


@dataclass(eq=False)
class Node:
    """A frame's pose, for the IMU."""

    #: Of the image, as `Samples` counts.
    time_s: float
    camera_from_world: Array
    #: (2,) of its position and rotation, along any one axis.
    variances: Array
    #: The number of its keyframe. Between two keyframes it is a fraction, and the node moves with both.
    keyframe: float
    #: The variance by which the logarithm of the map's scale has drifted so far.
    scale_drift: float = 0.0
    #: Its links meet at `time_s` plus this, which was the time offset when it joined the chain.
    offset_s: float = 0.0

    @property
    def position(self) -> Array:
        """(3,) in the world."""
        return -self.camera_from_world[:3, 3] @ self.camera_from_world[:3, :3]


def window_shares(nodes: list[Node], count: int, newest: int) -> Array:
    """Return by how much (N, K) each node moves with each of a window's keyframes, the last of which is `newest`."""
    numbers = np.array([node.keyframe for node in nodes])[:, None]
    return np.maximum(1 - np.abs(numbers - np.arange(newest + 1 - count, newest + 1)), 0)


@dataclass(frozen=True, eq=False)
class _Link:
    motion: Preintegrated
    sqrt_information: Array
    #: (2, 3) the gyroscope's readings at its ends.
    rates: Array


class Chain:
    """Its unknowns are the nodes' velocities and then `Shared`. The prior is on the first velocity and `Shared`.

    A step in the scale multiplies the velocities too. What a steady speed leaves unknown is then one fixed direction,
    so the prior cannot gain false knowledge of it from having been linearised at other velocities.
    """

    def __init__(
        self, first: Node, velocity: Array, shared: Shared, sigmas: Array, samples: Samples, noise: ImuNoise
    ) -> None:
        """`sigmas` (16,) are those of the first velocity and of the shared unknowns."""
        self.nodes, self.velocities = [replace(first, offset_s=shared.time_offset_s)], velocity[None]
        self.shared, self._prior = shared, MarginalPrior.around_estimate(sigmas)
        #: (16, 16) of the newest velocity and the shared unknowns, and each link's squared miss, at the last solve.
        self.covariance, self.misses = np.diag(sigmas**2), np.zeros(0)
        self._samples, self._noise = samples, noise
        self._links: list[_Link] = []
        self._weights = np.zeros(0)

    @property
    def scale_variance(self) -> float:
        """That of the logarithm of the map's scale."""
        return float(self.covariance[3 + SCALE, 3 + SCALE])

    def append(self, node: Node, variances: "Array | None" = None) -> None:
        """Add a node. `variances` (2,) replace the two poses' own, where vision did not see the way between them."""
        last, node = self.nodes[-1], replace(node, offset_s=self.shared.time_offset_s)
        node.offset_s = max(node.offset_s, last.offset_s - (node.time_s - last.time_s) / 2)
        span = self._samples.between(last.time_s + last.offset_s, node.time_s + node.offset_s)
        motion, step = preintegrate(span, self.shared.biases), node.position - last.position
        variances = last.variances + node.variances if variances is None else variances
        root = self._noise.sqrt_information(span, float(np.linalg.norm(step)), variances)
        felt = last.camera_from_world[:3, :3].T @ self.shared.camera_from_imu[:3, :3] @ motion.gains[0]
        gained = felt + self.shared.gravity * motion.seconds if span.missing_s < motion.seconds / 2 else 0
        self.nodes.append(node)
        self._links.append(_Link(motion, root, span.readings[[0, -1], :3]))
        self.velocities = np.vstack([self.velocities, self.velocities[-1] + gained])

    def pose_factor(self, poses: Array, newest: int) -> PoseFactor:
        """Return what the chain says of the window's poses (K, 4, 4), the last of which is keyframe `newest`."""
        jacobian, by_poses, residuals = self._linearize(len(self._links))
        carry = (
            adjoint(self._poses()[:, None] @ invert(poses))
            * window_shares(self.nodes, len(poses), newest)[..., None, None]
        )
        whole = np.hstack([jacobian, by_poses @ carry.swapaxes(1, 2).reshape(6 * len(self.nodes), -1)])
        information, gradient = self._with_prior(whole, residuals, len(self.nodes))
        return PoseFactor(poses, *eliminate(information, gradient, jacobian.shape[1]))

    def solve(self) -> float:
        """Take a Gauss-Newton step with the poses held, and return its squared length in standard deviations."""
        jacobian, _, residuals = self._linearize(len(self._links))
        information, gradient = self._with_prior(jacobian, residuals, len(self.nodes))
        factor, step, failed = lapack.dposv(information, -gradient)
        if failed or not abs(step[SCALE - SHARED]) < _WILDEST_STEP:
            self.misses = np.full(len(self._links), np.inf)
            return 0.0
        root = np.linalg.inv(np.triu(factor[-3 - SHARED :, -3 - SHARED :]))
        self.covariance, self.velocities = root @ root.T, self.velocities + step[:-SHARED].reshape(-1, 3)
        self.velocities *= np.exp(step[SCALE - SHARED])
        self.shared = self.shared.moved(step[-SHARED:])
        self._prior = self._prior.after(np.concatenate([step[:3], step[-SHARED:]]))
        self.misses = np.square(residuals + jacobian @ step).reshape(-1, 9).sum(1) / self._weights**2
        return float(-gradient @ step)

    def shorten(self, length: int) -> None:
        """Marginalise the oldest nodes, with their poses as they are now, until no more than a number are left."""
        while len(self.nodes) > length:
            jacobian, _, residuals = self._linearize(1)
            prior = MarginalPrior(*eliminate(*self._with_prior(jacobian, residuals, 2), 3))
            gone, seconds = self.nodes.pop(0), self._links.pop(0).motion.seconds
            walks = np.zeros(SHARED)
            walks[BIASES] = np.repeat(self._noise.walk, 3)
            walks[TILT], walks[OFFSET], walks[MOUNT] = _TILT_WALK, _OFFSET_WALK, _MOUNT_WALK
            variances = walks**2 * seconds
            variances[SCALE] = max(self.nodes[0].scale_drift - gone.scale_drift, 0.0)
            self.velocities = self.velocities[1:]
            self._prior = self._loosened(prior, variances)

    def forget_scale(self, sigma: float) -> None:
        """Begin anew at the newest node, in a map whose scale is a guess."""
        self.shorten(1)
        self._prior = self._loosened(self._prior, sigma**2 * (np.arange(SHARED) == SCALE))
        self.covariance[3 + SCALE, 3 + SCALE] += sigma**2

    def note_rescaled(self, factor: float) -> None:
        """Take it that the nodes' positions have been multiplied by a factor."""
        self.shared = replace(self.shared, log_scale=self.shared.log_scale - np.log(factor))

    def _loosened(self, prior: MarginalPrior, variances: Array) -> MarginalPrior:
        """Let the shared unknowns walk by variances (13,), while the first velocity stays what it is in metres."""
        spread = np.vstack([np.zeros((3, SHARED)), np.eye(SHARED)])
        spread[:3, SCALE] = -self.velocities[0]
        return prior.loosened(spread * variances @ spread.T)

    def _poses(self) -> Array:
        return np.array([node.camera_from_world for node in self.nodes])

    def _linearize(self, count: int) -> tuple[Array, Array, Array]:
        """Return the first links' whitened derivatives by the unknowns and by the nodes' poses, and residuals."""
        links, rows = self._links[:count], np.arange(count)
        rates = np.array([links[0].rates[0], *(link.rates[1] for link in links)]) - self.shared.biases[:3]
        rates *= np.abs(rates).max(1, keepdims=True) > _LEAST_RATE
        offsets = np.array([node.offset_s for node in self.nodes[: count + 1]])
        motions = [link.motion for link in links]
        terms = inertial_terms(
            motions, self._poses()[: count + 1], self.velocities[: count + 1], rates, offsets, self.shared
        )
        roots = np.einsum("fij,kl->fikjl", np.array([link.sqrt_information for link in links]), np.eye(3)).reshape(
            -1, 9, 9
        )
        residuals = (roots @ terms.residuals[:, :, None])[:, :, 0]
        self._weights = (1 + np.square(residuals).sum(1) / _CAUCHY) ** -0.5
        roots *= self._weights[:, None, None]
        by_velocities, by_poses = np.zeros((count, 9, count + 1, 3)), np.zeros((count, 9, count + 1, 6))
        for end in (0, 1):
            by_velocities[rows, :, rows + end] = roots @ terms.by_velocities[:, end]
            by_poses[rows, :, rows + end] = roots @ terms.by_poses[:, end]
        by_shared = (roots @ terms.by_shared).reshape(9 * count, -1)
        by_shared[:, SCALE] += by_velocities.reshape(9 * count, -1) @ self.velocities[: count + 1].ravel()
        jacobian = np.hstack([by_velocities.reshape(9 * count, -1), by_shared])
        return jacobian, by_poses.reshape(9 * count, -1), (residuals * self._weights[:, None]).ravel()

    def _with_prior(self, jacobian: Array, residuals: Array, nodes: int) -> tuple[Array, Array]:
        information, gradient = jacobian.T @ jacobian, residuals @ jacobian
        places = np.concatenate([np.arange(3), 3 * nodes + np.arange(SHARED)])
        information[np.ix_(places, places)] += self._prior.information
        gradient[places] += self._prior.gradient
        return information, gradient
