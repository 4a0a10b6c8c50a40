"""The adaptive protocol's energy as a function of the orbitals of the two spins."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.base.protocols import Hybrid
from noft.hamiltonian.derivatives import form_derivative, one_electron_gradient
from noft.hamiltonian.factorized import Hamiltonian
from noft.hamiltonian.natural_auxiliary import compress_for_atoms
from noft.hamiltonian.system import System
from noft.integrals.fitting import metric_root
from noft.solver.surface import Monitor, State
from noft.terms.dispersion import dispersion
from noft.terms.quadrature import Quadrature
from noft.terms.semilocal import Semilocal
from noft.theory.determinant import Determinant, pairing_of
from noft.theory.opening import PARTS, SHARED, Matrices, Pairs

COARSE = 1
"""The level of the grid on which searches and most steps run."""

MIXING = 0.1 * 0.75 ** np.arange(8)

LEADING = 1e-5
"""The `metric_root` of this threshold has two fifths of the long-range factors, which give all but
0.1 mEh of naphthalene's exchange."""

LARGE = {False: 10_000, True: 3000}
"""Occupied orbitals times all orbitals, from which compressing the factors pays. That is sooner
with a metal, whose search takes many more evaluations."""


@dataclass(frozen=True, eq=False)
class DeterminantPoint:
    """A determinant with its energy and derivatives."""

    determinant: Determinant
    parts: dict[str, float]
    fock_occupied: list[Array]  # for each set of orbitals, dE/dP times the occupied ones
    weighted: Array  # the energy-weighted density, where the point is stationary
    precise: bool

    @cached_property
    def energy(self) -> float:
        return sum(self.parts.values())

    @cached_property
    def gradient(self) -> Array:
        return self.determinant.gradient(self.fock_occupied)

    @cached_property
    def residual(self) -> float:
        """The largest element of a Fock matrix between an occupied and an empty orbital."""
        return float(np.abs(self.gradient).max(initial=0) / (2 * self.determinant.weight))

    @property
    def state(self) -> State:
        return State(*self.determinant.pairs()[:2])

    @property
    def rounding(self) -> float:
        """The size of the rounding error in the energy."""
        return (1e-13 if self.precise else 3e-7) * (1 + abs(self.parts["kohn_sham"]))


class Parent(NamedTuple):
    """What the parent functional alone makes of a determinant."""

    focks: Array  # of each spin
    energies: dict[str, float]  # those of the grid, and all exact exchange at `short` range


class AdaptiveSurface:
    """The protocol on one Hamiltonian. The costly parts are built when first used."""

    name = "adaptive"

    def __init__(
        self, system: System, recipe: Hybrid, grid: int, monitor: Monitor | None = None
    ) -> None:
        self.system, self.recipe = system, recipe
        self.hamiltonian = hamiltonian = system.hamiltonian()
        self.monitor, storage = monitor or Monitor(), hamiltonian.factors.storage
        self.pairing = pairing_of(system.size, *sorted(system.mol.nelec, reverse=True))
        fine = Quadrature(system.mol, grid, system.placement.passing)
        coarse = Quadrature(system.mol, min(grid, COARSE), system.placement.passing, faint=1e-5)
        self.fine = Semilocal(recipe, fine, None, hamiltonian.factors.device)
        self.coarse = Semilocal(recipe, coarse, storage, hamiltonian.factors.device)

    @cached_property
    def long_range(self) -> tuple[System, Hamiltonian]:
        system = self.system.attenuated(self.recipe.omega)
        factors = system.factors(self.hamiltonian.factors.storage)
        return system, replace(self.hamiltonian, factors=factors)

    @property
    def is_compressed(self) -> bool:
        has_metal = bool(self.hamiltonian.locality.metal_shells)
        return self.pairing.n_occupied * self.system.size >= LARGE[has_metal]

    @cached_property
    def rounded(self) -> list[Hamiltonian]:
        """The Hamiltonians of 1 / r and of its long range, for the steps on the coarse grid."""
        whole, (system, attenuated) = self.hamiltonian, self.long_range
        if self.is_compressed:
            whole = compress_for_atoms(whole)
        factors = attenuated.factors
        if system.auxmol is not None:
            factors = factors.mixed(np.eye(len(metric_root(system.auxmol, LEADING))))
        both = (whole, whole.factors), (attenuated, factors)
        return [replace(each, factors=own.rounded()) for each, own in both]

    @cached_property
    def noise(self) -> float:
        """The residual down to which single precision serves. The deepest shell sets it."""
        return 3e-7 * max(1, -np.linalg.eigvalsh(self.model_fock)[0])

    @cached_property
    def dispersion(self) -> tuple[float, Array]:
        return dispersion(self.system.mol, self.recipe.damping)

    @cached_property
    def model_fock(self) -> Array:
        """The Fock matrix of the atoms, whose levels start and precondition every descent.

        A free metal atom has more d electrons than a bound one, which lifts that shell so far that
        it would start empty. A few iterations, ever more damped, bring it to the Fermi level.
        """
        hamiltonian, pairing = self.rounded[0], self.pairing
        fock = hamiltonian.atomic_fock()
        roots = np.sqrt(pairing.occupations(np.zeros(pairing.n_weak)))
        for share in MIXING if hamiltonian.locality.metal_shells else ():
            filled = (np.linalg.eigh(fock)[1] * roots)[:, : pairing.n_occupied]
            coulomb, exchange = hamiltonian.coulomb_exchange(filled, precise=False)
            fock += share * (hamiltonian.core + 2 * coulomb - exchange - fock)
        return fock

    def with_hamiltonian(self, hamiltonian: Hamiltonian, monitor: Monitor) -> "AdaptiveSurface":
        """Return a surface with other one-electron terms, which shares the costly parts."""
        _ = self.rounded, self.model_fock
        other = copy(self)
        other.hamiltonian, other.monitor = hamiltonian, monitor
        return other

    def exchanges(self, *, rough: bool = False) -> list[tuple[float, Hamiltonian]]:
        """Return the parent's shares of exact exchange, with the integrals of each."""
        near, far = self.recipe.exact_exchange
        whole, attenuated = self.rounded if rough else (self.hamiltonian, self.long_range[1])
        return [(near, whole), (far - near, attenuated)]

    def attraction(self, holes: Array, orbitals: Array) -> Array:
        """Return the field of each hole, as exact exchange has it, over some orbitals."""
        units = np.eye(holes.shape[1])
        fields = (x * own.coulomb_matrices(holes, units, orbitals) for x, own in self.exchanges())
        return np.sum([*fields], axis=0)

    def parent(
        self, spins: Determinant, series: Sequence[str] = (), *, rough: bool = False
    ) -> Parent:
        hamiltonian, system, short = self.hamiltonian, self.system, 0.0
        grid = self.coarse if rough else self.fine
        potentials, energies = grid.potentials([system.basis @ c for c in spins.occupied], series)
        focks = system.operator(potentials)
        focks += hamiltonian.core + hamiltonian.terms_at(spins.density)[1]
        for sign, (share, integrals) in zip((-1, 1), self.exchanges(rough=rough), strict=True):
            for spin, occupied in enumerate(spins.occupied):
                coulomb, exchange = integrals.mean_field(occupied, precise=not rough)
                focks += spins.weight * coulomb * (sign < 0)
                focks[spin] -= share * exchange
                short += sign * spins.weight * float(np.vdot(occupied, exchange @ occupied)) / 2
        return Parent(focks[[0, -1]], energies | {"short": short})

    def rough(self, spins: Determinant) -> DeterminantPoint:
        return self.evaluate(spins, precise=False, coarse=True)

    def accept(self, point: DeterminantPoint) -> None:
        """A search passes through higher multiplicities, which must not be shown or saved."""
        if self.monitor.observer and point.determinant.counts[0] == self.pairing.n_occupied:
            self.monitor.observer(self, point)

    def evaluate(
        self, spins: Determinant, *, precise: bool = True, coarse: bool = False
    ) -> DeterminantPoint:
        self.monitor.evaluations += 1
        hamiltonian, basis, density = self.hamiltonian, self.system.basis, spins.density
        matrices = Matrices(spins, self.recipe)
        slopes = matrices.frame.T @ self.fields(matrices, precise, coarse)
        shares = np.einsum("kpq,kpq->k", slopes[:, : matrices.size], matrices.values) / 2
        opening = {
            name: 0.0 if spins.is_closed else shares[own].sum() for name, own in PARTS.items()
        }

        terms, potential = hamiltonian.terms_at(density, precise=precise)
        semilocal, by_orbitals = (self.coarse if coarse else self.fine)(
            [basis @ each for each in spins.occupied], precise=precise
        )
        occupied = np.hstack(spins.occupied)
        local = spins.weight * (hamiltonian.core + potential) @ occupied + basis.T @ by_orbitals / 2
        fock_occupied, weighted = matrices.gathered(slopes, local)
        parent = np.vdot(hamiltonian.core, density) + semilocal + shares[:2].sum()
        parts = {"nuclear": hamiltonian.constant, "kohn_sham": parent, **opening, **terms}
        parts = {name: float(x) for name, x in parts.items()} | {"dispersion": self.dispersion[0]}
        return DeterminantPoint(spins, parts, fock_occupied, (weighted + weighted.T) / 2, precise)

    def fields(
        self, matrices: Matrices, precise: bool, coarse: bool, mixing: Array | None = None
    ) -> Array:
        """Return the repulsion's derivative by each matrix, times the active orbitals.

        All orbitals may first go through a `mixing`.
        """
        operators = self.rounded if coarse else (self.hamiltonian, self.long_range[1])
        active = matrices.active if mixing is None else mixing @ matrices.active
        if matrices.spins.is_closed:
            both = zip(operators, matrices.sources, strict=True)
            return np.add(*(own.fields(active, *x, precise=precise) for own, x in both))
        pairs, total = Pairs(matrices.spins, self.recipe, SHARED if precise else 1e-7), np.zeros(())
        orbitals = [each if mixing is None else each @ mixing.T for each in pairs.orbitals]
        for place, own in enumerate(operators):  # direct exchange has no long range of its own
            weights = pairs.filling, pairs.mixes[: 4 - 2 * place], pairs.across
            total = total + pairs.slopes(
                place, *own.pair_fields(*orbitals, *weights, precise=precise)
            )
        return total @ active

    def nuclear_gradient(self, point: DeterminantPoint) -> Array:
        """Return that of a stationary point, without the share of the Hamiltonian's terms."""
        system, spins, recipe = self.system, point.determinant, self.recipe
        matrices, both = Matrices(spins, recipe), [(system, self.hamiltonian), self.long_range]
        gradient = one_electron_gradient(system, spins.density, point.weighted)
        gradient += self.fine.gradient([system.basis @ each for each in spins.occupied])
        for operator, sources in zip(both, matrices.sources, strict=True):
            gradient += form_derivative(*operator, matrices.active, matrices.values, *sources)
        return gradient + self.dispersion[1]
