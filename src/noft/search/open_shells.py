"""Choices of the singly occupied orbitals. A metal has many, and no descent changes them."""

from itertools import combinations
from math import comb
from weakref import WeakKeyDictionary

import numpy as np

from noft.base.arrays import Array
from noft.hamiltonian.factorized import Hamiltonian
from noft.hamiltonian.natural_auxiliary import compress_for_atoms
from noft.integrals.factors import Factors
from noft.search.meanfield import (
    TOLERANCE,
    MeanField,
    from_orbitals,
    hartree_fock,
    restricted_open_shell,
)
from noft.search.starts import canonical
from noft.solver.descent import Goal
from noft.solver.holding import share, stationary, with_fixed_singles
from noft.solver.surface import State, Surface
from noft.theory.functionals import Functional
from noft.theory.pairing import Pairing

TRIED = 10
TRIAL_CYCLES = 6
KEPT = 3

_named: WeakKeyDictionary[Factors, MeanField] = WeakKeyDictionary()
"""A named field both starts a search and judges its end."""


def open_shell_fields(
    hamiltonian: Hamiltonian, pairing: Pairing, rng: np.random.Generator
) -> list[MeanField]:
    """Return determinants with the user's singles, or with a metal's best choices, lowest first.

    There are none for a molecule that has neither.
    """
    locality, count = hamiltonian.locality, pairing.n_singles
    available = sum(shell.shape[1] for shell in locality.metal_shells)
    if not count or (locality.singles is None and count > available):
        return []
    if locality.singles is not None:
        if hamiltonian.factors not in _named:
            start = _around(locality.singles, hamiltonian.atomic_fock(), pairing)
            _named[hamiltonian.factors] = _named_field(hamiltonian, pairing, start)
        return [_named[hamiltonian.factors]]
    fock = hamiltonian.atomic_fock()

    # The ligands' field sets the axes of each shell, wherever those of the input point.
    shells = [np.linalg.qr(shell)[0] for shell in locality.metal_shells]
    pool = np.hstack([canonical(fock, shell) for shell in shells])
    if comb(available, count) <= TRIED:
        choices = list(combinations(range(available), count))
    else:
        drawn = (tuple(np.sort(rng.choice(available, count, replace=False))) for _ in range(TRIED))
        choices = list(dict.fromkeys(drawn))
    rough = compress_for_atoms(hamiltonian)
    starts = [_around(pool[:, choice], fock, pairing) for choice in choices]
    starts.append(hartree_fock(rough, pairing).orbitals)  # a single may be in the s shell instead
    fields = [restricted_open_shell(rough, pairing, start, TRIAL_CYCLES) for start in starts]
    for integrals, cycles in ((rough, 20), (hamiltonian, 2)):
        best = _lowest_distinct(fields)[:KEPT]
        fields = [restricted_open_shell(integrals, pairing, each.orbitals, cycles) for each in best]
    return _lowest_distinct(fields)


def _named_field(hamiltonian: Hamiltonian, pairing: Pairing, start: Array) -> MeanField:
    """Return the stationary determinant whose singles are most like those of a start.

    Roothaan's iterations are quick, but slide off a saddle that no symmetry holds them on.
    """
    frozen = Pairing.divide(len(start), pairing.n_electrons, pairing.n_singles + 1, weak_per_pair=0)
    surface = with_fixed_singles(Surface(hamiltonian, Functional("pnof5", frozen)), False)

    def settled(orbitals: Array) -> tuple[Array, float]:
        found = stationary(
            surface, State(orbitals, np.empty(0)), Goal(2 * TOLERANCE, 300), kept=0.25
        )
        likeness = share(start[:, pairing.singles], found.state, frozen)
        return found.state.orbitals, likeness * found.converged

    field = restricted_open_shell(hamiltonian, pairing, start)
    orbitals, likeness = settled(field.orbitals)
    if likeness < 0.5 and (other := settled(start))[1] > likeness + 0.1:
        orbitals = other[0]
    is_same = np.array_equal(orbitals, field.orbitals)
    return field if is_same else from_orbitals(hamiltonian, pairing, orbitals)


def _around(singles: Array, fock: Array, pairing: Pairing) -> Array:
    """Return orbitals with these singles. The others fill the levels of the space that is left."""
    singles, rest = np.split(np.linalg.qr(singles, mode="complete")[0], [pairing.n_singles], axis=1)
    doubles, virtual = np.split(canonical(fock, rest), [pairing.n_doubles], axis=1)
    return np.hstack([doubles, singles, virtual])


def _lowest_distinct(fields: list[MeanField]) -> list[MeanField]:
    """Choices that symmetry makes alike have one energy."""
    distinct: list[MeanField] = []
    for field in sorted(fields, key=lambda field: field.energy):
        if not distinct or field.energy > distinct[-1].energy + 2e-4:
            distinct.append(field)
    return distinct
