"""Factors of the repulsion integrals by density fitting."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyscf import gto
from scipy.linalg import lapack

from noft.base.arrays import Array
from noft.base.resources import parallel_for
from noft.integrals.factors import Packed, Square, factor_blocks, flushed, mix, pack, unpack
from noft.integrals.storage import Storage, Table
from noft.integrals.three_centre import three_centre
from noft.integrals.untransformed import Untransformed

DEPENDENCE = 1e-11
"""A fitting function is dropped when the others leave less than this share of its norm."""

ATTENUATED_DEPENDENCE = 1e-10
"""The same under erf(omega r) / r, as a share of the norm under 1 / r."""

REDUNDANT = 1e-7
"""The same for a whole shell beside its own atom's. That moves an energy by about 1e-9 hartree."""

TRIANGULAR_FROM = 160
"""Functions. From here on, Cholesky's orthonormal ones save most of a change of basis."""


def attenuated_set(auxmol: gto.Mole, omega: float) -> gto.Mole:
    """Return the shells that erf(omega r) / r tells apart. The tight ones, which cost most, go.

    Each atom is judged alone, so that the choice is the same at every geometry.
    """
    other, kept = auxmol.copy().set(omega=omega), []
    shell_of = np.repeat(np.arange(auxmol.nbas), np.diff(auxmol.ao_loc_nr()))
    for first, last, start, _ in auxmol.aoslice_by_atom():
        if first < last:
            _, pivots, rank, _ = lapack.dpstrf(_metric(other, (first, last) * 2)[0], REDUNDANT)
            kept += shell_of[start + pivots[:rank] - 1].tolist()
    other._bas = other._bas[np.unique(kept)]
    return other


def _metric(auxmol: gto.Mole, shells: tuple[int, ...] | None = None) -> tuple[Array, Array]:
    """Return the metric of functions that are normalised under 1 / r, and their scales."""
    metric = whole = auxmol.intor("int2c2e", hermi=1, shls_slice=shells)
    if auxmol.omega:
        whole = auxmol.copy().set(omega=0).intor("int2c2e", hermi=1, shls_slice=shells)
    scale = whole.diagonal() ** -0.5
    metric *= scale
    metric *= scale[:, None]
    return metric, scale


def metric_root(auxmol: gto.Mole, least: float | None = None) -> Array:
    """Return W, with ``W.T @ W`` the inverse Coulomb metric of the independent functions.

    Under erf(omega r) / r the rows fall in importance, and a larger `least` gives the first ones.
    """
    metric, scale = _metric(auxmol)
    least = least or (ATTENUATED_DEPENDENCE if auxmol.omega else DEPENDENCE)
    factor, pivots, rank, _ = lapack.dpstrf(metric, least, lower=True, overwrite_a=True)
    inverse = lapack.dtrtri(factor[:rank, :rank], lower=True, overwrite_c=True)[0]
    root, kept = factor[:rank], pivots[:rank] - 1  # in the metric's place, to save memory
    for row in range(rank):
        values = inverse[row, : row + 1] * scale[kept[: row + 1]]
        root[row] = 0
        root[row, kept[: row + 1]] = values
    return root


def _apply_root(root: Array, table: Table, storage: Storage) -> None:
    """As `mix` in place, for little over half the work: in its pivots' order W is a triangle."""
    used = root != 0
    order = np.argsort(np.where(used.any(axis=0), used.argmax(axis=0), len(root)))[: len(root)]
    edges = np.linspace(0, len(root), max(9, len(root) // 256)).astype(int)
    bands = [(slice(top, end), root[top:end, order[:end]]) for top, end in pairwise(edges)]

    def one_slab(columns: slice) -> None:
        source = table[:, columns][order]
        for rows, band in bands:
            table[rows, columns] = flushed(band @ source[: rows.stop])

    parallel_for(one_slab, storage.slabs(table))


def shell_groups(mol: gto.Mole, size: float) -> list[tuple[int, int]]:
    """Split the shells into runs of about `size` functions."""
    _, starts = np.unique(mol.ao_loc_nr()[:-1] // int(np.clip(size, 1, mol.nao)), return_index=True)
    return list(pairwise([*starts.tolist(), mol.nbas]))


def change_basis(
    triangles: Array, basis: Array, out: Table, first: int = 0, *, flush: bool = True
) -> None:
    """Take packed matrices from the atomic orbitals to `basis`, and write them into `out`.

    Tiny integrals must not be flushed to zero if a metric's root may still make them large.
    """
    cleaned = flushed if flush else np.asarray
    size = basis.shape[1]
    is_triangular = size == len(basis) >= TRIANGULAR_FROM and not np.tril(basis, -1).any()
    bands = list(pairwise(np.linspace(0, size, min(size // 48 + 2, 12)).astype(int)))

    def change(block: slice) -> None:
        square, rows = unpack(triangles[block]), slice(first + block.start, first + block.stop)
        if not is_triangular:
            square = cleaned(basis.T @ square @ basis)
            out[rows] = square if len(out.shape) == 3 else pack(square)
            return
        half = np.empty(square.shape[1:])
        for matrix in square:  # one at a time stays in the cache, and its lower triangle will do
            for top, end in bands:
                np.matmul(basis[:end, top:end].T, matrix[:end, :end], out=half[top:end, :end])
            for top, end in bands:
                np.matmul(half[top:, :end], basis[:end, top:end], out=matrix[top:, top:end])
        lower = cleaned(pack(square))
        out[rows] = unpack(lower) if len(out.shape) == 3 else lower

    parallel_for(change, factor_blocks(len(triangles), len(basis)))


def squared(triangles: Array, basis: Array) -> Array:
    matrices = np.empty((len(triangles), basis.shape[1], basis.shape[1]))
    change_basis(triangles, basis, matrices)
    return matrices


class Fit(NamedTuple):
    """All that defines the integrals between fitting functions and the orthonormal `basis`."""

    mol: gto.Mole
    auxmol: gto.Mole
    basis: Array

    def _batches(self, size: float) -> Iterator[tuple[int, Array]]:
        """Yield the first function of each batch of this many bytes, and its packed integrals."""
        integrals, offsets = three_centre(self.mol, self.auxmol), self.auxmol.ao_loc_nr()
        for first, last in shell_groups(self.auxmol, size / (4 * self.mol.nao**2)):
            yield int(offsets[first]), integrals(first, last)

    def square(self, root: Array, storage: Storage) -> Square:
        ((_, triangles),) = self._batches(1e18)
        mix(root, triangles, triangles, storage)
        return Square(squared(triangles[: len(root)], self.basis), storage)

    def packed(self, root: Array, storage: Storage, spare: float) -> Packed:
        size = self.basis.shape[1]
        table = storage.table(self.auxmol.nao, size * (size + 1) // 2, spare=spare)
        for first, triangles in self._batches(storage.batch / 2):
            change_basis(triangles, self.basis, table, first, flush=not self.mol.omega)
        _apply_root(root, table, storage)
        return Packed(table, len(root), size, storage)

    def untransformed(self, root: Array, storage: Storage) -> Untransformed:
        size = int(self.mol.nao)
        table = storage.table(self.auxmol.nao, size * (size + 1) // 2)
        for first, triangles in self._batches(storage.batch / 2):
            table[first : first + len(triangles)] = triangles
        _apply_root(root, table, storage)
        return Untransformed(Packed(table, len(root), size, storage), self.basis)

    def between(self, root: Array, spaces: list[list[Array]], storage: Storage) -> list[Table]:
        """Return a table for each couple of sets of orbitals, with a flattened factor in a row.

        Put the smaller set first. Rows beyond those of the root are left over.
        """
        spaces = [[self.basis @ own for own in each] for each in spaces]
        tables = [storage.table(self.auxmol.nao, a.shape[1] * b.shape[1]) for a, b in spaces]
        for first, triangles in self._batches(storage.batch / 2):

            def one_block(block: slice, first: int = first, triangles: Array = triangles) -> None:
                square, rows = (
                    unpack(triangles[block]),
                    slice(first + block.start, first + block.stop),
                )
                for table, (left, right) in zip(tables, spaces, strict=True):
                    table[rows] = (left.T @ square @ right).reshape(len(square), -1)

            parallel_for(one_block, factor_blocks(len(triangles), len(self.basis)))
        for table in tables:
            _apply_root(root, table, storage)
        return tables

    def combinations(self, mixing: Array, dtype: type) -> Array:
        """Return a few packed factors, without ever holding the integrals of all functions."""
        storage, size = Storage(), self.basis.shape[1]
        total = np.zeros((len(mixing), self.mol.nao * (self.mol.nao + 1) // 2))
        for first, triangles in self._batches(max(storage.batch, total.nbytes / 8)):
            weights = mixing[:, first : first + len(triangles)]

            def add(columns: slice, weights: Array = weights, triangles: Array = triangles) -> None:
                total[:, columns] += weights @ triangles[:, columns]

            parallel_for(add, storage.slabs(total) if weights.any() else [])
        fits = dtype is np.float64 and size == self.mol.nao
        table = total if fits else np.empty((len(mixing), size * (size + 1) // 2), dtype)
        change_basis(total, self.basis, table)
        return table
