"""What the Hessian needs of the integrals, at fixed orbital coefficients and weights.

Write the repulsion as ``Q(T, d)``, with the three-centre integrals T, the metric V and the fit
``d = V^-1 T``. With ``R^x = T^x - V^x d``, its second derivative is

    2 Q(T^xy, d) - Q(d, V^xy d) + 2 Q(R^x, V^-1 R^y).

A perturbation is one of the 3N coordinates or, after them, one of the three components of a field.
A matrix over orbitals has a row for each that is not empty, and a column for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.hessian import rhf as pyscf_hessian

from noft.base.arrays import Array
from noft.base.resources import parallel_for, parallel_map
from noft.hamiltonian.derivatives import Densities, form_field, with_ghosts_aside
from noft.hamiltonian.mean_field import has_x2c
from noft.hamiltonian.relativity import x2c_memory
from noft.hamiltonian.system import System
from noft.integrals import kernels
from noft.integrals.factors import added, mix, pack, unpack
from noft.integrals.fitting import shell_groups
from noft.integrals.storage import Storage
from noft.integrals.three_centre import three_centre
from noft.molecule.molecule import by_atom

BATCH = 3e7
"""Bytes of derivative integrals at a time."""

BLOCK = 32
"""Factors whose derivatives are made at a time. With fewer, memory sets the pace."""


def known_terms(system: System) -> Any:
    """Return a mean field with the system's one-electron terms, if PySCF has their Hessian."""
    own, plain = system.one_electron, scf.hf.RHF(system.mol).set(verbose=0)
    plain = plain.x2c() if has_x2c(own) else plain
    if system.mol._pseudo:
        return None
    if system.mean_field is None:
        return plain
    same_core = np.allclose(own.get_hcore(), plain.get_hcore(), rtol=0, atol=1e-9)
    return plain if same_core and abs(own.energy_nuc() - plain.energy_nuc()) < 1e-9 else None


def memory(system: System, active: int, threads: int) -> int:
    """Return the bytes that a `Repulsion` holds at most, beside the factors that it is given."""
    assert system.auxmol is not None
    size, count, coordinates = system.size, system.auxmol.nao, 3 * system.mol.natm
    tables = count * (3 * size**2 + 4 * active * size + active**2 // 2) + 12 * count**2
    slopes = 3 * coordinates * active * size
    each_thread = BLOCK * (coordinates * active**2 // 2 + 8 * active * size) + slopes
    integrals = min(2 * BATCH, 40 * 9 * count * size**2 / system.mol.natm)
    relativistic = 4 * x2c_memory(system.mol) if has_x2c(system.one_electron) else 0
    return int(8 * (tables + threads * each_thread + 5 * slopes) + integrals + relativistic)


class OneElectron:
    """The derivatives of the overlap and the core Hamiltonian.

    Args:
        orbitals: All of them, over the atomic orbitals.
        active: How many of those the slopes have rows for.
        density, weighted: In the orthonormal basis.
    """

    def __init__(
        self, system: System, orbitals: Array, active: int, density: Array, weighted: Array
    ) -> None:
        self.mol, self.terms = system.mol, known_terms(system)
        self.orbitals, self.active, self.own = orbitals, active, orbitals[:, :active]
        self.density, self.weighted = system.basis @ np.array([density, weighted]) @ system.basis.T

    def hessian(self, others: Array) -> Array:
        """Return the second derivatives by all perturbations, with `others` by two atoms."""
        nuclear = (self._by_atoms() + others).swapaxes(1, 2).reshape(3 * self.mol.natm, -1)
        mixed = -self._dipole_slopes()
        return np.block([[nuclear, mixed], [mixed.T, np.zeros((3, 3))]])

    def slopes(self) -> tuple[Array, Array]:
        mol, of_atom = self.mol, self.terms.nuc_grad_method().hcore_generator(self.mol)
        slopes, overlap = mol.intor("int1e_ipovlp") @ self.orbitals, []
        for span in _spans(mol):
            half = -self.orbitals[span].T @ slopes[:, span]
            overlap.append((half + half.mT)[:, : self.active])
        with mol.with_common_origin((0, 0, 0)):
            core = [*map(of_atom, range(mol.natm)), mol.intor_symmetric("int1e_r")]
        overlap.append(np.zeros_like(overlap[0]))
        return np.vstack(overlap), self.own.T @ np.vstack(core) @ self.orbitals

    def _dipole_slopes(self) -> Array:
        mol = self.mol
        with mol.with_common_origin((0, 0, 0)):
            integrals = mol.intor("int1e_irp").reshape(3, 3, mol.nao, mol.nao)  # <m| r_i d_x |n>
        electrons = by_atom(mol, np.einsum("ixmn,mn->nxi", integrals, self.density))
        return (2 * electrons + mol.atom_charges()[:, None, None] * np.eye(3)).reshape(-1, 3)

    def _by_atoms(self) -> Array:
        mol, shape = self.mol, (3, 3, self.mol.nao, self.mol.nao)
        core = pyscf_hessian.Hessian(self.terms).hcore_generator(mol)
        hessian = pyscf_hessian.hess_nuc(with_ghosts_aside(mol))
        for first, second in combinations_with_replacement(range(mol.natm), 2):
            hessian[first, second] += np.tensordot(core(first, second), self.density, 2)
            hessian[second, first] = hessian[first, second].T
        overlap = (mol.intor("int1e_ipovlpip").reshape(shape) * self.weighted).transpose(2, 3, 0, 1)
        return hessian - _between_centres(mol, overlap)


class Repulsion(ABC):
    """The derivatives of one form Q, whose matrices are over the first orbitals.

    Args:
        orbitals: All of them, over the atomic orbitals.
        factors: From at least the `active` orbitals to all.
    """

    def __init__(self, system: System, orbitals: Array, active: int, factors: Array) -> None:
        assert system.auxmol is not None
        self.mol, self.auxmol, self.root = system.mol, system.auxmol, system.metric_root
        self.orbitals, self.factors, self.storage = orbitals, factors, Storage(batch=BATCH)
        self.active, self.own = active, orbitals[:, :active]
        self.fit = np.tensordot(self.root, factors[:, :active], (0, 0))

    @abstractmethod
    def _field(self, matrices: Array) -> Array:
        """Return the matrices Y for which Q(anything, `matrices`) is a plain sum over elements."""

    @abstractmethod
    def _contracted(
        self, factors: Array, slopes: Iterator[tuple[Array, Array]]
    ) -> tuple[Array, ...]:
        """Return a block's products Q(R^x, V^-1 R^y), and then whatever slopes the form has.

        `slopes` gives, for each coordinate, that of the factors and the packed ``V^-1/2 R``.
        """

    def derivatives(self) -> tuple[Array, list[Array]]:
        """Return the second derivatives by two atoms, and the slopes by all the perturbations."""
        active, root, orbitals = self.active, self.root, self.orbitals
        metric = self.auxmol.intor("int2c2e_ip1")
        by_function, by_fit = self._three_centre_slopes(metric)
        backwards, packed_fit = root @ metric.mT, pack(self.fit[:, :, :active])
        spans = list(zip(_spans(self.mol), _spans(self.auxmol), strict=True))

        def slopes_of(block: slice) -> Iterator[tuple[Array, Array]]:
            for (functions, fitting), axis in product(spans, range(3)):
                half = by_function[axis, block, functions]
                own = np.broadcast_to(-orbitals[functions], half.shape)
                slope = np.hstack([own, half])[:, :, :active].mT @ np.hstack([half, own])
                slope -= np.tensordot(root[block, fitting], by_fit[axis, fitting], 1)
                moved = backwards[axis, block, fitting] @ packed_fit[fitting]
                yield slope, pack(slope[:, :, :active]) + moved

        def of_block(block: slice) -> tuple[Array, ...]:
            factors = np.ascontiguousarray(self.factors[block, :active])
            return self._contracted(factors, slopes_of(block))

        blocks = [slice(start, start + BLOCK) for start in range(0, len(root), BLOCK)]
        products, *slopes = added(parallel_map(of_block, blocks))
        hessian = 2 * products.reshape(len(spans), 3, -1, 3).swapaxes(1, 2)
        hessian = hessian + self._three_centre() + self._two_centre()
        return hessian, [np.concatenate([x, np.zeros((3, *x.shape[1:]))]) for x in slopes]

    def _two_centre(self) -> Array:
        auxmol, fit = self.auxmol, self.fit[:, :, : self.active]
        weight = np.tensordot(fit, self._field(fit), ((1, 2), (1, 2)))
        metric = auxmol.intor("int2c2e_ip1ip2").reshape(3, 3, *weight.shape)
        metric *= weight
        return -_between_centres(auxmol, metric.transpose(2, 3, 0, 1))

    def _three_centre(self) -> Array:
        """Moving all three centres together changes nothing, so the fitting one needs no slope."""
        mol, size = self.mol, self.mol.nao
        hessian = np.zeros((mol.natm, mol.natm, 3, 3))
        kinds = [three_centre(mol, self.auxmol, f"int3c2e_{name}") for name in ("ipvip1", "ipip1")]
        for atom, shells, span in self._fitting_batches(9):
            weight = 4 * self.own @ self._field(self.fit[span, :, : self.active]) @ self.own.T
            both, twice = (each(*shells).reshape(3, 3, -1, size, size) for each in kinds)
            pairs = np.einsum("xyPnm,Pnm->mnxy", both, weight)
            pairs[range(size), range(size)] += np.einsum("xyPnm,Pnm->mxy", twice, weight)
            relative = _by_couples(mol, pairs)
            relative[atom] -= relative.sum(axis=0)
            relative[:, atom] -= relative.sum(axis=1)
            hessian += relative
        return hessian

    def _three_centre_slopes(self, metric: Array) -> tuple[Array, Array]:
        """Return the factors ``(dm q|P)``, and ``(pq|dP) - (dP|Q) d_Q`` for each fitting function.

        As in libcint, these are derivatives by the electron, which are minus those by the nucleus.
        """
        size, count = self.mol.nao, self.auxmol.nao
        by_function = np.empty((3, count, size, size))
        by_fit = np.tensordot(-metric, self.fit, 1)
        slopes = three_centre(self.mol, self.auxmol, "int3c2e_ip1")
        for _, shells, span in self._fitting_batches(3):
            integrals = slopes(*shells)

            def transform(axis: int, span: slice = span, integrals: Array = integrals) -> None:
                by_function[axis, span] = half = integrals[axis].mT @ self.orbitals
                whole = self.orbitals.T @ half
                by_fit[axis, span] -= (whole + whole.mT)[:, : self.active]

            parallel_for(transform, range(3))
        for table in by_function.reshape(3, count, -1):
            mix(self.root, table, table, self.storage)
        return by_function[:, : len(self.root)], by_fit

    def _fitting_batches(self, components: int) -> Iterator[tuple[int, tuple[int, int], slice]]:
        """Yield an atom, and a run of its fitting shells with their functions."""
        offsets, atoms = self.auxmol.ao_loc_nr(), self.auxmol.aoslice_by_atom()[:, :2]
        groups = shell_groups(self.auxmol, self.storage.batch / (16 * components * self.mol.nao**2))
        for atom, (start, stop) in enumerate(atoms):
            for first, last in np.clip(groups, start, stop):
                if first < last:
                    yield atom, (first, last), slice(offsets[first], offsets[last])


class PairRepulsion(Repulsion):
    """The form ``A.J - B.K``. Its slopes are those of J, K and the Lagrangian."""

    def __init__(self, system: System, orbitals: Array, own: Densities, factors: Array) -> None:
        super().__init__(system, orbitals, len(own.n), factors)
        self.A, self.B = own.A, own.B

    def _field(self, matrices: Array) -> Array:
        field = matrices * -self.B
        np.einsum("Ppp->Pp", field)[:] += np.einsum("Ppp->Pp", matrices) @ self.A
        return field

    def _contracted(
        self, factors: Array, slopes: Iterator[tuple[Array, Array]]
    ) -> tuple[Array, ...]:
        active, count = self.active, 3 * self.mol.natm
        square, (rows, columns) = (
            np.ascontiguousarray(factors[:, :, :active]),
            np.tril_indices(active),
        )
        J, K = np.empty((2, count, active, active))
        lagrangian = np.empty((count, *factors.shape[1:]))
        residuals = np.empty((count, len(factors), len(rows)))
        fields, charges = self._field(square), np.einsum("Ppp->Pp", square)
        for x, (slope, residual) in enumerate(slopes):
            inner, residuals[x] = slope[:, :, :active], residual
            J[x] = np.einsum("Ppp->pP", inner) @ charges
            K[x] = np.einsum("Ppq,Ppq->pq", inner, square)
            lagrangian[x] = np.tensordot(fields, slope, ((0, 1), (0, 1)))
            lagrangian[x] += np.tensordot(self._field(inner), factors, ((0, 1), (0, 1)))
        moved, exchange = (
            residuals[:, :, rows == columns],
            (2 - (rows == columns)) * self.B[rows, columns],
        )
        products = np.tensordot(moved @ self.A, moved, ((1, 2), (1, 2)))
        for residual in residuals.swapaxes(0, 1):
            products -= (residual * exchange) @ residual.T
        return products, J + J.mT, 2 * K, lagrangian


class MatrixRepulsion(Repulsion):
    """The form of `form_derivative`. Its slopes are those of `Hamiltonian.fields`."""

    def __init__(self, system: System, orbitals: Array, form: Array, factors: Array) -> None:
        """`form` holds the matrices, and their sources of Coulomb and of exchange fields."""
        super().__init__(system, orbitals, form.shape[2], factors)
        self.form = form

    def _field(self, matrices: Array) -> Array:
        return form_field(self.form, matrices)

    def _contracted(
        self, factors: Array, slopes: Iterator[tuple[Array, Array]]
    ) -> tuple[Array, ...]:
        active, (_, coulomb, exchange), fields, residuals = self.active, self.form, [], []
        for slope, residual in slopes:
            couples = (slope[:, :, :active], factors), (factors[:, :, :active], slope)
            both = [kernels.fields_between(np, *each, coulomb, exchange) for each in couples]
            fields.append(np.sum(both, axis=(0, 1)).mT)
            residuals.append(unpack(residual))
        felt = np.reshape([*map(self._field, residuals)], (len(fields), -1))
        return felt @ np.reshape(residuals, felt.shape).T, np.array(fields)


def _spans(mol: gto.Mole) -> list[slice]:
    return [slice(*ends) for ends in mol.aoslice_by_atom()[:, 2:]]


def _by_couples(mol: gto.Mole, values: Array) -> Array:
    """Add up the first two axes by atom."""
    return by_atom(mol, by_atom(mol, values).swapaxes(0, 1)).swapaxes(0, 1)


def _between_centres(mol: gto.Mole, mixed: Array) -> Array:
    """Return the Hessian of a sum of two-centre integrals, from its terms with a slope on each."""
    hessian = 2 * _by_couples(mol, mixed)
    hessian[range(mol.natm), range(mol.natm)] -= hessian.sum(axis=1)
    return hessian
