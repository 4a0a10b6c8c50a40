"""The second derivative of a meta-GGA, applied to transition densities."""

from collections.abc import Sequence

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_map
from noft.integrals.factors import added, rounded
from noft.terms import products
from noft.terms.semilocal import SCALES, THIN, Semilocal, rows_of, second_derivatives

TOGETHER = 4
"""Transition densities in one pass over a block. More would leave the cache."""


class Kernel:
    """That of a determinant with these occupied orbitals, which are over the atomic orbitals.

    The two spins of a closed shell move alike, or in opposite ways for `triplets`. Tau depends on
    the gauge, which the term ``-v_tau j.j / (4 rho)`` in the `current` density j makes up for.
    The protocol's energy is `floored`, unlike its parent's.
    """

    def __init__(
        self,
        semilocal: Semilocal,
        spins: Sequence[Array],
        *,
        triplets: bool = False,
        current: bool = False,
        floored: bool = False,
    ) -> None:
        self._semilocal, self._rows = semilocal, rows_of(spins)
        self._orbitals, self._blocks = np.hstack(spins), [*semilocal.quadrature.blocks()]
        self._sign, self._current, self._floored = 1 - 2 * triplets, current, floored
        self._tables = [*parallel_map(self._table, self._blocks)]

    def _table(self, block: slice) -> tuple[Array, Array]:
        """Return the weighted second derivatives, and the factor of the current's square."""
        (near, functions), count = self._semilocal.values(block), len(self._rows)
        rho = SCALES * products.densities(np, self._orbitals[near].T @ functions, self._rows)
        first, second = second_derivatives(self._semilocal.recipe, rho, floored=self._floored)
        if count == 1:
            second = second[:1, :, :1] + self._sign * second[:1, :, 1:]
        weights = self._semilocal.quadrature.grids.weights[block]
        gauge = -self._current * weights * first[:count, 4] / (4 * rho[:, 0] + THIN**2)
        return (weights * second).astype(np.float32), gauge.astype(np.float32)

    def __call__(self, partners: Array) -> Array:
        """Return the fields of the densities ``orbitals @ partners[k]``, applied to the orbitals.

        Both are indexed by density, occupied orbital and atomic orbital.
        """
        orbitals, partners = rounded(self._orbitals.T, False), rounded(partners, False)

        def of_block(place: int) -> tuple[Array]:
            near, functions = self._semilocal.values(self._blocks[place])
            phi, fields = orbitals[:, near] @ functions, np.zeros_like(partners)
            for first in range(0, len(partners), TOGETHER):
                some = partners[first : first + TOGETHER][..., near]
                values = some.reshape(-1, some.shape[2]) @ functions
                self._turn(phi, values.reshape(4, *some.shape[:2], -1), *self._tables[place])
                found = (values @ functions.mT).sum(axis=0)
                fields[first : first + TOGETHER, :, near] = found.reshape(some.shape)
            return (fields,)

        return added(parallel_map(of_block, range(len(self._blocks))))[0]

    def _turn(self, phi: Array, values: Array, second: Array, gauge: Array) -> None:
        """Overwrite the partners' values with the derivative by them."""
        changes, currents = [], []
        for own in self._rows:
            hole, partner = phi[:, own], values[:, :, own]
            plain = np.einsum("ig,xkig->xkg", hole[0], partner)
            other = np.einsum("xig,kig->xkg", hole[1:], partner[0])
            tau = np.einsum("xig,xkig->kg", hole[1:], partner[1:]) / 2
            changes.append([plain[0], *(plain[1:] + other), tau])
            currents.append(plain[1:] - other)
        fields = np.einsum("sxtyg,tykg->sxkg", second, np.array(changes))
        for own, field, current, factor in zip(self._rows, fields, currents, gauge, strict=True):
            hole, partner, flow = phi[:, own], values[:, :, own], factor * current
            np.einsum(
                "xig,xkg->kig", hole, np.vstack([field[:1], field[1:4] - flow]), out=partner[0]
            )
            np.multiply((field[1:4] + flow)[:, :, None], hole[0], out=partner[1:])
            partner[1:] += hole[1:, None] * (field[4, :, None] / 2)
