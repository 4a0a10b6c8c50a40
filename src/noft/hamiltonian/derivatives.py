"""Derivatives of the two-electron energy ``A.J - B.K`` by the nuclei, at fixed coefficients."""

from itertools import combinations_with_replacement, pairwise, product

import numpy as np
from pyscf import df, gto

from noft.arrays import Array
from noft.hamiltonian.cholesky import integral_diagonal, shell_integrals
from noft.hamiltonian.factorized import Hamiltonian, factor_blocks
from noft.hamiltonian.molecule import by_atom
from noft.hamiltonian.system import System, unpacked
from noft.resources import parallel_for, parallel_map

BLOCK_BYTES = 1e8
GROUP_SIZE = 24
"""Functions along each side of a block of exact derivative integrals."""

NEGLIGIBLE = 1e-13
"""A block is skipped when the Schwarz bound times the largest density in it is below this."""


def fitted_derivative(
    system: System, hamiltonian: Hamiltonian, orbitals: Array, A: Array, B: Array
) -> Array:
    """`orbitals` are those that are not empty, in the orthonormal basis."""
    mol, auxmol, root = system.mol, system.auxmol, system.metric_root
    assert auxmol is not None
    rows, columns = np.tril_indices(len(A))
    factors = np.empty((len(root), len(rows)))

    def transform(block: slice) -> None:
        factors[block] = (orbitals.T @ hamiltonian.factors[block] @ orbitals)[:, rows, columns]

    parallel_for(transform, hamiltonian.blocks())
    fields = factors * -B[rows, columns]
    fields[:, rows == columns] += factors[:, rows == columns] @ A
    factors[:, rows != columns] *= 2  # these stand for the other triangle too
    pieces = factor_blocks(len(root), len(A))
    metric_weight = (
        root.T @ np.vstack(list(parallel_map(lambda b: factors[b] @ fields.T, pieces))) @ root
    )

    # libcint differentiates by the electron, which is minus the derivative by the nucleus.
    on_fit = 2 * np.einsum("xPQ,PQ->Px", auxmol.intor("int2c2e_ip1"), metric_weight)
    on_function = np.zeros((mol.nao, 3))
    coefficients, offsets = system.basis @ orbitals, auxmol.ao_loc_nr()
    for first, last in _shell_groups(auxmol, BLOCK_BYTES / (32 * mol.nao**2)):
        fit = slice(offsets[first], offsets[last])
        weight = unpacked(root[:, fit].T @ fields, coefficients.T)
        shells = (0, mol.nbas, 0, mol.nbas, first, last)
        integrals = df.incore.aux_e2(mol, auxmol, "int3c2e_ip1", comp=3, shls_slice=shells)
        pull = 4 * np.einsum("xmnP,Pnm->Pmx", integrals, weight)
        on_function -= pull.sum(axis=0)
        on_fit[fit] += pull.sum(axis=1)  # moving all three centres together changes nothing
    return by_atom(mol, on_function) + by_atom(auxmol, on_fit)


def exact_derivative(mol: gto.Mole, coefficients: Array, A: Array, B: Array) -> Array:
    """Make the derivative integrals block by block, each with its block of the density."""
    integrals, offsets = shell_integrals(mol, "int2e_ip1"), mol.ao_loc_nr()
    groups = _shell_groups(mol, GROUP_SIZE)
    spans = [slice(offsets[first], offsets[last]) for first, last in groups]
    density = coefficients[:, None] * coefficients  # (function, function, orbital)
    coulomb, exchange = density @ A, density @ (B / 2)

    def largest(matrix: Array) -> Array:
        starts = [span.start for span in spans]
        return np.maximum.reduceat(np.maximum.reduceat(matrix, starts, axis=0), starts, axis=1)

    schwarz = largest(np.sqrt(np.abs(integral_diagonal(mol))))
    d, c, x = (largest(np.linalg.norm(part, axis=2)) for part in (density, coulomb, exchange))
    on_function, indices = np.zeros((mol.nao, 3)), range(len(groups))
    for (i, j), (k, m) in product(
        product(indices, repeat=2), combinations_with_replacement(indices, 2)
    ):
        bound = d[i, j] * c[k, m] + d[i, k] * x[j, m] + d[i, m] * x[j, k]
        if schwarz[i, j] * schwarz[k, m] * bound < NEGLIGIBLE:
            continue
        p, q, r, s = spans[i], spans[j], spans[k], spans[m]
        weight = np.tensordot(density[p, q], coulomb[r, s], (2, 2))
        weight -= np.tensordot(density[p, r], exchange[q, s], (2, 2)).transpose(0, 2, 1, 3)
        weight -= np.tensordot(density[p, s], exchange[q, r], (2, 2)).transpose(0, 2, 3, 1)
        block = integrals(shls_slice=groups[i] + groups[j] + groups[k] + groups[m])
        on_function[p] -= (4 if k == m else 8) * np.einsum("xpqrs,pqrs->px", block, weight)
    return by_atom(mol, on_function)


def _shell_groups(mol: gto.Mole, size: float) -> list[tuple[int, int]]:
    """Split the shells into runs of about `size` functions."""
    _, starts = np.unique(mol.ao_loc_nr()[:-1] // max(1, int(size)), return_index=True)
    return list(pairwise([*starts.tolist(), mol.nbas]))
