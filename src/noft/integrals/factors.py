"""Where the factors of the integrals live. Every home runs the same kernels over its blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_for, parallel_map
from noft.integrals import kernels
from noft.integrals.storage import DiskTable, Storage, Table

BLOCK_BYTES = 2.2e6
"""The size of a block of factors: products this long run at full rate and stay in cache."""

SHARED_WORK = 8e6
"""Factors times N^3 below which handing work to other threads costs more than it saves."""

IN_CACHE = 120_000
"""Elements that are unpacked at a time. For large matrices that halves the time."""

PREFETCHED_BLOCKS = 8

Kernel = Callable[..., tuple[Any, ...]]


class Factors(ABC):
    """`count` symmetric matrices of `size` rows."""

    count: int
    size: int
    storage: Storage
    portable = False
    """Whether it can be sent to another process."""
    device: Any = None
    """The `Device` that computes, if it is not NumPy."""

    @abstractmethod
    def map(
        self, kernel: Kernel, *arrays: Array, precise: bool = True
    ) -> Iterator[tuple[Array, ...]]:
        """Yield a kernel's results block by block, in order."""

    @abstractmethod
    def mixed(self, mixing: Array) -> "Factors":
        """Return one combination of the first factors for each row. Single precision will do."""

    def rounded(self) -> "Factors":
        """Return the factors in the form that is quickest in single precision."""
        return self

    def sum(self, kernel: Kernel, *arrays: Array, precise: bool = True) -> list[Array]:
        return added(self.map(kernel, *arrays, precise=precise))

    def fill(self, table: Table, kernel: Kernel, *arrays: Array, precise: bool = True) -> None:
        """Write a kernel's one result for each factor into the rows of a table."""
        first = 0
        for (rows,) in self.map(kernel, *arrays, precise=precise):
            table[first : first + len(rows)] = rows
            first += len(rows)


def added(parts: Iterable[tuple[Array, ...]]) -> list[Array]:
    totals: list[Array] = []
    for part in parts:
        if not totals:
            totals = [array.astype(float) for array in part]
            continue
        for total, array in zip(totals, part, strict=True):
            total += array
    return totals


class Square(Factors):
    """Whole matrices in both precisions, which is the fastest while they are few and small."""

    portable = True

    def __init__(self, matrices: Array, storage: Storage | None = None) -> None:
        self.matrices, self.storage = matrices, storage or Storage()
        self.count, self.size, _ = matrices.shape

    @cached_property
    def _single(self) -> Array:
        return self.matrices.astype(np.float32, copy=False)

    def map(
        self, kernel: Kernel, *arrays: Array, precise: bool = True
    ) -> Iterator[tuple[Array, ...]]:
        matrices = self.matrices if precise else self._single
        dtype = np.dtype(np.float64 if precise else np.float32)

        def apply(block: slice) -> tuple[Array, ...]:
            return kernel(np, matrices[block].astype(dtype, copy=False), block, *arrays)

        return parallel_map(apply, factor_blocks(self.count, self.size, dtype.itemsize))

    def mixed(self, mixing: Array) -> "Square":
        result = np.empty((len(mixing), self.size**2))
        mix(mixing, self.matrices.reshape(self.count, -1), result, self.storage)
        return Square(result.reshape(-1, self.size, self.size), self.storage)


class Packed(Factors):
    """Lower triangles, in memory or on disk. They are the factors from number `first` on."""

    def __init__(
        self, table: Table, count: int, size: int, storage: Storage, first: int = 0
    ) -> None:
        self.table, self.count, self.size, self.storage = table, count, size, storage
        self.first, self.portable = first, not isinstance(table, DiskTable)

    def map(
        self, kernel: Kernel, *arrays: Array, precise: bool = True
    ) -> Iterator[tuple[Array, ...]]:
        dtype = np.dtype(np.float64 if precise else np.float32)

        def apply(block: slice) -> tuple[Array, ...]:
            count = block.stop - block.start
            if isinstance(self.table, DiskTable):
                self.table.prefetch(block.stop, PREFETCHED_BLOCKS * count)
            square = kernels.scratch("square", dtype, (count, self.size, self.size))
            triangles, step = self.table[block], 1 + IN_CACHE // self.size**2
            for top in range(0, count, step):
                some = slice(top, top + step)
                unpack(triangles[some].astype(dtype, copy=False), square[some])
            place = slice(self.first + block.start, self.first + block.stop)
            return kernel(np, square, place, *arrays)

        thrift = 4 if self.storage.is_short else 1
        return parallel_map(apply, factor_blocks(self.count, self.size, thrift * dtype.itemsize))

    def mixed(self, mixing: Array) -> Factors:
        count, size, width = len(mixing), self.size, self.table.shape[1]
        roomy = 16 * count * size**2 < self.storage.room  # whole matrices need no unpacking
        table = self.storage.table(count, size**2 if roomy else width, np.float32)
        packed = Packed(table[:, :width] if roomy else table, count, size, self.storage)
        mix(mixing, self.table, packed.table, self.storage)
        return unpacked(packed, table) if roomy else packed

    def rounded(self) -> Factors:
        """Unpacking is half the work of a Fock matrix, so it is done once if there is room."""
        if 8 * self.count * self.size**2 > self.storage.room:
            return self
        return unpacked(self, self.storage.table(self.count, self.size**2, np.float32))

    def __sizeof__(self) -> int:
        return self.table.nbytes  # Dask moves tasks to their data by this


def unpacked(factors: Factors, table: Table) -> Square:
    """Write whole matrices in single precision into a table in memory, even the factors' own."""
    matrices = table[:].reshape(-1, factors.size, factors.size)
    factors.fill(matrices, lambda _, block, __: (block.copy(),), precise=False)
    return Square(matrices, factors.storage)


def mix(mixing: Array, source: Table, target: Table, storage: Storage) -> None:
    """Set the first rows of `target` to combinations of those of `source`, even in place."""

    def one_slab(columns: slice) -> None:
        target[: len(mixing), columns] = flushed(mixing @ source[: mixing.shape[1], columns])

    parallel_for(one_slab, storage.slabs(source))


def flushed(values: Array) -> Array:
    """Round-off in place of a zero would make subnormal numbers, which are very slow."""
    values *= np.abs(values) > 1e-14
    return values


def rounded(values: Array, precise: bool) -> Array:
    """Return the values in double or single precision, in which tiny ones are taken for zero."""
    if precise:
        return np.ascontiguousarray(values, np.float64)
    single = np.array(values, np.float32, order="C")
    single *= np.abs(single) > 1e-9  # their products would be subnormal
    return single


@cache
def _layout(size: int) -> tuple[Array, Array]:
    """Return each element's place in the triangle, and the reverse."""
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places, rows * size + columns


def unpack(triangles: Array, out: Array | None = None) -> Array:
    size = math.isqrt(2 * triangles.shape[1])
    return triangles.take(_layout(size)[0], axis=1, out=out, mode="clip")


def pack(matrices: Array) -> Array:
    return matrices.reshape(len(matrices), -1).take(_layout(matrices.shape[1])[1], axis=1)


def packed_transform(xp: Any, factors: Any, block: slice, left: Any) -> tuple[Any]:
    """A kernel: the lower triangles of the factors between the rows of `left`."""
    (square,) = kernels.transform(xp, factors, block, left, left.T)
    lower = xp.asarray(_layout(left.shape[0])[1], device=factors.device)
    return (xp.take(xp.reshape(square, (square.shape[0], -1)), lower, axis=1),)


@cache
def factor_blocks(count: int, size: int, itemsize: int = 8) -> list[slice]:
    """Split the factors evenly, in a way that does not depend on the number of threads.

    Sums then run in one order, and results are the same to the last bit on any number of cores.
    """
    pieces = math.ceil(count / max(64 // itemsize, 1, BLOCK_BYTES // (itemsize * size**2)))
    if count * size**3 > SHARED_WORK and pieces < count:
        pieces += pieces % 2
    edges = np.linspace(0, count, pieces + 1).round().astype(int)
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]
