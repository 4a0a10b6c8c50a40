"""PySCF's grids in blocks of points, with the basis functions on them and the grid's response."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, product
from typing import Any

import numpy as np
from pyscf import dft, gto

from noft.base.arrays import Array
from noft.base.resources import FEW_AT_A_TIME, thread_count
from noft.molecule.molecule import by_atom, grid_centres, grid_frame
from noft.terms.partition import partition_gradient, partition_hessian

POINTS = 2240
"""In a block. It is a multiple of the 56 that PySCF screens together."""

FEW = 200
"""With fewer functions a block has twice the points, or threads would wait for the interpreter."""

BOX, MARGIN = 1.2, 4.2
"""Bohr. Points of one box stay together, and the boxes reach so far beyond the atoms."""

WEIGHTLESS = 1e-15
"""One point in twenty has less weight, since it lies inside another atom."""

FAINT = 1e-12
"""A density below this is left out."""

_AXES = [axes for order in range(4) for axes in combinations_with_replacement(range(3), order)]
"""The derivatives of the basis functions, in PySCF's order."""


def differentiated(*axes: int) -> list[int]:
    """Return where a derivative of the functions is, and the same of their gradient."""
    return [_AXES.index(tuple(sorted((*axes, *more)))) for more in _AXES[:4]]


def point_bytes(mol: gto.Mole) -> int:
    """Return what one point takes while its derivatives are worked out."""
    return 8 * (36 * int(mol.nao) + 10 * mol.natm + 100)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Values on a block are indexed by derivative, function and point."""

    mol: gto.Mole
    level: int
    batch: float  # the bytes that the blocks in work may take
    faint: float = 1e-9  # a basis function below this is left out, which costs 1e-11 hartree

    @cached_property
    def _centres(self) -> list[int]:
        return grid_centres(self.mol)

    @cached_property
    def grids(self) -> Any:
        """The points are sorted into boxes, which PySCF is slow at, and in a block by atom."""
        grids = dft.Grids(grid_frame(self.mol)).set(level=self.level, alignment=0)
        atoms, places = grids.mol.atom_coords(), grids.build(sort_grids=False).coords
        boxes = np.clip(places, atoms.min(axis=0) - MARGIN, atoms.max(axis=0) + MARGIN) // BOX
        order = np.argsort(boxes @ (1e8, 1e4, 1), kind="stable")
        order = order[np.abs(grids.weights[order]) > WEIGHTLESS]
        order = order[np.lexsort((grids.atm_idx[order], np.arange(len(order)) // POINTS))]
        for name in "coords", "weights", "atm_idx", "quadrature_weights":
            vars(grids)[name] = getattr(grids, name)[order]
        return grids

    def blocks(self, share: float = 1) -> Iterator[slice]:
        """Higher derivatives take a smaller `share` of a block's points, to stay in the cache."""
        most = int(share * POINTS) * (1 + (self.mol.nao < FEW))
        size = int(np.clip(self.batch / (thread_count() * point_bytes(self.mol)), 56, most))
        return (slice(first, first + size) for first in range(0, self.grids.size, size))

    def blocks_by_atom(self, share: float) -> Iterator[tuple[int, Array]]:
        """Yield an atom and some of its own points, as many as this share of a block."""
        size = next(self.blocks(share)).stop
        for place, atom in enumerate(self._centres):
            own = np.flatnonzero(self.grids.atm_idx == place)
            yield from ((atom, each) for each in np.array_split(own, 1 + int(len(own) // size)))

    def functions(self, block: slice | Array, order: int) -> tuple[Array, Array]:
        """Return a mask of the basis functions that reach these points, and their values there."""
        some, points = self.mol.copy(deep=False), np.asfortranarray(self.grids.coords[block])
        mask = dft.gen_grid.make_mask(some, points, cutoff=self.faint)
        near = mask.any(axis=0)
        near[0] = True  # so that no block is empty
        some._bas, mask = some._bas[near], np.ascontiguousarray(mask[:, near])
        values = dft.numint.eval_ao(some, points, deriv=order, non0tab=mask, cutoff=self.faint)
        return np.repeat(near, np.diff(self.mol.ao_loc_nr())), values.transpose(0, 2, 1)

    def by_nuclei(
        self, block: slice, near: Array, functions: Array, by_values: Array, energy: Array
    ) -> Array:
        """Return a block's share of the nuclear gradient, as the grid moves and its weights change.

        Args:
            functions: With their second derivatives.
            by_values: The integral's derivative by the functions' values and first derivatives.
            energy: The integrand.
        """
        gradient, on_function = self._by_weights(block, energy), np.zeros((self.mol.nao, 3))
        owners = np.take(self._centres, self.grids.atm_idx[block])
        edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1))
        for (first, last), x in product(pairwise(edges), range(3)):
            own, both = slice(first, last), zip(differentiated(x), by_values, strict=True)
            pull = sum(np.vecdot(functions[k, :, own], by[:, own]) for k, by in both)
            on_function[near, x] -= pull
            gradient[owners[first], x] += np.sum(pull)
        return gradient + by_atom(self.mol, on_function)

    def _by_weights(self, block: slice, energy: Array) -> Array:
        """Return what the change of Becke's partition adds to the nuclear gradient."""
        grids, gradient = self.grids, np.zeros((self.mol.natm, 3))
        points = grids.coords[block], grids.atm_idx[block], grids.weights[block] * energy
        with FEW_AT_A_TIME:
            found = partition_gradient(grids.mol.atom_coords(), self._sizes, *points)
        gradient[self._centres] = found
        return gradient

    def weight_hessian(self, block: Array, energy: Array) -> tuple[Array, Array]:
        """Return what `partition_hessian` does for one atom's points, and this integrand."""
        grids, own, count = self.grids, self._centres, self.mol.natm
        points = grids.coords[block], grids.atm_idx[block[0]], grids.weights[block] * energy
        slopes, hessian = np.zeros((count, 3, len(block))), np.zeros((count, count, 3, 3))
        found = partition_hessian(grids.mol.atom_coords(), self._sizes, *points)
        slopes[own], hessian[np.ix_(own, own)] = found
        return slopes, hessian

    @cached_property
    def _sizes(self) -> Array:
        frame = self.grids.mol
        adjusted, atoms = self.grids.radii_adjust(frame, self.grids.atomic_radii), range(frame.natm)
        return np.array([[adjusted(first, second, 0) for second in atoms] for first in atoms])
