"""Every contraction with integrals of the form ``(pq|rs) = sum_P L^P_pq L^P_rs``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from pyscf import gto

from noft.base.arrays import Array
from noft.integrals import kernels
from noft.integrals.factors import Factors, Kernel, Square, rounded
from noft.terms.term import Term


class Weights(Protocol):
    """The energy is ``2 n.H + A.J - B.K``."""

    @property
    def n(self) -> Array: ...

    @property
    def A(self) -> Array: ...

    @property
    def B(self) -> Array: ...

    @property
    def span(self) -> Array:
        """Orthonormal columns. The energy and its derivatives need J and K only times these."""


class Contraction(NamedTuple):
    """Integrals over one set of natural orbitals."""

    core: Array  # H_pp, with the potential of the terms
    J: Array  # (pp|qq)
    K: Array  # (pq|pq)
    lagrangian: Array  # symmetric where the energy is stationary in the orbitals
    terms: Mapping[str, float] = {}  # the energy of each
    counted: float = 0.0  # what ``2 n.H + A.J - B.K`` has too much, such as their potential's share
    missed: Array | float = 0.0  # what an estimated K lacks of each product's ``sum_q W u_q K_pq``

    @property
    def surplus(self) -> float:
        """The energy of the terms that ``2 n.H + A.J - B.K`` misses."""
        return sum(self.terms.values()) - self.counted


@dataclass(frozen=True, eq=False)
class Locality:
    """Where the basis functions are, for the starts."""

    position: Array  # (3, N, N), the matrices of x, y and z
    site_functions: Array  # (functions, N), orthonormal functions that each belong to one site
    site_of_function: Array
    metal_shells: tuple[
        Array, ...
    ] = ()  # for each metal atom, its open d or f functions as columns
    singles: Array | None = None  # the singly occupied orbitals that the user wants, roughly
    cores: Array | None = None  # likewise the orbitals that must be the frozen ones
    mol: gto.Mole | None = None  # whose atomic orbitals the Hamiltonian's `basis` is over
    has_fixed_singles: bool = False  # no descent or move may turn them


@dataclass(frozen=True, kw_only=True, eq=False)
class Hamiltonian:
    """A Hamiltonian in an orthonormal basis of N functions."""

    constant: float
    core: Array  # (N, N)
    factors: Factors
    guess: Array  # (N, N), a rough density matrix per spin
    locality: Locality
    terms: tuple[Term, ...] = ()
    basis: Array = field(default_factory=lambda: np.empty(0))  # over the atomic orbitals, if any
    is_ranked: bool = False  # the factors rise in importance

    @classmethod
    def in_place_of(cls, full: "Hamiltonian", **own: Any) -> Self:
        """Return `full` without its factors. The subclass's `own` fields give the repulsion."""
        kept = {each.name: getattr(full, each.name) for each in fields(Hamiltonian)}
        kept["factors"] = Square(np.empty((0, full.size, full.size)), full.factors.storage)
        return cls(**kept, **own)

    @property
    def size(self) -> int:
        return len(self.core)

    @property
    def extra_memory(self) -> int:
        """The bytes that a copy in another process holds beside the factors."""
        return sum(term.memory for term in self.terms)

    def terms_at(self, density: Array, *, precise: bool = True) -> tuple[dict[str, float], Array]:
        """Return each term's energy at a spin-summed density, and the sum of their potentials."""
        basis, energies, potential = self.basis, {}, np.zeros_like(density)
        for term in self.terms:
            energies[term.name], own = term(basis @ density @ basis.T, precise=precise)
            potential += basis.T @ own @ basis
        return energies, potential

    def in_field(self, dipole: tuple[Array, Array], strength: Array) -> Self:
        """Add a uniform electric field, given the nuclei's dipole and the position operator."""
        nuclear, position = dipole
        core = self.core + np.tensordot(strength, position, 1)
        return replace(self, constant=float(self.constant - strength @ nuclear), core=core)

    @cached_property
    def _background(self) -> tuple[Array, Array]:
        """The guess density's charge on each factor, and its Coulomb potential."""
        charges = np.empty(self.factors.count)
        self.factors.fill(charges, kernels.charges, self.guess)
        return charges, self.potential(charges)

    def potential(self, charges: Array) -> Array:
        """Return the Coulomb potential of a density with these charges on the factors."""
        return self.factors.sum(kernels.potential, charges)[0]

    def contract(
        self, orbitals: Array, weights: Weights, *, precise: bool = True, **how: Any
    ) -> Contraction:
        """Return what the energy and its derivatives need. See `_integrals` for `how`."""
        own, n = self._integrals(orbitals, weights, precise=precise, **how), weights.n
        if not self.terms:
            return own
        energies, potential = self.terms_at(2 * (orbitals * n) @ orbitals.T, precise=precise)
        potential = orbitals.T @ potential @ orbitals
        levels, lagrangian = potential.diagonal(), own.lagrangian + potential * n
        core, counted = own.core + levels, own.counted + 2 * n @ levels
        return own._replace(core=core, lagrangian=lagrangian, terms=energies, counted=counted)

    def _integrals(
        self,
        orbitals: Array,
        weights: Weights,
        *,
        rows: int,
        precise: bool = True,
        lean: bool = False,
    ) -> Contraction:
        """Contract the one- and two-electron integrals, in one pass.

        Only the first `rows` orbitals may be occupied. J is left zero wherever another orbital is
        involved, and K between two others, which saves their share of the work. If `lean`, K is
        left zero wherever J is, which halves the rest when those rows are few.

        Single precision takes half the time. The large Coulomb terms would spoil it, so those of
        the guess density are taken in double precision and only the difference is rounded.
        """
        (background, potential), n = self._background, weights.n
        own, left = slice(rows), orbitals[:, :rows].T
        kernel: Kernel = kernels.occupied_contraction if lean else kernels.contraction
        operands: tuple[Array, ...]
        operands = (left, weights.B[own, own]) if lean else (left, orbitals, weights.B[own])
        arrays = *_rounded(precise, *operands), weights.A[own, own], n[own], background
        J, K, lagrangian = np.zeros((3, self.size, self.size))
        J[own, own], exchange, block, screening = self.factors.sum(kernel, *arrays, precise=precise)
        K[own, : exchange.shape[1]] = exchange
        K[rows:, own] = K[own, rows:].T
        lagrangian[:, own] = orbitals.T @ block if lean else block

        screened = orbitals.T @ ((self.core + 2 * potential) @ orbitals)
        lagrangian += screened * n
        # Taking the potential out again as J has it cancels J's rounding error in the energy.
        core = screened.diagonal().copy()
        core[:rows] -= 2 * screening
        empty = orbitals[:, rows:]
        core[rows:] = np.einsum("ap,ap->p", empty, self.core @ empty)
        return Contraction(core, J, K, lagrangian)

    def coulomb_exchange(self, orbitals: Array, *, precise: bool = True) -> tuple[Array, Array]:
        """Return the Coulomb and exchange matrices of the density ``orbitals @ orbitals.T``.

        The first holds the potential of the terms, so that the starts feel it. It must be linear
        in the density, so it is these electrons' share of the potential of as many as there are
        in all. A shift of all levels then gives the terms' energy.
        """
        coulomb, exchange = self.mean_field(orbitals, precise)
        if not self.terms or not (share := np.sum(orbitals**2) / self.terms[0].mol.nelectron):
            return coulomb, exchange
        density = orbitals @ orbitals.T / share
        energies, potential = self.terms_at(density, precise=precise)
        shift = (2 * sum(energies.values()) - np.vdot(potential, density)) / density.trace()
        return coulomb + share * (potential + shift * np.eye(self.size)), exchange

    def atomic_fock(self) -> Array:
        """Return the Fock matrix of the guess density."""
        weights, vectors = np.linalg.eigh(self.guess)
        filled = vectors[:, weights > 1e-4] * np.sqrt(weights[weights > 1e-4])
        coulomb, exchange = self.coulomb_exchange(filled, precise=False)
        return self.core + 2 * coulomb - exchange

    def mean_field(self, orbitals: Array, precise: bool) -> tuple[Array, Array]:
        """Return the Coulomb and exchange matrices alone, without the terms."""
        coulomb, exchange = self.factors.sum(
            kernels.coulomb_exchange, *_rounded(precise, orbitals.T), precise=precise
        )
        return coulomb, exchange

    def fields(
        self, orbitals: Array, coulomb: Array, exchange: Array, *, precise: bool = True
    ) -> Array:
        """Return ``J[coulomb_k] + K[exchange_k]`` times the orbitals that those are over."""
        total = np.zeros((len(coulomb), *orbitals.T.shape))
        used = coulomb.any(axis=(1, 2)), exchange.any(axis=(1, 2))
        arrays = _rounded(precise, orbitals.T, coulomb[used[0]], exchange[used[1]])
        found = self.factors.sum(kernels.fields, *arrays, precise=precise)
        for rows, part in zip(used, found, strict=True):
            total[rows] += part
        return total.mT

    def pair_fields(self, *arrays: Array, precise: bool = True) -> list[Array]:
        """Return what the kernel of this name does."""
        return self.factors.sum(kernels.pair_fields, *_rounded(precise, *arrays), precise=precise)

    def transition_fields(self, holes: Array, partners: Array, charged: Array) -> list[Array]:
        """Return what the kernel of this name does, in single precision. Orbitals are rows."""
        arrays = _rounded(False, holes, partners, charged)
        return self.factors.sum(kernels.transition_fields, *arrays, precise=False)

    def transform(self, left: Array, right: Array, *, precise: bool = True) -> Array:
        """Return the factors between two sets of orbitals. Put the smaller set on the left."""
        left, right = _rounded(precise, left.T, right)
        result = np.empty((self.factors.count, len(left), right.shape[1]), left.dtype)
        self.factors.fill(result, kernels.transform, left, right, precise=precise)
        return result

    def transform_each(self, left: Array, right: Array, *, precise: bool = True) -> Iterator[Array]:
        """Yield the factors of each orbital on the left, made in batches that fit the memory."""
        storage, count = self.factors.storage, left.shape[1]
        each = (8 if precise else 4) * self.factors.count * max(1, right.shape[1])
        batch = max(1, int(min(max(storage.batch, storage.room / 2) / each, count)))
        for first in range(0, count, batch):
            some = left[:, first : first + batch]
            yield from self.transform(some, right, precise=precise).swapaxes(0, 1)

    def exchange_roots(self, left: Array, right: Array, rank: int) -> Iterator[Array]:
        """Yield R for each orbital g on the left, with ``(R' R)_ab = (ga|gb)`` over the right.

        It may hold only the `rank` columns of that matrix that matter most, and what they imply.
        """
        return self.transform_each(left, right, precise=False)

    def coulomb_matrices(self, orbitals: Array, occupations: Array, right: Array) -> Array:
        """Return the Coulomb matrix over the `right` orbitals, for each row of occupations."""
        charges = np.empty((self.factors.count, orbitals.shape[1]), np.float32)
        self.factors.fill(charges, kernels.at_points, *_rounded(False, orbitals), precise=False)
        sums = replace(self, factors=self.factors.mixed(occupations @ charges.T))
        return sums.transform(right, right, precise=False)


def _rounded(precise: bool, *arrays: Array) -> list[Array]:
    return [rounded(array, precise) for array in arrays]
