"""The array type, and small tools for arrays that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def read_only(array: Array) -> Array:
    """Return a copy that cannot be changed in place."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def orthonormalized(orbitals: Array, weights: Array | float = 1.0) -> Array:
    """Return a whole orthonormal set that begins with the one nearest to `orbitals`.

    Those with more weight move less.
    """
    left, _, right = np.linalg.svd(orbitals * weights)
    return np.hstack([left[:, : len(right)] @ right, left[:, len(right) :]])


def inverse_root(matrix: Array, floor: float) -> Array:
    """Return R with R' R the inverse of a positive matrix, or of each in a stack.

    Eigenvalues count as no less than `floor` times the largest.
    """
    values, vectors = np.linalg.eigh(matrix)
    vectors /= np.sqrt(np.maximum(values, floor * values[..., -1:] + 1e-12))[..., None, :]
    return vectors.mT
