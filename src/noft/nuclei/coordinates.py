"""Bonds, angles and dihedrals: measuring them, and setting them by a rigid motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import nist
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from noft.base.arrays import Array
from noft.base.checks import listed
from noft.base.errors import InputError
from noft.molecule.fragments import BONDED, stretches
from noft.molecule.molecule import CLOSEST_APPROACH


@dataclass(frozen=True)
class Coordinate:
    """Two, three or four atoms, counted from zero. Values are in angstrom or degrees."""

    atoms: tuple[int, ...]

    @classmethod
    def of(cls, atoms: Any, counts: Sequence[int]) -> "Coordinate":
        numbers = listed(atoms)
        if len(numbers) not in counts or not all(isinstance(each, Integral) for each in numbers):
            example = tuple(range(counts[-1])) if counts[-1] > 1 else 0
            raise InputError(f"Cannot read the atoms {atoms!r}. Give their numbers, as {example}.")
        return cls(tuple(map(int, numbers)))

    @property
    def kind(self) -> str:
        return ("position", "bond", "angle", "dihedral")[len(self.atoms) - 1]

    def __str__(self) -> str:
        return f"{self.kind} {'-'.join(str(atom + 1) for atom in self.atoms)}"

    def check(self, mol: gto.Mole, *values: float) -> None:
        """Refuse atoms that the molecule lacks, and values that the coordinate cannot take."""
        if len(set(self.atoms)) < len(self.atoms) or not all(
            0 <= atom < mol.natm for atom in self.atoms
        ):
            raise InputError(
                f"The {self} needs different atoms, numbered from 1 to {mol.natm}. "
                "In Python, give each number less one."
            )
        if self.kind == "dihedral":
            triples = self.atoms[:3], self.atoms[1:]
            bends = [Coordinate(three).value(mol.atom_coords()) for three in triples]
            if not all(1 < bend < 179 for bend in bends):
                raise InputError(
                    f"The {self} is undefined: three of its atoms are in line. Choose others."
                )
        low, high = {"bond": (CLOSEST_APPROACH, 1e4), "angle": (1, 180)}.get(self.kind, (-720, 720))
        for value in values:
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"The {self} cannot be {value}. Keep it from {low:g} to {high:g}.")

    def value(self, coordinates: Array) -> float:
        first, *later = np.diff(coordinates[list(self.atoms)], axis=0)
        if self.kind == "bond":
            return float(np.linalg.norm(first) * nist.BOHR)
        normal = np.cross(first, later[0])
        if self.kind == "angle":
            return float(np.degrees(np.arctan2(np.linalg.norm(normal), -first @ later[0])))
        other = np.cross(*later)
        return float(
            np.degrees(np.arctan2(np.linalg.norm(later[0]) * first @ other, normal @ other))
        )

    def set_to(self, value: float, coordinates: Array, group: Array) -> Array:
        """Return the geometry with this value, reached by moving the atoms of `group`."""
        points, change = coordinates[list(self.atoms)], value - self.value(coordinates)
        first, *later = np.diff(points, axis=0)
        result = coordinates.copy()
        if self.kind == "bond":
            result[group] += change / nist.BOHR * first / np.linalg.norm(first)
            return result
        axis = later[0] if self.kind == "dihedral" else np.cross(later[0], first)
        if np.linalg.norm(axis) < 1e-8:  # a straight angle may bend in any plane
            axis = null_space(first[None])[:, 0]
        turn = Rotation.from_rotvec(change * axis / np.linalg.norm(axis), degrees=True)
        result[group] = points[1] + turn.apply(coordinates[group] - points[1])
        return result

    def moving_group(self, mol: gto.Mole) -> Array:
        """Return the last atom with all bonded to its side, or in a ring that atom alone."""
        bonded = stretches(mol) < BONDED
        fixed = list(self.atoms[: 1 if self.kind == "bond" else 2])
        pivot, first_moved = self.atoms[len(fixed) - 1 : len(fixed) + 1]
        bonded[first_moved, self.atoms[-1]] = True
        bonded[pivot, first_moved] = bonded[first_moved, pivot] = False
        labels = connected_components(bonded, directed=False)[1]
        group = labels == labels[first_moved]
        return np.array(self.atoms[-1:]) if group[fixed].any() else np.flatnonzero(group)


@dataclass(frozen=True)
class Constraint:
    coordinate: Coordinate
    value: float | None  # None for a single atom, which is held where it is
    axes: str = "xyz"  # along which that is

    def check(self, mol: gto.Mole) -> None:
        self.coordinate.check(mol, *([] if self.value is None else [self.value]))
        if self.coordinate.kind == "angle" and self.value and self.value > 175:
            raise InputError(
                f"The {self.coordinate} cannot be held at {self.value:g} degrees, where it has no "
                "direction. Keep it to 175 at most, or start from a straight one and leave it free."
            )

    def is_met(self, coordinates: Array, start: Array) -> bool:
        if self.value is None:
            held = ["xyz".index(axis) for axis in self.axes]
            return bool(np.abs(coordinates - start)[self.coordinate.atoms[0], held].max() < 0.02)
        miss = (self.coordinate.value(coordinates) - self.value + 180) % 360 - 180
        return abs(miss) < (0.01 if self.coordinate.kind == "bond" else 0.1)


def constraints_of(given: Any, mol: gto.Mole, *others: Coordinate) -> list[Constraint]:
    """Take groups of atoms, each perhaps with its value. `others` are already spoken for."""
    constraints, taken = [], {other.atoms for other in others}
    for each in given.items() if isinstance(given, Mapping) else listed(given):
        assigned = isinstance(given, Mapping) or any(map(np.ndim, listed(each)[:1]))
        atoms, value = each if assigned and len(each) == 2 else (each, None)
        coordinate = Coordinate.of(atoms, (1, 2, 3, 4))
        coordinate.check(mol)
        if taken & {coordinate.atoms, coordinate.atoms[::-1]}:
            raise InputError(f"The {coordinate} is given twice. Remove one constraint.")
        if value is not None and coordinate.kind == "position":
            raise InputError(f"One atom can only be held where it is. Remove the value {value}.")
        if value is None and coordinate.kind != "position":
            value = coordinate.value(mol.atom_coords())
        constraints.append(Constraint(coordinate, value))
        constraints[-1].check(mol)
        taken.add(coordinate.atoms)
    return constraints
