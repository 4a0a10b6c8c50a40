"""The semilocal energy's second derivatives by the nuclei, at fixed orbital coefficients.

The grid moves with the atoms. For one atom's points the other atoms are moved, and the owner's own
derivatives follow, since moving everything changes nothing.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_map, without_openmp
from noft.integrals.factors import added
from noft.molecule.molecule import by_atom
from noft.terms import products
from noft.terms.quadrature import differentiated
from noft.terms.semilocal import SCALES, Semilocal, rows_of, second_derivatives


def grid_hessian(semilocal: Semilocal, spins: Sequence[Array]) -> tuple[Array, Array]:
    """Return the Hessian by atom, atom and two axes, and the slopes of `Semilocal`'s derivative.

    The slopes are indexed by atom, axis, atomic orbital and occupied orbital.
    """
    blocks = semilocal.quadrature.blocks_by_atom(1 / 8)
    hessian, slopes = added(parallel_map(lambda own: _Block(semilocal, spins, *own).sums(), blocks))
    return hessian, slopes


class _Block:
    """Some of one atom's points. Values are indexed by derivative, function and point."""

    def __init__(
        self, semilocal: Semilocal, spins: Sequence[Array], owner: int, points: Array
    ) -> None:
        quadrature, mol = semilocal.quadrature, semilocal.quadrature.mol
        with without_openmp():
            self.near, self.functions = quadrature.functions(points, 3)
        self.rows, self.orbitals, self.owner = rows_of(spins), np.hstack(spins)[self.near], owner
        atoms = by_atom(mol, np.eye(mol.nao))[:, self.near]
        self.moving = atoms[owner] == 0  # the functions that do, and their atoms
        self.atoms, self.others = atoms[:, self.moving], self.functions[:, self.moving]
        self.phi = self.orbitals.T @ self.functions[:4]
        energy, self.first = semilocal.by_densities(points, self.phi, spins)
        self.by_weights, self.hessian = quadrature.weight_hessian(points, energy)
        rho = SCALES * products.densities(np, self.phi, self.rows)
        second = second_derivatives(semilocal.recipe, rho, floored=True)[1]
        if len(spins) == 1:
            second = 2 * (second[:1, :, :1] + second[:1, :, 1:])
        self.second = second * quadrature.grids.weights[points] * SCALES[:, None, None] * SCALES

    def sums(self) -> tuple[Array, Array]:
        count, hessian = len(self.atoms), self.hessian
        slopes = np.zeros((count, 3, *self.orbitals.shape))
        each = [self._of_spin(spin, own, slopes[..., own]) for spin, own in enumerate(self.rows)]
        changes, by_weights = np.stack(each, axis=2), self.by_weights[:, :, None, None]
        fields = np.einsum("sctdg,Axtdg->Axscg", self.second, changes) + by_weights * self.first
        flat = changes.reshape(3 * count, -1) @ fields.reshape(3 * count, -1).T
        energies = np.einsum("scg,Axscg->Axg", self.first, changes).reshape(3 * count, -1)
        flat += self.by_weights.reshape(3 * count, -1) @ energies.T
        hessian += flat.reshape(count, 3, count, 3).swapaxes(1, 2)
        phi, functions = (x.astype(np.float32) for x in (self.phi, self.functions[:4]))
        for atom, x in np.ndindex(count, 3):
            if atom != self.owner:
                by_phi = products.by_values(np, phi.copy(), self.rows, fields[atom, x].astype("f"))
                slopes[atom, x] += products.by_coefficients(np, functions, by_phi)
        for table in slopes, hessian, hessian.swapaxes(0, 1):
            table[self.owner] -= table.sum(axis=0)
        whole = np.zeros((count, 3, len(self.near), self.orbitals.shape[1]))
        whole[:, :, self.near] = slopes
        return hessian, whole

    def _of_spin(self, spin: int, own: slice, slopes: Array) -> Array:
        """Add the terms in the spin's potential, and return the derivatives of its densities."""
        atoms, orbitals, others = self.atoms, self.orbitals[:, own], self.others
        moving, count = orbitals[self.moving], len(atoms)

        def potential(values: Array) -> Array:
            return products.by_values(np, values.copy(), [slice(None)], self.first[spin, None])

        psi, moved = moving @ self.phi[:, own], others[[*map(differentiated, range(3))]]
        felt, pushed = potential(psi), np.array([*map(potential, moved)])
        for x, y in combinations_with_replacement(range(3), 2):
            alone = sum(map(np.vecdot, (others[k] for k in differentiated(x, y)), felt))
            both = products.by_coefficients(np, moved[x], pushed[y]) * (moving @ moving.T)
            self.hessian[:, :, x, y] += (block := atoms @ both @ atoms.T + np.diag(atoms @ alone))
            self.hessian[:, :, y, x] += block.T * (x != y)
        changes = np.empty((count, 3, 5, psi.shape[2]))
        for x, value in enumerate(moved[:, 0]):
            across = products.by_coefficients(np, self.functions[:4], pushed[x])
            slopes[:, x] -= across * atoms[:, None] @ moving
            slopes[:, x, self.moving] -= atoms[..., None] * (across.T @ orbitals)
            changes[:, x, 0] = -2 * atoms @ (value * psi[0])
            changes[:, x, 1:4] = -(atoms @ (value * psi[1:] + moved[x, 1:] * psi[0])).swapaxes(0, 1)
            changes[:, x, 4] = -2 * atoms @ np.einsum("cmg,cmg->mg", moved[x, 1:], psi[1:])
        return changes
