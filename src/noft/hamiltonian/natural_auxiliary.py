"""Factors compressed to natural auxiliary functions, for a search and the middle of a descent."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from noft.base.arrays import Array
from noft.base.resources import parallel_for
from noft.hamiltonian.factorized import Hamiltonian
from noft.integrals.factors import Factors, Square, packed_transform

IMPORTANT = 8e-5
"""Hartree. This keeps about 2.3 factors for each orbital in a double-zeta basis, and fewer in a
larger one. Energy differences between minima are then good to about 0.03 mEh."""

LEAST_WORK = 2.5e6
"""Factors times N^3 below which they are not what an evaluation's time goes on."""


def compress(hamiltonian: Hamiltonian, orbitals: Array, occupations: Array) -> Hamiltonian:
    """Keep the combinations of factors that matter most near these natural orbitals.

    Where there is little to gain, nothing is dropped.
    """
    factors = hamiltonian.factors
    if factors.count * factors.size**3 < LEAST_WORK or factors.size < 8:
        return hamiltonian
    # Exchange integrals enter the energy with weights of about sqrt(n_p n_q). The floor leaves
    # room for orbitals to change roles.
    importance = _overlaps(factors, orbitals * np.sqrt(np.sqrt(occupations) + 0.01))
    if 32 * factors.count**2 < factors.storage.room:
        values, vectors = np.linalg.eigh(importance)
    else:  # slower, in half the memory
        values, vectors = eigh(
            importance.T, lower=False, overwrite_a=True, check_finite=False, driver="evr"
        )
    del importance
    kept = int(np.sum(values > IMPORTANT))
    if not 0 < kept < 0.8 * factors.count:
        return hamiltonian
    factors = factors.mixed(np.ascontiguousarray(vectors[:, -kept:].T))
    return replace(hamiltonian, factors=factors, is_ranked=True)


def compress_for_atoms(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Keep the combinations that matter to the guess density, unless some are chosen already."""
    if hamiltonian.is_ranked:
        return hamiltonian
    weights, orbitals = np.linalg.eigh(hamiltonian.guess)
    return compress(hamiltonian, orbitals, np.clip(weights, 0, 1))


def _overlaps(factors: Factors, orbitals: Array) -> Array:
    """Return the lower triangle of the factors' scalar products between these orbitals."""
    precise, storage = isinstance(factors, Square), factors.storage
    left = np.ascontiguousarray(orbitals.T, np.float64 if precise else np.float32)
    scale = np.where(np.equal(*np.tril_indices(len(left))), 1, np.sqrt(2)).astype(left.dtype)
    table = storage.table(factors.count, len(scale), left.dtype)
    factors.fill(table, packed_transform, left, precise=precise)
    total = np.zeros((factors.count, factors.count))

    def add_share(rows: slice) -> None:
        for columns in storage.slabs(table):
            slab = table[: rows.stop, columns] * scale[columns]
            total[rows, : rows.stop] += slab[rows] @ slab.T

    edges = np.round(factors.count * np.sqrt(np.linspace(0, 1, 9))).astype(int)
    parallel_for(
        add_share, [slice(*ends) for ends in pairwise(edges.tolist()) if ends[0] < ends[1]]
    )
    return total
