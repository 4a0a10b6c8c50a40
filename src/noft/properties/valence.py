"""The atoms' valence orbitals within a molecule, and an orbital's character in their terms."""

from bisect import bisect
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf import gto

from noft.base.arrays import Array
from noft.hamiltonian.system import System
from noft.molecule.atomic import NOBLE_GASES, OPEN_SHELLS
from noft.molecule.basis import cross_overlap
from noft.molecule.molecule import symbols_of

HEAVIEST = 96
"""The last element of the ANO basis. Heavier ones have no valence orbitals here."""


@dataclass(frozen=True, eq=False)
class Valence:
    """Free atoms' orbitals, projected on the basis and then symmetrically orthogonalised."""

    mol: gto.Mole
    functions: Array  # columns in the system's orthonormal basis
    atoms: Array  # of each
    shells: Array  # of each, as `2p`. Those of p come in the order x, y, z

    @classmethod
    def of(cls, system: System) -> "Valence":
        mol, columns = system.mol, [np.empty((system.mol.nao, 0))]
        atoms, shells = list[int](), list[str]()
        for atom, symbol in enumerate(symbols_of(mol)):
            if not mol.atom_charge(atom) or gto.charge(symbol) > HEAVIEST:
                continue
            names, basis = _free_atom(symbol)
            place = [(symbol, mol.atom_coord(atom))]
            alone = gto.M(atom=place, unit="bohr", basis={symbol: basis}, spin=None, verbose=0)
            columns.append(cross_overlap(alone, mol).T)
            atoms, shells = atoms + [atom] * len(names), shells + names
        left, sizes, right = np.linalg.svd(system.basis.T @ np.hstack(columns), full_matrices=False)
        held = sizes > 1e-3  # a basis may lack a shell, as the p of beryllium
        return cls(mol, left[:, held] @ right[held], np.array(atoms, int), np.array(shells, str))

    def of_kind(self, letters: str) -> Array:
        """Mark the functions of these angular momenta, as `sp`."""
        return np.array([shell[-1] in letters for shell in self.shells], bool)

    def weights(self, orbitals: Array) -> Array:
        """Return each orbital's weight on each atom, atoms by orbitals."""
        on_atom = self.atoms == np.arange(self.mol.natm)[:, None]
        return on_atom @ (self.functions.T @ orbitals) ** 2

    def character(self, orbital: Array) -> tuple[str, str]:
        """Return an orbital's kind, as `pi`, and its main parts, as `C1 2p 48%, C2 2p 47%`."""
        amplitudes, symbols = self.functions.T @ orbital, symbols_of(self.mol)
        parts: dict[str, float] = {}
        for atom, shell, amplitude in zip(self.atoms, self.shells, amplitudes, strict=True):
            name = f"{symbols[atom]}{atom + 1} {shell}"
            parts[name] = parts.get(name, 0) + amplitude**2
        main = sorted(parts, key=lambda name: -round(parts[name], 2))[:4]
        text = ", ".join(f"{name} {parts[name]:.0%}" for name in main if parts[name] >= 0.08)
        return self._kind(amplitudes), text

    def _kind(self, amplitudes: Array) -> str:
        squares = amplitudes**2
        if (total := squares.sum()) < 0.5:
            return "outer"
        for letter in "df":
            if (share := squares[self.of_kind(letter)].sum() / total) > 0.08:
                return letter if share > 0.5 else f"ligand-{letter}"
        by_atom, places = np.bincount(self.atoms, squares), self.mol.atom_coords()
        ends = np.argsort(-by_atom)[:2]
        others = ends[1:]
        if alone := by_atom.max() > 0.85 * total:  # it is pi only across all of its atom's bonds
            ends, others = (
                ends[:1],
                np.argsort(np.linalg.norm(places - places[ends[0]], axis=1))[1:3],
            )
        axes = places[others] - places[ends[0]]
        lobes = amplitudes[np.isin(self.atoms, ends) & self.of_kind("p")].reshape(-1, 3)
        across = [np.sum(np.cross(lobes, axis) ** 2) / (axis @ axis) for axis in axes]
        if min(across, default=0) > 0.85 * by_atom[ends].sum():
            return "pi"
        return "nonbonding" if alone else "sigma"


@cache
def _free_atom(symbol: str) -> tuple[list[str], list[list[object]]]:
    """Return the shell of each valence function, and those shells of the ANO basis."""
    number = gto.charge(symbol)
    period = 1 + bisect(NOBLE_GASES, number - 1)
    inner = [shell for shell, numbers in OPEN_SHELLS.items() if number in numbers]
    names, basis = [], []
    for shell in [f"{period}s", *(inner or [f"{period}p"] * (period > 1))]:
        momentum = "spdf".index(shell[1])
        rows = next(rows for own, *rows in gto.basis.load("ano", symbol) if own == momentum)
        basis.append([momentum, *([row[0], row[int(shell[0]) - momentum]] for row in rows)])
        names += [shell] * (2 * momentum + 1)
    return names, basis
