"""On-top functionals on PySCF's grids, with their derivatives.

With occupations per spin, the density and the on-top pair density of a pairing functional are

    rho = 2 sum_p n_p phi_p^2        Pi = sum_pq M_pq phi_p^2 phi_q^2        M = A - B,

so no two-particle density matrix is held. PySCF translates them into spin densities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_map, without_openmp
from noft.integrals.factors import added
from noft.terms.quadrature import FAINT, Quadrature


class GridPartials(NamedTuple):
    """The on-top energy and its partial derivatives."""

    energy: Array
    by_orbitals: Array  # by their coefficients over atomic orbitals
    by_occupations: Array
    by_couples: Array  # dE/dM_pq with M = A - B, of shape (orbitals, orbitals)
    by_nuclei: Array  # the grid moves with them, and its weights change


@dataclass(frozen=True, eq=False)
class OnTopIntegral:
    """A weighted sum of on-top functionals at one solution."""

    quadrature: Quadrature
    functionals: Sequence[tuple[float, Any]]
    orbitals: Array  # those that are not empty, over atomic orbitals
    n: Array
    M: Array

    @cached_property
    def energy(self) -> float:
        return float(sum(parallel_map(self._energy, self.quadrature.blocks())))

    def slopes(self) -> GridPartials:
        found = GridPartials(*added(parallel_map(self._slopes, self.quadrature.blocks(1 / 4))))
        vars(self).setdefault("energy", float(found.energy))  # which saves its own pass
        return found

    def _densities(self, phi: Array) -> tuple[Array, Array, Array]:
        """Return rho with its gradient and tau, Pi with its gradient, and each phi^2 with its."""
        squares = phi * phi[0]
        squares[1:] *= 2
        tau = self.n @ np.einsum("xpg,xpg->pg", phi[1:], phi[1:])
        Pi = np.einsum("xpg,pg->xg", squares, self.M @ squares[0])
        Pi[1:] *= 2
        return np.vstack([2 * self.n @ squares, tau]), Pi, squares

    def _integrand(self, rho: Array, Pi: Array, order: int) -> tuple[Array, Array, Array]:
        """Return the energy density and, at order 1, its derivatives by `rho` and `Pi`."""
        energy, by_rho, by_Pi = np.zeros_like(rho[0]), np.zeros_like(rho), np.zeros_like(Pi)
        # Most of the functionals are not N-representable. A negative Pi counts as none, since it
        # would be translated into a negative spin density.
        present, positive = rho[0] > FAINT, Pi[0] > 0
        spins, Pi = np.array([rho[:, present] / 2] * 2), (Pi * positive)[:, present]
        for share, functional in self.functionals if present.any() else ():
            rows, pair_rows = (1, 4, 5)[functional.dens_deriv], (1, 4)[functional.Pi_deriv]
            own, potentials, _ = functional.eval_ot(spins[:, :rows], Pi[:pair_rows], dderiv=order)
            energy[present] += share * own
            if order:
                by_rho[:rows, present] += share * potentials[0]
                by_Pi[:pair_rows, present] += share * potentials[1]
        return energy, by_rho, np.where(positive, by_Pi, 0)

    def _energy(self, block: slice) -> float:
        with without_openmp():
            near, functions = self.quadrature.functions(block, 1)
            rho, Pi, _ = self._densities(self.orbitals[near].T @ functions)
            return float(self._integrand(rho, Pi, 0)[0] @ self.quadrature.grids.weights[block])

    def _slopes(self, block: slice) -> GridPartials:
        weights = self.quadrature.grids.weights[block]
        with without_openmp():
            near, functions = self.quadrature.functions(block, 2)
            phi = self.orbitals[near].T @ functions[:4]
            rho, Pi, squares = self._densities(phi)
            energy, by_rho, by_Pi = self._integrand(rho, Pi, 1)
        by_rho, by_Pi = by_rho * weights, by_Pi * weights

        # Back through the densities, to the squares of the orbitals and then to their values.
        folded = np.einsum("xpg,xg->pg", squares, by_Pi)
        by_squares = 2 * (self.n[:, None] * by_rho[:4, None] + self.M @ squares[0] * by_Pi[:, None])
        by_squares[0] += 2 * self.M @ (folded - squares[0] * by_Pi[0])
        by_phi = 2 * by_squares * phi[0]
        by_phi[0] += 2 * np.einsum("xpg,xpg->pg", by_squares[1:], phi[1:])
        by_phi[1:] += 2 * self.n[:, None] * by_rho[4] * phi[1:]
        by_couples = (2 * folded - squares[0] * by_Pi[0]) @ squares[0].T
        by_occupations = 2 * np.einsum("xpg,xg->p", squares, by_rho[:4])
        by_occupations += np.einsum("xpg,xpg->pg", phi[1:], phi[1:]) @ by_rho[4]
        by_orbitals = np.zeros_like(self.orbitals)
        by_orbitals[near] = (functions[:4] @ by_phi.transpose(0, 2, 1)).sum(axis=0)

        return GridPartials(
            np.array(energy @ weights),
            by_orbitals,
            by_occupations,
            (by_couples + by_couples.T) / 2,
            self.quadrature.by_nuclei(block, near, functions, self.orbitals[near] @ by_phi, energy),
        )
