"""The five-point essential matrix solver, by the action matrix of Stewenius, Engels and Nister."""

from itertools import combinations_with_replacement, product

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import homogeneous, outer_rows, solve_each

# E is x X + y Y + z Z + W over a null space. A monomial is a sorted triple of factors 0 to 3, which stand for
# x, y, z and 1. The ten cubic ones come first, and the last four are x, y, z and 1.
_MONOMIALS = sorted(combinations_with_replacement(range(4), 3), key=lambda factors: factors.count(3))
_COLLECT = np.array([[tuple(sorted(term)) == m for term in product(range(4), repeat=3)] for m in _MONOMIALS], float)
_TIMES_X = [_MONOMIALS.index((0, *factors[:2])) for factors in _MONOMIALS[10:]]


def five_point(first: Array, second: Array) -> Array:
    """Return all essential matrices (M, 3, 3) of samples (B, 5, 2) of normalised points: up to ten for each."""
    rows = np.nan_to_num(outer_rows(homogeneous(second), homogeneous(first)), posinf=0.0, neginf=0.0)
    basis = np.linalg.svd(rows)[2][:, 5:]
    constraints = _constraints(basis.reshape(-1, 4, 3, 3))
    cubic_from_lower = -solve_each(constraints[..., :10], constraints[..., 10:])
    solved = np.isfinite(cubic_from_lower).all((1, 2))
    basis, cubic_from_lower = basis[solved], cubic_from_lower[solved]
    all_from_lower = np.concatenate([cubic_from_lower, np.broadcast_to(np.eye(10), cubic_from_lower.shape)], axis=1)
    # At a solution, the lower monomials form an eigenvector of multiplication by x.
    values, vectors = np.linalg.eig(all_from_lower[:, _TIMES_X])
    essentials = (vectors[:, 6:].real.swapaxes(1, 2) @ basis)[values.imag == 0]
    return (essentials / np.linalg.norm(essentials, axis=1, keepdims=True)).reshape(-1, 3, 3)


def _constraints(basis: Array) -> Array:
    """Return the coefficients (B, 10, 20) of det E = 0 and 2 E E' E = trace(E E') E, for a basis (B, 4, 3, 3)."""
    pairs = basis[:, :, None] @ basis[:, None].swapaxes(-1, -2)
    pairs = 2 * pairs - np.trace(pairs, axis1=-2, axis2=-1)[..., None, None] * np.eye(3)
    triples = (pairs[:, :, :, None] @ basis[:, None, None]).reshape(-1, 64, 9)
    crosses = np.cross(basis[:, :, None, 0], basis[:, None, :, 1]).reshape(-1, 16, 3)
    determinants = (crosses @ basis[:, :, 2].swapaxes(1, 2)).reshape(-1, 64, 1)
    return (_COLLECT @ np.concatenate([triples, determinants], axis=2)).swapaxes(1, 2)
