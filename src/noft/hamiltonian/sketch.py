"""A Hamiltonian with fewer factors, for the search and the long middle of a descent."""

from dataclasses import replace

import numpy as np

from noft.arrays import Array
from noft.hamiltonian.factorized import Hamiltonian
from noft.resources import parallel_for, parallel_map

IMPORTANT = 8e-5
"""Hartree. This keeps about 2.3 factors for each orbital in a double-zeta basis, and fewer in a
larger one. Energy differences between minima are then good to about 0.03 mEh."""

LEAST_WORK = 2.5e6
"""Factors times N^3 below which they are not what an evaluation's time goes on."""

SLICES = 8


def sketch(hamiltonian: Hamiltonian, orbitals: Array, occupations: Array) -> Hamiltonian:
    """Keep the combinations of factors that matter most near these natural orbitals.

    These are natural auxiliary functions. Where there is little to gain, nothing is dropped.
    """
    count, size = len(hamiltonian.factors), hamiltonian.size
    if count * size**3 < LEAST_WORK or size < SLICES:
        return hamiltonian
    # Exchange integrals enter the energy with weights of about sqrt(n_p n_q). The floor leaves
    # room for orbitals to change roles.
    weighted = orbitals * np.sqrt(np.sqrt(occupations) + 0.01)
    importance = np.zeros((count, count))
    for indices in np.array_split(np.arange(size), SLICES):
        first, last = indices[0], indices[-1] + 1
        rows = hamiltonian.transform(weighted[:, first:last], weighted[:, :last])
        rows[:, :, :first] *= np.sqrt(2)  # these stand for the other triangle too
        halves = np.array_split(rows.reshape(count, -1), 2, axis=1)
        importance += sum(parallel_map(lambda half: half @ half.T, halves))
    values, vectors = np.linalg.eigh(importance)
    kept = int(np.sum(values > IMPORTANT))
    if not 0 < kept < 0.8 * count:
        return hamiltonian
    mixing = np.ascontiguousarray(vectors[:, -kept:].T)

    source, factors = hamiltonian.factors.reshape(count, -1), np.empty((kept, size * size))

    def mix(start: int) -> None:
        factors[:, start : start + 1024] = mixing @ source[:, start : start + 1024]

    parallel_for(mix, range(0, size * size, 1024))
    return replace(hamiltonian, factors=factors.reshape(kept, size, size))
