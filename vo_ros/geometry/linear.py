"""The linear algebra that the multi-view solvers share. Every function also takes a stack."""

import numpy as np

from vo_ros.arrays import Array


def homogeneous(points: Array) -> Array:
    """Append a one to each point (..., D)."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def unit(vectors: Array) -> Array:
    """Scale vectors (..., D) to length one. Zero stays zero."""
    return vectors / np.sqrt(np.maximum((vectors * vectors).sum(-1, keepdims=True), 1e-300))


def condition(points: Array) -> tuple[Array, Array]:
    """Centre points (..., N, D) and give each axis unit spread on average, as Hartley's normalisation does.

    Returns the homogeneous points (..., N, D + 1) and the matrix (..., D + 1, D + 1) that made them.
    """
    size = points.shape[-1]
    centre = points.mean(-2, keepdims=True)
    centred = points - centre
    gain = 1 / np.sqrt(np.maximum((centred * centred).mean((-2, -1), keepdims=True), 1e-24))
    matrix = np.eye(size + 1) * gain
    matrix[..., :size, size] = -(gain * centre)[..., 0, :]
    matrix[..., size, size] = 1
    return homogeneous(centred * gain), matrix


def outer_rows(left: Array, right: Array) -> Array:
    """Return the flattened outer products (..., A * B) of vectors (..., A) and (..., B)."""
    product = left[..., :, None] * right[..., None, :]
    return product.reshape(*product.shape[:-2], left.shape[-1] * right.shape[-1])


def null_space(rows: Array, size: int = 1) -> Array:
    """Return the orthonormal vectors (..., size, D) that rows (..., N, D) shrink most, the best one first."""
    normal = np.nan_to_num(rows.swapaxes(-1, -2) @ rows, nan=0.0, posinf=0.0, neginf=0.0)
    return np.linalg.eigh(normal)[1][..., :size].swapaxes(-1, -2)


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve systems (..., D, D) for (..., D, K). A singular one gives NaN instead of failing the whole stack."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        regular = (np.abs(np.linalg.det(matrices)) > 0)[..., None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, matrices, np.eye(right.shape[-2])), right), np.nan)


def finite(matrices: Array) -> Array:
    """Keep the matrices of a stack (M, A, B) that hold no NaN or infinity."""
    return matrices[np.isfinite(matrices).all((1, 2))]


def fit_projection(source: Array, target: Array) -> Array:
    """Return the matrix (..., 3, D + 1) that projects points (..., N, D) to (..., N, 2), by the normalised DLT.

    Its scale is arbitrary, and its sign puts the points' centre in front.
    """
    (source, from_source), (target, from_target) = condition(source), condition(target)
    size = source.shape[-1]
    rows = np.zeros((*source.shape[:-1], 2, 3 * size))
    rows[..., 0, :size] = rows[..., 1, size : 2 * size] = source
    rows[..., 2 * size :] = -target[..., :2, None] * source[..., None, :]
    matrix = null_space(rows.reshape(*source.shape[:-2], -1, 3 * size)).reshape(*source.shape[:-2], 3, size)
    return solve_each(from_target, matrix @ from_source) * np.sign(matrix[..., 2:, -1:])


def squared_projection_errors(matrices: Array, source: Array, target: Array) -> Array:
    """Return the squared distances (M, N) from target (N, 2) to source (N, D) projected by matrices (M, 3, D).

    They are infinite for points behind the camera.
    """
    x, y, z = (matrices.reshape(-1, source.shape[1]) @ source.T).reshape(len(matrices), 3, -1).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        return np.where(z > 0, (x / z - target[:, 0]) ** 2 + (y / z - target[:, 1]) ** 2, np.inf)
