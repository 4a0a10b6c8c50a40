"""The species of a reaction, and what must hold between them."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from pyscf import gto

from noft.base.checks import is_nested, listed
from noft.base.errors import InputError
from noft.base.files import naming
from noft.base.options import Options
from noft.calculation.setup import build_pairing, check_region, is_embedded
from noft.molecule.basis import basis_by_element, basis_name, element_of, load_basis
from noft.molecule.fragments import fragment, located
from noft.molecule.molecule import (
    build_molecule,
    check_molecule,
    counted_pairs,
    nuclear_exponents,
    symbols_of,
    with_nuclei,
)
from noft.readers.equation import is_electron
from noft.tasks.combination import unstarted
from noft.tasks.subject import Subject


@dataclass(frozen=True, eq=False)
class Species:
    name: str
    coefficient: float  # negative for a reactant
    subject: Subject
    atoms: list[int] | None = None  # those of the complex, if this is a fragment of one
    region: Sequence[int] | None = None

    @property
    def mol(self) -> gto.Mole:
        return self.subject.mol

    @property
    def is_electron(self) -> bool:
        return not self.mol.natm

    @property
    def is_bare(self) -> bool:
        """Whether it is one particle, such as the proton or the electron, with nothing to solve."""
        if self.is_electron:
            return True
        return self.mol.nelectron == 0 and sum(self.mol.atom_charges() > 0) == 1

    @property
    def bases(self) -> list[tuple[str, str]]:
        """Each atom's element, and the name of its basis."""
        mol, elements = self.mol, list(map(element_of, symbols_of(self.mol)))
        if self.subject.frame:  # whose basis may be a file, which only the subject names
            return list(basis_by_element(self.subject.basis, elements).items())
        names = [basis_name(mol, mol.atom_symbol(atom)) or "" for atom in range(mol.natm)]
        return [
            (element, name if len(load_basis(name, element)) == mol.atom_nshells(atom) else "own")
            for atom, (element, name) in enumerate(zip(elements, names, strict=True))
        ]

    def in_basis(self, basis: str) -> "Species":
        if self.is_electron:
            return self
        mol = build_molecule(
            symbols_of(self.mol),
            self.mol.atom_coords(unit="angstrom"),
            basis=basis,
            charge=self.mol.charge,
            multiplicity=self.mol.spin + 1,
            cartesian=self.mol.cart,
        )
        if mol.nelectron != self.mol.nelectron or self.mol._pseudo:
            raise InputError(f"'{basis}' has other core potentials than the first basis.")
        mol, name = with_nuclei(mol, nuclear_exponents(self.mol)), f"{self.name} in {basis}"
        return replace(self, name=name, subject=replace(self.subject, mol=mol, basis=basis))


def species_of(terms: Any) -> list[Species]:
    """Take couples of a coefficient and a molecule, and refuse an equation that cannot stand."""
    found = []
    for term in listed(terms):
        count, source = term if isinstance(term, Sequence) and len(term) == 2 else (None, None)
        if not isinstance(count, Real) or not 0 < abs(float(count)) < math.inf:
            raise InputError(
                "Each species needs a coefficient other than 0, negative for a reactant. In "
                "Python, give them as [(-1, n2), (-3, h2), (2, nh3)]."
            )
        if is_electron(source):
            subject = Subject("e-", gto.Mole(charge=-1, spin=1, verbose=0), "")
        else:
            subject = unstarted(source, "reaction")
        found.append(Species(subject.title or formula_of(subject.mol), float(count), subject))
    if len({each.coefficient > 0 for each in found if not each.is_electron}) < 2:
        raise InputError("A reaction needs reactants, with negative coefficients, and products.")
    _check_balance(found)
    _check_bases(found)
    return found


def with_regions(species: Sequence[Species], region: Any) -> list[Species]:
    """Take one region for all species, or one for each, where None is the whole of it."""
    if region is None:
        return list(species)
    count = sum(not each.is_electron for each in species)
    regions = listed(region) if is_nested(listed(region)) else [region] * count
    if len(regions) == len(species):  # an electron has no atoms, but may have a place
        places = zip(species, regions, strict=True)
        regions = [atoms for each, atoms in places if not (each.is_electron and atoms is None)]
    if len(regions) != count:
        raise InputError(
            f"There are {count} species with atoms, and 'region' names {len(regions)}. Give one "
            "for each, in the order of the equation."
        )
    found, excess = [], defaultdict[str, float](float)
    for each in species:
        if each.is_electron:
            found.append(each)
            continue
        atoms = regions.pop(0)
        with naming(each.name):
            options = Options(region=range(each.mol.natm) if atoms is None else atoms)
            check_region(each.mol, options)
        found.append(
            replace(each, region=options.region if is_embedded(each.mol, options) else None)
        )
        for atom, symbol in enumerate(symbols_of(each.mol)):
            if atom not in listed(options.region) and not gto.is_ghost_atom(symbol):
                excess[symbol] += each.coefficient
    if wrong := [element for element, count in excess.items() if abs(count) > 1e-9]:
        raise InputError(
            f"The regions do not balance in {', '.join(wrong)}, so the two sides would be "
            "correlated differently. Give each 'region' the atoms that correspond."
        )
    return found


def formula_of(mol: gto.Mole) -> str:
    return "".join(f"{key}{count if count > 1 else ''}" for key, count in _atoms(mol).items())


def _atoms(mol: gto.Mole) -> Counter[str]:
    return Counter(symbol for symbol in symbols_of(mol) if not gto.is_ghost_atom(symbol))


def _check_balance(species: Sequence[Species]) -> None:
    sides: list[Counter[str]] = [Counter(), Counter()]
    for each in species:
        for name, count in {**_atoms(each.mol), "charge": each.mol.charge}.items():
            sides[each.coefficient > 0][name] += abs(each.coefficient) * count
    left, right = sides
    if wrong := [name for name in {**left, **right} if abs(left[name] - right[name]) > 1e-9]:
        counts = "; ".join(
            f"{k}: {left[k]:g} on the left, {right[k]:g} on the right" for k in wrong
        )
        raise InputError(
            f"The equation does not balance ({counts}). Correct the coefficients or the charges"
            + (", or add electrons as 'e-'." if wrong == ["charge"] else ".")
        )


def check_isotopes(species: Sequence[Species]) -> None:
    if abs(excess := sum(s.coefficient * s.subject.masses().sum() for s in species)) > 0.01:
        raise InputError(
            f"The equation does not balance in mass, by {abs(excess):.3g} daltons. For a "
            "'free_energy', give both sides the same isotopes."
        )


def _check_bases(species: Sequence[Species]) -> None:
    """An element's functions and core cancel in the difference only if both sides have them."""
    excess: dict[tuple[str, str], float] = {}
    for each in species:
        nuclei = nuclear_exponents(mol := each.mol)
        for atom, symbol in enumerate(symbols_of(mol)):
            shells = [(mol.bas_angular(k), *mol.bas_exp(k)) for k in mol.atom_shell_ids(atom)]
            cartesian = mol.cart and any(shell[0] > 1 for shell in shells)
            label = mol.atom_symbol(atom)
            core = [table.get(label, table.get(symbol)) for table in (mol._ecp, mol._pseudo)]
            kind = symbol, json.dumps([shells, core, cartesian, nuclei[atom]], default=float)
            excess[kind] = excess.get(kind, 0) + each.coefficient * (symbol == element_of(symbol))
    for element, _ in (kind for kind, count in excess.items() if abs(count) > 1e-9):
        raise InputError(
            f"The nucleus, basis or core potential of {element} differs between the two sides. "
            "Give all species the same."
        )


def common_weak_count(species: Sequence[Species], options: Options) -> int:
    """Return the most weak orbitals that every pair of every species can have."""
    counts: list[int] = []
    for each in (each for each in species if not each.is_bare):
        with naming(each.name):
            check_molecule(each.mol)
            pairing = build_pairing(each.mol, options)
        if pairing.n_frozen > counted_pairs(each.mol, options.frozen_pairs):
            raise InputError(
                f"{each.name} has fewer virtual orbitals than pairs, so no one rule of pairing "
                "fits all species. Use a larger basis, or freeze the core with 'frozen_pairs'."
            )
        counts += pairing.weak_counts
    return min(counts, default=1)


def parts_of(whole: Species, species: Sequence[Species]) -> list[Species]:
    """Return each molecule that one `whole` falls into, if it is alone on its side."""
    others = [each for each in species if each is not whole]
    counts = [-each.coefficient / whole.coefficient for each in others]
    ghosts = any(not each.mol.atom_charges().all() for each in species)
    if ghosts or sum(counts) < 2 or any(n < 0 or abs(n - round(n)) > 1e-9 for n in counts):
        return []
    return [each for each, count in zip(others, counts, strict=True) for _ in range(round(count))]


def counterpoise_fragments(species: Sequence[Species]) -> list[Species]:
    """Return the fragments whose energies, with their coefficients, are the correction.

    Each part is cut from the complex twice: alone, and with the other parts' basis functions.
    """
    if any(each.is_electron for each in species):
        raise InputError(
            "'counterpoise' cannot tell which part takes or gives an electron. Leave it out, or "
            "make the transfer of the electron a reaction of its own."
        )
    whole = max(species, key=lambda each: each.mol.natm)
    if not (parts := parts_of(whole, species)):
        raise InputError(
            "'counterpoise' needs one complex or saddle on one side, its parts on the other, and "
            "no ghost atoms. Leave it out, or split the reaction."
        )
    groups = located([part.mol for part in parts], whole.mol)
    if groups is None:
        raise InputError(
            f"Cannot tell which atoms of {whole.name} belong to which part. List its atoms part by "
            "part, in the order of the equation."
        )
    return [
        Species(
            f"{part.name} {'with the functions of' if ghosts else 'as it is in'} {whole.name}",
            whole.coefficient * (-1 if ghosts else 1),
            Subject("", mol, whole.subject.basis),
            atoms,
        )
        for part, atoms in zip(parts, groups, strict=True)
        for ghosts in (False, True)
        for mol in [fragment(whole.mol, atoms, part.mol.charge, part.mol.spin + 1, ghosts=ghosts)]
    ]
