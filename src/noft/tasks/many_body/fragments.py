"""A cluster's fragments with their charges and spins, and the subsystems that they make."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from scipy.sparse.csgraph import connected_components

from noft.base.checks import listed
from noft.base.errors import InputError
from noft.base.files import naming
from noft.calculation.joining import joined
from noft.calculation.snapshot import Snapshot
from noft.molecule.fragments import BONDED, fragment, stretches
from noft.molecule.ground_states import ground_multiplicity
from noft.molecule.molecule import check_electrons, check_molecule, symbols_of
from noft.readers.frame import Frame
from noft.tasks.combination import unstarted
from noft.tasks.many_body.stated import stated_groups, with_stated
from noft.tasks.reactions.species import Species, formula_of
from noft.tasks.subject import Subject

NAMED = 6
"""The most items that a message lists."""


class Fragment(NamedTuple):
    atoms: list[int]
    charge: int
    multiplicity: int


class Subsystem(NamedTuple):
    real: tuple[int, ...]  # fragments, counted from 0
    basis: tuple[int, ...]  # those, and the ones that are there as ghosts

    @property
    def name(self) -> str:
        real, basis = ("+".join(str(each + 1) for each in own) for own in self)
        return real if real == basis else f"{real} in the basis of {basis}"


@dataclass(frozen=True, eq=False)
class Cluster:
    subject: Subject
    fragments: Sequence[Fragment]

    def atoms_of(self, members: Sequence[int]) -> list[int]:
        return [atom for each in members for atom in self.fragments[each].atoms]

    def cut(self, subsystem: Subsystem, solutions: Sequence[Snapshot] = ()) -> Subject:
        """Return it with its atoms fragment by fragment, started from the real ones' solutions."""
        atoms = self.atoms_of(subsystem.basis)
        mol = fragment(self.subject.mol, atoms, *self._state(subsystem.basis), ghosts=False)
        places = [list(map(atoms.index, self.fragments[each].atoms)) for each in subsystem.real]
        if subsystem.real != subsystem.basis:
            real = [place for own in places for place in own]
            mol = fragment(mol, real, *self._state(subsystem.real), ghosts=True)
        start = joined(mol, zip(places, solutions, strict=True)) if solutions else None
        return Subject("", mol, self.subject.basis, start=start)

    def _state(self, members: Sequence[int]) -> tuple[int, int]:
        own = [self.fragments[each] for each in members]
        return sum(each.charge for each in own), 1 + sum(each.multiplicity - 1 for each in own)

    def monomers(self) -> Iterator[Species]:
        for number, each in enumerate(self.fragments):
            subject = self.cut(Subsystem((number,), (number,)))
            name = f"Fragment {number + 1} ({formula_of(subject.mol)})"
            yield Species(name, 1, subject, each.atoms)


def cluster_of(source: Any, groups: Any, charges: Any, multiplicities: Any) -> Cluster:
    subject = unstarted(source, "many-body")
    check_molecule(mol := subject.mol)
    if not mol.atom_charges().all():
        raise InputError("A cluster cannot have ghost atoms. Remove them, and use 'counterpoise'.")
    bonds = stretches(mol) < BONDED
    groups, notes = _grouped(subject.frame, groups, bonds)
    if len(groups) < 2:
        raise InputError(
            "All the atoms are one fragment, so there is nothing to expand. If an ion is within "
            "bonding distance of its neighbours, name the 'fragments'."
        )
    if frame := subject.frame:
        charges, multiplicities, told = with_stated(
            frame, groups, mol.charge, charges, multiplicities
        )
        notes += told
    try:
        fragments, assumed = _with_states(mol, groups, charges, multiplicities)
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from None
    notes = [*subject.notes, *notes, *assumed, *_cut_bonds(mol, groups, bonds)]
    return Cluster(replace(subject, notes=notes), fragments)


def some(items: Sequence[object]) -> str:
    rest = len(items) - NAMED
    return ", ".join(map(str, items[:NAMED])) + f" and {rest} more" * (rest > 0)


def _grouped(frame: Frame | None, given: Any, bonds: Any) -> tuple[list[list[int]], list[str]]:
    """Return the fragments that were given, else the file's, else the molecules, with any note."""
    if given is not None:
        marked = frame and len(set(frame.fragments)) > 1
        note = "The 'fragments' take the place of the file's."
        return _checked(given, len(bonds)), [note] * bool(marked)
    if frame and (stated := stated_groups(frame)):
        # As for molecules, so that options and checkpoints do not depend on the file's numbers.
        order = "" if stated == sorted(stated) else ", which are in the order of their first atoms"
        return sorted(stated), [f"The file gave the fragments{order}."]
    count, labels = connected_components(bonds)
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count)), []


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _checked(given: Any, count: int) -> list[list[int]]:
    groups = [listed(group) for group in listed(given)]
    if not groups or not all(group and all(map(_is_whole, group)) for group in groups):
        raise InputError(
            f"'fragments' cannot be {given!r}. Give the atoms of each, as [(0, 1, 2), (3, 4, 5)]."
        )
    times = Counter(int(atom) for group in groups for atom in group)
    faults = {
        "the cluster lacks": [atom for atom in times if not 0 <= atom < count],
        "are named twice": [atom for atom in times if times[atom] > 1],
        "are left out": [atom for atom in range(count) if atom not in times],
    }
    for fault, atoms in faults.items():
        if atoms:
            raise InputError(
                f"There are atoms that {fault}: {some([atom + 1 for atom in atoms])}. Put each of "
                f"1 to {count} in one of the 'fragments'. In Python, give each number less one."
            )
    return [sorted(map(int, group)) for group in groups]


def _cut_bonds(mol: gto.Mole, groups: list[list[int]], bonds: Any) -> Iterator[str]:
    between, symbols = np.triu(bonds), symbols_of(mol)
    for group in groups:
        between[np.ix_(group, group)] = False
    if cut := ["-".join(f"{symbols[k]}{k + 1}" for k in ends) for ends in np.argwhere(between)]:
        yield (
            f"Warning: atoms of different fragments are within bonding distance ({some(cut)}). "
            "Across a covalent bond, which is not capped, the expansion means little."
        )


def _for_each(name: str, given: Any, count: int) -> list[int]:
    if len(values := listed(given)) != count or not all(map(_is_whole, values)):
        raise InputError(
            f"'{name}' cannot be {given!r}. Give a whole number for each of the {count} fragments."
        )
    return list(map(int, values))


def _with_states(
    mol: gto.Mole, groups: list[list[int]], charges: Any, multiplicities: Any
) -> tuple[list[Fragment], list[str]]:
    """Return the fragments, and a note on what was assumed of them."""
    protons, notes = [int(mol.atom_charges()[group].sum()) for group in groups], []
    if charges is None:
        # Two odd fragments may be radicals or ions, and only their multiplicities would tell.
        if mol.charge or (multiplicities is None and sum(each % 2 for each in protons) > 1):
            first = some([group[0] + 1 for group in groups])
            raise InputError(
                f"Cannot tell which of the {len(groups)} fragments are ions. Counted from 1, their "
                f"first atoms are {first}. Give 'fragment_charges', or name other 'fragments'."
            )
        charges = [0] * len(groups)
        notes.append("Every fragment was taken to be neutral. Else give 'fragment_charges'.")
    charges = _for_each("fragment_charges", charges, len(groups))
    if sum(charges) != mol.charge:
        raise InputError(
            f"The 'fragment_charges' add up to {sum(charges)}, and the cluster's 'charge' is "
            f"{mol.charge}. Correct one."
        )
    whose = "The 'fragment_multiplicities'"
    if multiplicities is None:  # if these add up to the cluster's, no others can
        multiplicities = [1 + (z - q) % 2 for z, q in zip(protons, charges, strict=True)]
        whose = "The lowest possible 'fragment_multiplicities'"
        notes += _excited_by_default(mol, groups, charges, multiplicities)
    multiplicities = _for_each("fragment_multiplicities", multiplicities, len(groups))
    for number, (z, q, own) in enumerate(zip(protons, charges, multiplicities, strict=True)):
        with naming(f"Fragment {number + 1}"):
            check_electrons(z - q, q, own)
    if (total := 1 + sum(multiplicities) - len(groups)) != mol.spin + 1:
        raise InputError(
            f"{whose} make {total} with their spins parallel, and the cluster's 'multiplicity' is "
            f"{mol.spin + 1}. Correct one: the expansion couples spins in no other way."
        )
    return list(map(Fragment, groups, charges, multiplicities)), notes


def _excited_by_default(
    mol: gto.Mole, groups: list[list[int]], charges: list[int], multiplicities: list[int]
) -> Iterator[str]:
    for number, (group, charge, own) in enumerate(
        zip(groups, charges, multiplicities, strict=True)
    ):
        ground = ground_multiplicity([*map(mol.atom_pure_symbol, group)], charge)
        if ground not in (None, own):
            yield (
                f"Warning: the ground state of fragment {number + 1} has multiplicity {ground}, "
                f"and it was solved with the default, {own}. Give 'fragment_multiplicities'."
            )
