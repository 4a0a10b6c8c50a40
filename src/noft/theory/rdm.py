"""Density matrices over the natural orbitals, in PySCF's conventions."""

import numpy as np

from noft.arrays import Array
from noft.theory.functionals import Coefficients


def two_particle(coefficients: Coefficients) -> Array:
    """Return the spin-summed ``dm2[p,q,r,s] = <p+ r+ s q>``, which has N^4 elements."""
    direct, spin, pair = map(coefficients.block, ("direct", "spin", "pair"))
    size = len(direct)
    p, q = np.indices((size, size))
    dm2 = np.zeros((size,) * 4)
    dm2[p, p, q, q] += 4 * direct
    dm2[p, q, q, p] -= 2 * (direct + spin)
    dm2[p, q, p, q] += 2 * pair
    return dm2


def spin_square(coefficients: Coefficients) -> float:
    """Return ``<S^2> = N (4 - N) / 4 - sum_pq dm2[p,q,q,p] / 2``, from the nonzero elements."""
    direct, spin, pair = map(coefficients.block, ("direct", "spin", "pair"))
    electrons = 2 * coefficients.n.sum()
    swapped = -2 * (direct + spin).sum() + 4 * np.trace(direct) + 2 * np.trace(pair)
    return float(electrons * (4 - electrons) / 4 - swapped / 2)
