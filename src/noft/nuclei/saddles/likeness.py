"""Whether two geometries of the same atoms are one structure, or one compound."""

from itertools import combinations

import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from noft.base.arrays import Array
from noft.hamiltonian.transfer import best_rotation
from noft.molecule.fragments import BONDED, single_bonds
from noft.molecule.molecule import symbols_of

BROKEN, DOUBLE = 1.4, 0.935
"""Lengths over that of a single bond. One between `BONDED` and `BROKEN` may count as either."""


def aligned(moving: Array, fixed: Array) -> Array:
    """Shift and turn a geometry onto another. It is never reflected."""
    return (moving - moving.mean(axis=0)) @ best_rotation(moving, fixed).T + fixed.mean(axis=0)


def deviation(one: Array, other: Array) -> float:
    """Return how far apart an atom's two places are at most, once the geometries are aligned."""
    return float(np.linalg.norm(aligned(one, other) - other, axis=1).max())


class Atoms:
    """The elements of a molecule, which tell the bonds of any geometry of it, given in bohr.

    Atoms are alike if their `symbols` are, which may tell isotopes apart.
    """

    def __init__(self, mol: gto.Mole, symbols: list[str] | None = None) -> None:
        self.symbols, self.single_bonds = np.array(symbols or symbols_of(mol)), single_bonds(mol)

    def stretches(self, coordinates: Array) -> Array:
        """Return each distance over that of a single bond. The diagonal is infinite."""
        found = cdist(coordinates, coordinates) / self.single_bonds
        np.fill_diagonal(found, np.inf)
        return found

    def bonds(self, coordinates: Array) -> Array:
        return self.stretches(coordinates) < BONDED

    def broken(self, before: Array, after: Array) -> list[list[int]]:
        """Return the couples of atoms that are bonded in the first geometry alone."""
        return np.argwhere(np.triu(self.bonds(before) & (self.stretches(after) > BROKEN))).tolist()

    def changes(self, one: Array, other: Array) -> int:
        """Count the bonds that break or form."""
        return len(self.broken(one, other)) + len(self.broken(other, one))

    def inversions(self, one: Array, other: Array) -> int:
        """Count the tetrahedral centres and double bonds that stay, but change their sense."""
        first, second = self.bonds(one), self.bonds(other)
        kept = {
            atom: np.flatnonzero(first[atom]).tolist()
            for atom in np.flatnonzero((first == second).all(axis=1)).tolist()
        }
        centres = [around for around in kept.values() if len(around) == 4]
        senses = [_handedness(one[around]) * _handedness(other[around]) for around in centres]
        short = np.maximum(self.stretches(one), self.stretches(other)) < DOUBLE
        for i, j in combinations((atom for atom in kept if len(kept[atom]) in (2, 3)), 2):
            if short[i, j]:
                chain = [min({*kept[i]} - {j}), i, j, min({*kept[j]} - {i})]
                senses.append(_cisness(one[chain]) * _cisness(other[chain]))
        return sum(sense < -0.2 for sense in senses)

    def is_one_compound(self, one: Array, other: Array) -> bool:
        """Say whether the geometries differ, atom by atom, in no more than their conformation."""
        return not (self.changes(one, other) or self.inversions(one, other))


def _directions(arms: Array) -> Array:
    return arms / np.linalg.norm(arms, axis=1, keepdims=True)


def _handedness(corners: Array) -> float:
    """Return 1 or -1 for a regular tetrahedron, and 0 for a flat one."""
    return float(np.sqrt(2) * np.linalg.det(_directions(corners[1:] - corners[0])))


def _cisness(chain: Array) -> float:
    """Return the cosine of a dihedral angle, times the sines of its two bond angles."""
    first, axis, last = _directions(np.diff(chain, axis=0))
    return float(np.cross(first, axis) @ np.cross(axis, last))
