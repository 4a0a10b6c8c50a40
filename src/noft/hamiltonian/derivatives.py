"""Derivatives of the two-electron energy ``A.J - B.K`` by the nuclei, at fixed coefficients."""

from itertools import combinations_with_replacement, product

import numpy as np
from pyscf import df, gto

from noft.arrays import Array
from noft.hamiltonian.cholesky import integral_diagonal, shell_integrals
from noft.hamiltonian.factorized import Hamiltonian
from noft.hamiltonian.factors import packed_transform
from noft.hamiltonian.fitting import shell_groups, squared
from noft.hamiltonian.molecule import by_atom
from noft.hamiltonian.system import System
from noft.resources import parallel_map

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
    storage, (rows, columns) = hamiltonian.factors.storage, np.tril_indices(len(A))
    table, diagonal = storage.table(auxmol.nao, len(rows)), np.empty((len(root), len(A)))
    first = 0
    for (part,) in hamiltonian.factors.map(packed_transform, np.ascontiguousarray(orbitals.T)):
        block = slice(first, first := first + len(part))
        table[block], diagonal[block] = part, part[:, rows == columns]
    coulomb, metric_weight = diagonal @ A, np.zeros((auxmol.nao,) * 2)

    def into_fields(slab: slice) -> Array:
        """Replace the factors by their fields. Return their share of the metric's weight."""
        p, q, factors = rows[slab], columns[slab], table[: len(root), slab]
        fields = factors * -B[p, q]
        fields[:, p == q] += coulomb[:, p[p == q]]
        factors = factors * np.where(p == q, 1, 2)  # these stand for the other triangle too
        table[:, slab] = on_functions = root.T @ fields
        return factors @ on_functions.T

    for part in parallel_map(into_fields, storage.slabs(table)):
        metric_weight[: len(root)] += part
    metric_weight = root.T @ metric_weight[: len(root)]

    # libcint differentiates by the electron, which is minus the derivative by the nucleus.
    on_fit = np.empty((auxmol.nao, 3))
    on_function = np.zeros((mol.nao, 3))
    coefficients, offsets = system.basis @ orbitals, auxmol.ao_loc_nr()
    for first, last in shell_groups(auxmol, storage.batch / (40 * mol.nao**2)):
        fit = slice(offsets[first], offsets[last])
        slopes = auxmol.intor("int2c2e_ip1", shls_slice=(first, last, 0, auxmol.nbas))
        on_fit[fit] = 2 * np.einsum("xPQ,PQ->Px", slopes, metric_weight[fit])
        weight = squared(table[fit], coefficients.T)
        shells = (0, mol.nbas, 0, mol.nbas, first, last)
        integrals = df.incore.aux_e2(mol, auxmol, "int3c2e_ip1", comp=3, shls_slice=shells)
        pull = 4 * np.einsum("xmnP,Pnm->Pmx", integrals, weight)
        on_function -= pull.sum(axis=0)
        on_fit[fit] += pull.sum(axis=1)  # moving all three centres together changes nothing
    return by_atom(mol, on_function) + by_atom(auxmol, on_fit)


def exact_derivative(mol: gto.Mole, coefficients: Array, A: Array, B: Array, batch: float) -> Array:
    """Make the derivative integrals in blocks of about `batch` bytes, each with its density."""
    integrals, offsets = shell_integrals(mol, "int2e_ip1"), mol.ao_loc_nr()
    groups = shell_groups(mol, min(GROUP_SIZE, (batch / 64) ** 0.25, batch / (12 * mol.nao**2)))
    spans = [slice(offsets[first], offsets[last]) for first, last in groups]

    def density(rows: slice, columns: slice) -> Array:
        return coefficients[rows, None] * coefficients[columns]  # (function, function, orbital)

    def largest(values: Array, axis: int = 0) -> Array:
        return np.maximum.reduceat(values, [span.start for span in spans], axis)

    schwarz = largest(largest(np.sqrt(np.abs(integral_diagonal(mol)))), 1)
    d = largest(largest(np.sqrt(coefficients**2 @ coefficients.T**2)), 1)
    on_function, indices = np.zeros((mol.nao, 3)), range(len(groups))
    for i, p in enumerate(spans):
        coulomb, exchange = (density(p, slice(None)) @ weights for weights in (A, B / 2))
        c, x = (largest(np.linalg.norm(part, axis=2).max(axis=0)) for part in (coulomb, exchange))
        for j, (k, m) in product(indices, combinations_with_replacement(indices, 2)):
            bound = c[j] * d[k, m] + x[k] * d[j, m] + x[m] * d[j, k]
            if schwarz[i, j] * schwarz[k, m] * bound < NEGLIGIBLE:
                continue
            q, r, s = spans[j], spans[k], spans[m]
            weight = np.tensordot(coulomb[:, q], density(r, s), (2, 2))
            weight -= np.tensordot(exchange[:, r], density(q, s), (2, 2)).transpose(0, 2, 1, 3)
            weight -= np.tensordot(exchange[:, s], density(q, r), (2, 2)).transpose(0, 2, 3, 1)
            block = integrals(shls_slice=groups[i] + groups[j] + groups[k] + groups[m])
            on_function[p] -= (4 if k == m else 8) * np.einsum("xpqrs,pqrs->px", block, weight)
    return by_atom(mol, on_function)
