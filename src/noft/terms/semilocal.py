"""The semilocal part of a meta-GGA on the two spin densities of a determinant.

The derivatives are taken back through the occupied orbitals, so no Fock matrix is built.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import dft

from noft.base.arrays import Array
from noft.base.protocols import Hybrid
from noft.base.resources import FEW_AT_A_TIME, parallel_map, without_openmp
from noft.integrals.device import Device
from noft.integrals.factors import added, rounded
from noft.integrals.storage import Storage
from noft.terms import products
from noft.terms.b97m import series, wb97m
from noft.terms.quadrature import FAINT, Quadrature

SCALES = np.array([1, 2, 2, 2, 0.5])[:, None]
"""They turn the sums of `products.densities` into a density, its gradient and tau."""

THIN = 1e-10
"""LibXC's second derivatives are noise where a spin's density is below this."""

POLARISED = 0.85
"""Below this polarisation, the floor of `_smoothed` is less than rounding error."""

_HOST = Device(np, "cpu")


class Semilocal:
    """`spins` are the occupied orbitals over atomic orbitals: one set for both, or one for each.

    With a `storage`, the basis functions' values are rounded to single precision, and kept as far
    as it has room. A `device` keeps them all, and takes the products but not the functional.
    """

    def __init__(
        self, recipe: Hybrid, quadrature: Quadrature, storage: Storage | None, device: Device | None
    ) -> None:
        self.recipe, self.quadrature, self._storage = recipe, quadrature, storage
        self._device = device or _HOST
        self._kept: dict[int, tuple[Array, Any]] = {}

    def __call__(self, spins: Sequence[Array], *, precise: bool = True) -> tuple[float, Array]:
        """Return the energy, and its derivative by the coefficients of all orbitals."""
        orbitals, device, xp = rounded(np.hstack(spins), precise), self._device, self._device.xp

        def of_block(block: slice) -> tuple[Array, Array]:
            with device.selected():
                (near, functions), slopes = self._functions(block), np.zeros_like(orbitals)
                left = device.send(orbitals[near].T)
                functions = xp.astype(functions, left.dtype, copy=False)
                energy, by_phi = self._integrand(block, left @ functions, spins)
                slopes[near] = device.fetch(products.by_coefficients(xp, functions, by_phi))
            return np.array(energy @ self.quadrature.grids.weights[block]), slopes

        energy, slopes = added(parallel_map(of_block, self.quadrature.blocks()))
        return float(energy), slopes

    def potentials(
        self, spins: Sequence[Array], names: Sequence[str] = ()
    ) -> tuple[Array, dict[str, float]]:
        """Return the share of each spin's Fock matrix, over the atomic orbitals, and some energies.

        Those are the whole as `semilocal`, and the named terms of the B97M series.
        """
        orbitals, size, rows = np.hstack(spins), len(spins[0]), rows_of(spins)

        def of_block(block: slice) -> tuple[Array, Array]:
            near, functions = self.values(block)
            energy, by_rho = self.by_densities(block, phi := orbitals[near].T @ functions, spins)
            if names:
                rho = SCALES * products.densities(np, phi, rows)
                energy = np.vstack([energy, series(rho, names, self.recipe.omega)])
            matrices = np.zeros((len(spins), size, size))
            for matrix, own in zip(matrices, by_rho, strict=True):
                by_phi = products.by_values(np, functions.copy(), [slice(None)], own[None])
                matrix[np.ix_(near, near)] = products.by_coefficients(np, functions, by_phi)
            return matrices, np.atleast_2d(energy) @ self.quadrature.grids.weights[block]

        matrices, energies = added(parallel_map(of_block, self.quadrature.blocks()))
        named = zip(("semilocal", *names), energies.tolist(), strict=True)
        return matrices * len(spins) / 4, dict(named)

    def values(self, block: slice) -> tuple[Array, Array]:
        """Return a mask of the functions that reach a block, and their values and gradients."""
        with self._device.selected():
            near, functions = self._functions(block)
            return near, self._device.fetch(functions)

    def gradient(self, spins: Sequence[Array]) -> Array:
        """Return the derivative by the nuclei at fixed coefficients, with the grid's response."""
        orbitals, device = np.hstack(spins), self._device

        def of_block(block: slice) -> Array:
            with without_openmp(), device.selected():
                near, functions = self.quadrature.functions(block, 2)
                phi = device.send(orbitals[near].T) @ device.send(functions[:4])
                energy, by_phi = self._integrand(block, phi, spins)
                by_values = orbitals[near] @ device.fetch(by_phi)
            return self.quadrature.by_nuclei(block, near, functions, by_values, energy)

        return np.sum(list(parallel_map(of_block, self.quadrature.blocks(1 / 4))), axis=0)

    def _functions(self, block: slice) -> tuple[Array, Any]:
        if block.start in self._kept:
            return self._kept[block.start]
        with without_openmp():
            near, values = self.quadrature.functions(block, 1)
        if (storage := self._storage) is None:
            return near, self._device.send(values)
        values = rounded(values, precise=False)
        if self._device.xp is np:
            if (table := storage.in_memory(values.shape, np.float32)) is None:
                return near, values
            table[:], values = values, table
        return self._kept.setdefault(block.start, (near, self._device.send(values)))

    def _integrand(self, block: slice, phi: Any, spins: Sequence[Array]) -> tuple[Array, Any]:
        """Return the energy density, and the block's derivative by the orbitals' values `phi`."""
        device = self._device
        energy, by_rho = self.by_densities(block, phi, spins, device)
        by_rho = device.send(rounded(by_rho, phi.dtype == device.xp.float64))
        return energy, products.by_values(device.xp, phi, rows_of(spins), by_rho)

    def by_densities(
        self, block: slice | Array, phi: Any, spins: Sequence[Array], device: Device = _HOST
    ) -> tuple[Array, Array]:
        """Return the energy density, and the block's derivative by `products.densities`."""
        rho = SCALES * device.fetch(products.densities(device.xp, phi, rows_of(spins)))
        with FEW_AT_A_TIME:
            energy, by_rho = _smoothed(self.recipe, rho)
        by_rho *= 2 / len(spins) * SCALES * self.quadrature.grids.weights[block]
        return energy, by_rho


def rows_of(spins: Sequence[Array]) -> list[slice]:
    """Return where each spin's orbitals are among all."""
    return [slice(0, up := spins[0].shape[1]), slice(up, up + spins[-1].shape[1])][: len(spins)]


def second_derivatives(recipe: Hybrid, rho: Array, *, floored: bool) -> tuple[Array, Array]:
    """Return the first and second derivatives by the density, gradient and tau of both spins.

    Where the floor of `_smoothed` acts, they have it only if they are `floored`.
    """
    name, both = recipe.parent, rho[[0, -1]]
    with without_openmp():
        first, second = dft.numint.NumInt().eval_xc_eff(name, both, 2, xctype="MGGA", spin=1)[1:3]
    kept, total = both[:, 0] > THIN, both[:, 0].sum(axis=0)
    acts = floored & kept.any(axis=0) & (np.abs(both[0, 0] - both[1, 0]) > POLARISED * total)
    if acts.any():
        own = both[..., acts]
        wave = np.sqrt(1 + own[:, 4] / (own[:, 0] + FAINT))
        for spin, x in np.ndindex(2, 5):
            step = np.zeros_like(own)
            step[spin, x] = size = 1e-5 * (own[spin, 0] + FAINT) * wave[spin] ** ((x + 2) // 3)
            up, down = (_smoothed(recipe, own + sign * step)[1] for sign in (1, -1))
            second[spin, x][..., acts] = (up - down) / (2 * size)
    return first * kept[:, None], np.where(kept[:, None, None, None] & kept[:, None], second, 0)


def _smoothed(recipe: Hybrid, rho: Array) -> tuple[Array, Array]:
    """Return `wb97m`, with a floor under the gradient and tau of a spin that is all but absent.

    Opposite spins correlate in proportion to that spin's density, by a factor that has a narrow
    spike wherever its tail is flat. On a hydrogen atom 5 angstrom from its partner, no descent
    converges among those spikes. The floor is the slope of hydrogen's own orbital, times a high
    power of the spin polarisation.
    """
    density, total = rho[:, 0], rho[:, 0].sum(axis=0) + FAINT**2
    lacking, power = np.maximum(1 - 2 * density / total, 0.5), recipe.floor_power  # no underflow
    if len(rho) == 1 or lacking.max() < POLARISED:
        return wb97m(rho, recipe.omega)
    floor = lacking**power / 2
    raised = np.zeros_like(rho)  # the functional sees only the length of each spin's gradient
    raised[:, 0], raised[:, 4] = density, rho[:, 4] + floor * density
    raised[:, 1] = np.sqrt(np.sum(rho[:, 1:4] ** 2, axis=1) + 8 * floor * density**2)
    energy, slopes = wb97m(raised, recipe.omega)
    by_square = slopes[:, 1] / np.maximum(2 * raised[:, 1], FAINT**4)
    by_floor = slopes[:, 4] * density + 8 * by_square * density**2
    by_share = -2 * power * floor / lacking * by_floor / total
    slopes[:, 0] += floor * (slopes[:, 4] + 16 * by_square * density)
    slopes[:, 0] += by_share - np.sum(by_share * density, axis=0) / total
    slopes[:, 1:4] = 2 * by_square[:, None] * rho[:, 1:4]
    return energy, slopes
