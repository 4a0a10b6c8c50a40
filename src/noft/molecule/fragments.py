"""The parts of a molecule: finding them, and cutting them out."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from pyscf import gto
from pyscf.data import nist, radii
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, squareform

from noft.base.arrays import Array
from noft.molecule.basis import basis_as_given, element_of
from noft.molecule.molecule import assembled, nuclear_exponents, symbols_of, with_nuclei

BONDED = 1.25
"""The stretch below which two atoms count as bonded."""

SHORTEST = 0.74 / nist.BOHR
"""The bond of H2, which is longer than the radii of two hydrogens."""

REBONDED = 0.15
"""The change of a bond's stretch that shows an optimisation to have left its species."""

TORN = 2.2
"""The stretch that no bond within a part reaches, even at a late saddle."""


def single_bonds(mol: gto.Mole) -> Array:
    """Return the length of a single bond between each couple of atoms, in bohr."""
    reach = radii.COVALENT[[gto.charge(element_of(symbol)) for symbol in symbols_of(mol)]]
    return np.maximum(reach[:, None] + reach, SHORTEST)


def stretches(mol: gto.Mole) -> Array:
    """Return the distance of each couple of atoms over that of a single bond between them."""
    return cdist(mol.atom_coords(), mol.atom_coords()) / single_bonds(mol)


def has_straight_bonds(mol: gto.Mole) -> bool:
    """Say whether a molecule may have a triple bond or cumulated ones, or the remains of one.

    That is an atom between two bonds in a line, or a part with no more than two atoms.
    """
    bonds, places = (stretches(mol) < BONDED) & ~np.eye(mol.natm, dtype=bool), mol.atom_coords()
    for place, own in zip(places, bonds, strict=True):
        arms = (arms := places[own] - place) / np.linalg.norm(arms, axis=1, keepdims=True)
        if len(arms) == 2 and arms[0] @ arms[1] < -0.9:
            return True
    return bool(np.bincount(connected_components(bonds)[1]).min() <= 2)


def has_rebonded(start: gto.Mole, end: gto.Mole) -> bool:
    """Say whether a bond has formed or broken between two geometries of a molecule."""
    before, after = stretches(start), stretches(end)
    return bool(np.any(((before < BONDED) != (after < BONDED)) & (abs(after - before) > REBONDED)))


def located(parts: Sequence[gto.Mole], whole: gto.Mole) -> list[list[int]] | None:
    """Return the atoms of `whole` that make up each of two or more parts, if they can be told.

    They are those at the part's own positions, else the pieces left when the longest bonds are cut,
    else runs of atoms in the order of the parts, if each holds together.
    """
    symbols = symbols_of(whole)
    gaps = (cdist(part.atom_coords(), whole.atom_coords()) for part in parts)
    in_place = [np.flatnonzero(gap.min(axis=0) < 1e-3).tolist() for gap in gaps]
    labels = cut_tree(linkage(squareform(stretches(whole), checks=False)), len(parts)).ravel()
    pieces = [np.flatnonzero(labels == label).tolist() for label in range(len(parts))]
    edges = accumulate((part.natm for part in parts), initial=0)
    runs = [list(range(first, last)) for first, last in pairwise(edges)]
    own = (stretches(whole)[np.ix_(run, run)] < TORN for run in runs)
    coherent = all(connected_components(bonds)[0] == 1 for bonds in own)
    for groups in (in_place, pieces, runs * coherent):
        if sorted(atom for group in groups for atom in group) != list(range(whole.natm)):
            continue
        formulas, found = [sorted(symbols[atom] for atom in group) for group in groups], []
        for formula in (sorted(symbols_of(part)) for part in parts):
            if formula in formulas:
                found.append(groups[place := formulas.index(formula)])
                formulas[place] = []
        if len(found) == len(parts):
            return found
    return None


def fragment(
    whole: gto.Mole, atoms: Sequence[int], charge: int, multiplicity: int, *, ghosts: bool
) -> gto.Mole:
    """Return some of the atoms, perhaps with the basis functions of the others."""
    labels, shells = [], {}
    for atom in (kept := range(whole.natm) if ghosts else atoms):
        label = whole.atom_symbol(atom)
        labels.append(label if atom in atoms else f"ghost-{label}")
        known = label if label in whole._basis else element_of(label)
        shells[labels[-1]] = basis_as_given(whole, known)
    coordinates = whole.atom_coords()[list(kept)] * nist.BOHR
    mol = assembled(
        labels, coordinates, shells, whole._ecp, charge, multiplicity, whole.cart, whole._pseudo
    )
    exponents = nuclear_exponents(whole)
    return with_nuclei(mol, [exponents[atom] * (atom in atoms) for atom in kept])
