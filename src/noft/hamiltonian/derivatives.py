"""Derivatives by the nuclei of the energy ``E_nuc + 2 n.H + A.J - B.K``, at fixed n, A and B.

    dE/dx = dE_nuc/dx + tr(D dh/dx) + d(A.J - B.K)/dx - tr(W dS/dx),    W = 2 C lambda C'

The last term keeps the orbitals orthonormal. See Piris, arXiv:2312.07163, section 6.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.gto import pp_int
from scipy.linalg import block_diag

from noft.base.arrays import Array
from noft.base.resources import parallel_for, parallel_map
from noft.hamiltonian.factorized import Hamiltonian, Weights
from noft.hamiltonian.mean_field import one_electron_gradients
from noft.hamiltonian.system import System
from noft.integrals.cholesky import integral_diagonal, shell_integrals
from noft.integrals.factors import factor_blocks, mix, pack, packed_transform, unpack
from noft.integrals.fitting import shell_groups
from noft.integrals.storage import Storage, Table
from noft.integrals.three_centre import three_centre
from noft.molecule.molecule import by_atom, moved
from noft.terms.field import field_gradient

BAND = 128
"""Rows of the metric's weight that a thread adds to at a time."""

GROUP_SIZE = 24
"""Functions along each side of a block of exact derivative integrals."""

NEGLIGIBLE = 1e-13
"""A block is skipped when the Schwarz bound times the largest density in it is below this."""


class Densities(NamedTuple):
    """The weights of the integrals in one such energy, or in a sum of several."""

    orbitals: Array  # those that are not empty, in the orthonormal basis
    n: Array
    A: Array
    B: Array
    weighted: Array  # W, in the orthonormal basis

    @classmethod
    def of(cls, orbitals: Array, weights: Weights, lagrangian: Array, active: int) -> "Densities":
        own, weighted = slice(active), orbitals @ (lagrangian + lagrangian.T) @ orbitals.T
        n, A, B = weights.n[own], weights.A[own, own], weights.B[own, own]
        return cls(orbitals[:, own], n, A, B, weighted)

    @classmethod
    def sum(cls, terms: Sequence["Densities"]) -> "Densities":
        """The terms' orbitals stand side by side, so one pass over the integrals serves all."""
        orbitals, n, A, B, weighted = zip(*terms, strict=True)
        total = np.sum(weighted, axis=0)
        return cls(np.hstack(orbitals), np.hstack(n), block_diag(*A), block_diag(*B), total)

    @property
    def density(self) -> Array:
        """Summed over spin, in the orthonormal basis."""
        return 2 * (self.orbitals * self.n) @ self.orbitals.T

    def times(self, factor: float) -> "Densities":
        return Densities(self.orbitals, *(factor * weights for weights in self[1:]))


def integral_gradient(system: System, hamiltonian: Hamiltonian, densities: Densities) -> Array:
    """Return the gradient, atoms by 3, in hartree/bohr."""
    mol, (orbitals, _, A, B, weighted) = system.mol, densities
    if system.integrals == "ri":
        gradient = _fitted_derivative(system, hamiltonian, orbitals, partial(_into_fields, A, B))
    else:
        batch = hamiltonian.factors.storage.batch
        gradient = exact_derivative(mol, system.basis @ orbitals, A, B, batch)
    return gradient + one_electron_gradient(system, densities.density, weighted)


def form_derivative(
    system: System,
    hamiltonian: Hamiltonian,
    orbitals: Array,
    matrices: Array,
    coulomb: Array,
    exchange: Array,
) -> Array:
    """Return the gradient of ``sum_k matrices_k . (J[coulomb_k] + K[exchange_k]) / 2``.

    All are over the `orbitals`, and the sum must be a symmetric form, as in `theory/opening.py`.
    """
    if system.integrals == "ri":
        fields = partial(_into_form_fields, np.array([matrices, coulomb, exchange]))
        return _fitted_derivative(system, hamiltonian, orbitals, fields)
    from pyscf.grad.rhf import get_j, get_k

    over_atoms, mol = system.basis @ orbitals, system.mol
    matrices, coulomb, exchange = (
        over_atoms @ np.array([matrices, coulomb, exchange]) @ over_atoms.T
    )
    slopes = get_j(mol, coulomb) + get_k(mol, exchange)
    return 2 * by_atom(mol, np.einsum("kxmn,kmn->mx", slopes, matrices))


def one_electron_gradient(system: System, density: Array, weighted: Array) -> Array:
    """Return the terms of the nuclei, the core Hamiltonian and the overlap. See `Densities`."""
    mol, one_electron = system.mol, one_electron_gradients(system.one_electron)
    density, weighted = system.basis @ np.array([density, weighted]) @ system.basis.T
    core_derivative = one_electron.hcore_generator(mol)
    gradient = np.array([np.tensordot(core_derivative(k), density, 2) for k in range(mol.natm)])
    gradient += 2 * by_atom(mol, np.einsum("xmn,mn->mx", mol.intor("int1e_ipovlp"), weighted))
    if system.field is not None:
        gradient += field_gradient(mol, system.field, density)
    if mol._pseudo:
        from pyscf.pbc.gto.pseudo.pp_int import fake_cell_vnl  # slow to load

        gradient += pp_int.vpploc_nuc_grad(mol, density)
        if fake_cell_vnl(mol)[1]:  # PySCF fails where no atom has a nonlocal projector
            gradient += pp_int.vppnl_nuc_grad(mol, density)
    return gradient + one_electron.grad_nuc(with_ghosts_aside(mol))


def with_ghosts_aside(mol: gto.Mole) -> gto.Mole:
    """Ghosts repel nothing, but one that sits on another atom would divide zero by zero."""
    aside = 1e3 * (mol.atom_charges() == 0) * np.arange(1, mol.natm + 1)
    return moved(mol, mol.atom_coords() + aside[:, None])


def _fitted_derivative(
    system: System,
    hamiltonian: Hamiltonian,
    orbitals: Array,
    into_fields: Callable[[Table, Storage], Array],
) -> Array:
    """`orbitals` are those that are not empty, in the orthonormal basis."""
    mol, auxmol, storage = system.mol, system.auxmol, hamiltonian.factors.storage
    assert auxmol is not None
    table = storage.table(auxmol.nao, math.comb(orbitals.shape[1] + 1, 2))
    hamiltonian.factors.fill(table, packed_transform, np.ascontiguousarray(orbitals.T))
    mix(system.metric_root.T, table, table, storage)  # now the coefficients of the fit
    groups = shell_groups(auxmol, storage.batch / (40 * mol.nao**2))
    on_fit = _metric_slopes(auxmol, groups, into_fields(table, storage))

    # libcint differentiates by the electron, which is minus the derivative by the nucleus.
    on_function, slopes = np.zeros((mol.nao, 3)), three_centre(mol, auxmol, "int3c2e_ip1")
    coefficients, offsets = system.basis @ orbitals, auxmol.ao_loc_nr()

    def pulls(integrals: Array, fields: Array, some: slice) -> Array:
        weight = coefficients @ unpack(fields[some]) @ coefficients.T
        return 4 * np.einsum("xPnm,Pnm->Pmx", integrals[:, some], weight)

    for first, last in groups:
        fields = table[(fit := slice(offsets[first], offsets[last]))]
        blocks = factor_blocks(len(fields), mol.nao)
        pull = np.concatenate([*parallel_map(partial(pulls, slopes(first, last), fields), blocks)])
        on_function -= pull.sum(axis=0)
        on_fit[fit] += pull.sum(axis=1)  # moving all three centres together changes nothing
    return by_atom(mol, on_function) + by_atom(auxmol, on_fit)


def _into_fields(A: Array, B: Array, table: Table, storage: Storage) -> Array:
    """Replace a fit's coefficients by their fields. Return their product, the metric's weight."""
    rows, columns = np.tril_indices(len(A))
    slabs, own = storage.slabs(table), rows == columns
    coulomb = np.hstack([table[:, slab][:, own[slab]] for slab in slabs]) @ A
    weight = np.zeros((len(table),) * 2)
    bands = [slice(top, top + BAND) for top in range(0, len(table), BAND)]
    for slab in slabs:
        fitted, diagonal = table[:, slab], own[slab]
        fields = fitted * -B[rows[slab], columns[slab]]
        fields[:, diagonal] += coulomb[:, rows[slab][diagonal]]
        fitted = fitted * np.where(diagonal, 1, 2)  # these stand for the other triangle too
        table[:, slab] = fields

        def add(band: slice, fitted: Array = fitted, fields: Array = fields) -> None:
            weight[band] += fitted[band] @ fields.T

        parallel_for(add, bands)
    return weight


def _into_form_fields(form: Array, table: Table, storage: Storage) -> Array:
    """As `_into_fields`, for the energy of `form_derivative`."""
    fields, size = storage.table(*table.shape), form.shape[2]

    def fill(block: slice) -> None:
        fields[block] = pack(form_field(form, unpack(table[block])))

    parallel_for(fill, factor_blocks(len(table), size))
    weight, twice = np.zeros((len(table),) * 2), pack(2 - np.eye(size)[None])[0]
    for slab in storage.slabs(table):
        weight += table[:, slab] * twice[slab] @ fields[:, slab].T
        table[:, slab] = fields[:, slab]
    return weight


def form_field(form: Array, factors: Array) -> Array:
    """Return what each factor is multiplied with, in the energy of `form_derivative`."""
    matrices, coulomb, exchange = form
    total = np.tensordot(np.tensordot(factors, coulomb, ((1, 2), (1, 2))), matrices, 1)
    for matrix, source in zip(matrices, exchange, strict=True):
        if source.any():
            total += matrix @ factors @ source.T
    return (total + total.mT) / 4


def _metric_slopes(auxmol: gto.Mole, groups: list[tuple[int, int]], weight: Array) -> Array:
    offsets, parts = auxmol.ao_loc_nr(), []
    for first, last in groups:
        slopes = auxmol.intor("int2c2e_ip1", shls_slice=(first, last, 0, auxmol.nbas))
        parts.append(2 * np.einsum("xPQ,PQ->Px", slopes, weight[offsets[first] : offsets[last]]))
    return np.vstack(parts)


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
