"""The normal equations to which every factor adds, and their solution by the Schur complement."""

import numpy as np
from scipy.linalg import lapack

from vo_ros.arrays import Array


class NormalEquations:
    """The blocks of J'J and J'r, for N points' states and some shared unknowns, which begin with the poses' twists."""

    def __init__(self, shared: int, states: Array, state_gradient: Array) -> None:
        """The states' blocks (3, 3, N) and (3, N) begin with what is known from elsewhere."""
        self.states, self.state_gradient = states, state_gradient
        self.shared, self.shared_gradient = np.zeros((shared, shared)), np.zeros(shared)
        self.cross = np.zeros((shared, *state_gradient.shape))

    def reduce(self, damping: float) -> tuple[Array, Array, Array, Array, Array]:
        """Eliminate the states. Returns the Schur complement, its gradient, and what `solve` needs to go back."""
        root = _inverse_root(self.states * (1 + damping * np.eye(3)[:, :, None]) + 1e-6 * np.eye(3)[:, :, None])
        gradient = np.einsum("ijn,jn->in", root, self.state_gradient)
        reduced = np.einsum("ijn,pjn->pin", root, self.cross).reshape(len(self.cross), gradient.size)
        schur = self.shared + np.diag(damping * self.shared.diagonal() + 1e-6) - reduced @ reduced.T
        return schur, self.shared_gradient - reduced @ gradient.ravel(), root, reduced, gradient

    def solve(self, damping: float) -> tuple[Array, Array, Array]:
        """Return the shared steps, the states' steps (3, N), and their blocks' inverse roots."""
        schur, shared_gradient, root, reduced, gradient = self.reduce(damping)
        steps = np.zeros(len(schur))
        if len(schur):
            _, solved, failed = lapack.dposv(schur, -shared_gradient)
            steps = steps if failed else solved
        gradient += (steps @ reduced).reshape(gradient.shape)
        return steps, -np.einsum("ijn,in->jn", root, gradient), root


def _inverse_root(matrices: Array) -> Array:
    """Return the inverse of the lower Cholesky factor of symmetric matrices (3, 3, N)."""
    root = np.zeros_like(matrices)
    root[0, 0] = matrices[0, 0] ** -0.5
    l10, l20 = matrices[1:, 0] * root[0, 0]
    root[1, 1] = np.maximum(matrices[1, 1] - l10 * l10, 1e-12) ** -0.5
    l21 = (matrices[2, 1] - l20 * l10) * root[1, 1]
    root[2, 2] = np.maximum(matrices[2, 2] - l20 * l20 - l21 * l21, 1e-12) ** -0.5
    root[1, 0] = -l10 * root[0, 0] * root[1, 1]
    root[2, 1] = -l21 * root[1, 1] * root[2, 2]
    root[2, 0] = -(l20 * root[0, 0] + l21 * root[1, 0]) * root[2, 2]
    return root
