"""The kernel: every contraction with integrals of the form ``(pq|rs) = sum_P L^P_pq L^P_rs``."""

import math
import threading
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from noft.arrays import Array
from noft.resources import parallel_for, parallel_map

BLOCK_BYTES = 2.2e6
"""The size of a block of factors: products this long run at full rate and stay in cache."""

SLAB_ROWS = 36
"""Rows in one slab of a symmetric product. Thinner ones save work but run slower."""

SHARED_WORK = 8e6
"""Factors times N^3 below which handing work to other threads costs more than it saves."""


class Contraction(NamedTuple):
    """Integrals over one set of natural orbitals."""

    core: Array  # H_pp
    J: Array  # (pp|qq)
    K: Array  # (pq|pq)
    lagrangian: Array  # symmetric where the energy is stationary in the orbitals


@dataclass(frozen=True, eq=False)
class Locality:
    """Where the basis functions are, for the starts that localise orbitals."""

    position: Array  # (3, N, N), the matrices of x, y and z
    site_functions: Array  # (functions, N), orthonormal functions that each belong to one site
    site_of_function: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Hamiltonian:
    """A Hamiltonian in an orthonormal basis of N functions."""

    constant: float
    core: Array  # (N, N)
    factors: Array  # (count, N, N), each symmetric
    guess: Array  # (N, N), a rough density matrix per spin
    locality: Locality

    @property
    def size(self) -> int:
        return len(self.core)

    def in_field(self, dipole: tuple[Array, Array], field: Array) -> "Hamiltonian":
        """Add a uniform electric field, given the nuclei's dipole and the position operator."""
        nuclear, position = dipole
        constant, core = (
            self.constant - field @ nuclear,
            self.core + np.tensordot(field, position, 1),
        )
        return replace(self, constant=float(constant), core=core)

    def blocks(self, precise: bool = True) -> list[slice]:
        return factor_blocks(len(self.factors), self.size, 8 if precise else 4)

    @cached_property
    def _single_factors(self) -> Array:
        return self.factors.astype(np.float32)

    @cached_property
    def _background(self) -> tuple[Array, Array]:
        """The guess density's charge on each factor, and its Coulomb potential."""
        charge = np.tensordot(self.factors, self.guess, 2)
        return charge, self.potential(charge)

    def potential(self, charges: Array) -> Array:
        """Return the Coulomb potential of a density with these charges on the factors."""
        return np.tensordot(charges, self.factors, 1)

    def _stored(self, precise: bool) -> Array:
        return self.factors if precise else self._single_factors

    def contract(
        self, orbitals: Array, n: Array, A: Array, B: Array, *, rows: int, precise: bool = True
    ) -> Contraction:
        """Return what the energy ``2 n.H + A.J - B.K`` and its derivatives need, in one pass.

        Only the first `rows` orbitals may be occupied. J is left zero wherever another orbital is
        involved, and K between two others, which saves their share of the work.

        Single precision takes half the time. The large Coulomb terms would spoil it, so those of
        the guess density are taken in double precision and only the difference is rounded.
        """
        factors, size = self._stored(precise), self.size
        background, potential = self._background
        right = orbitals.astype(factors.dtype)
        left = np.ascontiguousarray(right[:, :rows].T)
        exchange_weight = -B[:rows].astype(factors.dtype)

        def contract_block(block: slice) -> tuple[Array, Array, Array]:
            half, full = _scratch(factors.dtype, (block.stop - block.start, rows, size))
            np.matmul(left, factors[block], out=half)
            _finish_symmetric(half, right, full)
            charges = _diagonals(full).astype(float)
            field = np.multiply(full, exchange_weight, out=half)
            _diagonals(field)[:] += charges @ A[:rows, :rows] - 2 * np.outer(
                background[block], n[:rows]
            )
            lagrangian = full.reshape(-1, size).T @ field.reshape(-1, size)[:, :rows]
            return charges, np.einsum("Ppq,Ppq->pq", full, full), lagrangian

        J, K, lagrangian = np.zeros((3, size, size))
        collected = []
        for charges, exchange, part in parallel_map(contract_block, self.blocks(precise)):
            collected.append(charges)
            K[:rows] += exchange
            lagrangian[:, :rows] += part
        charges = np.concatenate(collected)
        J[:rows, :rows] = charges.T @ charges
        K[rows:, :rows] = K[:rows, rows:].T

        screened = orbitals.T @ ((self.core + 2 * potential) @ orbitals)
        lagrangian += screened * n
        # Taking the potential out again as J has it cancels J's rounding error in the energy.
        core = screened.diagonal().copy()
        core[:rows] -= 2 * background @ charges
        empty = orbitals[:, rows:]
        core[rows:] = np.einsum("ap,ap->p", empty, self.core @ empty)
        return Contraction(core, J, K, lagrangian)

    def coulomb_exchange(self, orbitals: Array, *, precise: bool = True) -> tuple[Array, Array]:
        """Return the Coulomb and exchange matrices of the density ``orbitals @ orbitals.T``."""
        factors = self._stored(precise)
        left = np.ascontiguousarray(orbitals.T, dtype=factors.dtype)

        def contract_block(block: slice) -> tuple[Array, Array]:
            half = left @ factors[block]
            charges = half.reshape(len(half), -1) @ left.ravel()
            rows = half.reshape(-1, self.size)
            return charges @ factors[block].reshape(len(half), -1), rows.T @ rows

        coulomb, exchange = np.zeros((2, self.size, self.size))
        for coulomb_part, exchange_part in parallel_map(contract_block, self.blocks(precise)):
            coulomb += coulomb_part.reshape(coulomb.shape)
            exchange += exchange_part
        return coulomb, exchange

    def transform(self, left: Array, right: Array, *, precise: bool = True) -> Array:
        """Return the factors between two sets of orbitals. Put the smaller set on the left."""
        factors = self._stored(precise)
        left, right = np.ascontiguousarray(left.T, dtype=factors.dtype), right.astype(factors.dtype)
        result = np.empty((len(factors), len(left), right.shape[1]), factors.dtype)

        def transform_block(block: slice) -> None:
            np.matmul(left @ factors[block], right, out=result[block])

        parallel_for(transform_block, self.blocks(precise))
        return result


@cache
def factor_blocks(count: int, size: int, itemsize: int = 8) -> list[slice]:
    """Split the factors evenly, in a way that does not depend on the number of threads.

    Sums then run in one order, and results are the same to the last bit on any number of cores.
    """
    pieces = math.ceil(count / max(8, BLOCK_BYTES // (itemsize * size**2)))
    if count * size**3 > SHARED_WORK:
        pieces += pieces % 2
    edges = np.linspace(0, count, pieces + 1).round().astype(int)
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


def _finish_symmetric(half: Array, right: Array, out: Array) -> None:
    """Set `out` to ``half @ right``, whose square part is symmetric and so is partly copied."""
    _, rows, size = half.shape
    if rows < 2 * SLAB_ROWS or half.dtype == np.float32:  # here the copies would cost the gain
        np.matmul(half.reshape(-1, size), right, out=out.reshape(-1, size))
        return
    for top, bottom in pairwise(np.linspace(0, rows, min(rows // SLAB_ROWS, 6) + 1, dtype=int)):
        np.matmul(half[:, top:bottom], right[:, top:], out=out[:, top:bottom, top:])
        out[:, bottom:, top:bottom] = out[:, top:bottom, bottom:rows].transpose(0, 2, 1)


def _diagonals(block: Array) -> Array:
    """Return a writable view of the diagonal of each matrix, which may be wider than tall."""
    return block.reshape(len(block), -1)[:, :: block.shape[2] + 1]


_workspace = threading.local()


def _scratch(dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """Return two arrays that this thread reuses, since fresh ones cost a page fault a page."""
    needed = 2 * math.prod(shape) * dtype.itemsize
    if len(getattr(_workspace, "bytes", ())) < needed:
        _workspace.bytes = np.empty(needed, np.uint8)
    return _workspace.bytes[:needed].view(dtype).reshape(2, *shape)
