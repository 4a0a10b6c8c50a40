"""The derivatives of Becke's partition of space among the atoms. J. Chem. Phys. 88, 2547 (1988).

A point of atom a has the share ``P_a / sum P_B``, with ``P_B = prod_C s(mu_BC)`` and
``mu_BC = (r_B - r_C) / R_BC``. PySCF's own derivative costs the cube of the atoms for each point,
and this one their square.
"""

import numpy as np

from noft.base.arrays import Array

NEGLIGIBLE = 1e-13
"""Hartree. A point with less has no share in the gradient."""

IN_CACHE = 30_000
"""Couples of atoms times points in one batch."""


def partition_gradient(
    atoms: Array, sizes: Array, points: Array, owners: Array, values: Array
) -> Array:
    """Return the derivative of ``sum values`` by the atoms, where each value goes as its share.

    Points move with their `owners`. `sizes` are Becke's a_BC, which adjust for the atoms' radii.
    """
    count, own = len(atoms), np.arange(len(atoms))
    bonds = atoms[:, None] - atoms
    inverse = (1 - np.eye(count)) / (np.linalg.norm(bonds, axis=2) + np.eye(count))
    gradient, by_bonds = np.zeros((count, 3)), np.zeros((count, count))
    used = np.flatnonzero(np.abs(values) > NEGLIGIBLE)
    for some in np.array_split(used, 1 + len(used) * count**2 // (4 * IN_CACHE)):
        arms = atoms[:, :, None] - points[some].T
        r = np.sqrt(np.einsum("Axg,Axg->Ag", arms, arms)) + 1e-200
        is_owner = own[:, None] == owners[some]
        # Only the cells of a few atoms reach these points, and single precision tells which.
        rough, *others = (x.astype(np.float32) for x in (r, inverse[..., None], sizes[..., None]))
        cells = _steps((rough[:, None] - rough) * others[0], others[1])[-1].prod(axis=1)
        reach = cells * np.abs(values[some]) > NEGLIGIBLE * cells.sum(axis=0)
        near = np.flatnonzero((reach | is_owner).any(axis=1))

        mu, size = (r[near, None] - r) * inverse[near, :, None], sizes[near, :, None]
        *steps, last = _steps(mu, size)
        cells = last.prod(axis=1)
        by_r = (size * mu - 0.5) / np.maximum(steps[0], 1e-30)  # the slope of log s, in stages
        for step in steps:
            by_r *= (1 - step) / (1.5 - step)
        by_r *= (27 * values[some] * (is_owner[near] - cells / cells.sum(axis=0)))[:, None]
        by_r *= inverse[near, :, None]
        pulls = -by_r.sum(axis=0)
        pulls[near] += by_r.sum(axis=1)
        forces = arms * (pulls / r)[:, None]
        gradient += forces.sum(axis=2) - is_owner @ forces.sum(axis=0).T
        by_bonds[near] += np.vecdot(by_r, mu)
    return gradient - np.einsum("AC,ACx->Ax", (by_bonds + by_bonds.T) * inverse, bonds)


def _steps(mu: Array, sizes: Array) -> list[Array]:
    """Return Becke's s after none to three rounds, in a form that is accurate near 0."""
    steps = [(1 - mu) * (0.5 - 0.5 * sizes * (1 + mu))]
    for _ in range(3):
        steps.append(steps[-1] ** 2 * (3 - 2 * steps[-1]))
    return steps


def partition_hessian(
    atoms: Array, sizes: Array, points: Array, owner: int, values: Array
) -> tuple[Array, Array]:
    """Return each share's logarithmic derivative, and the second derivatives of ``sum values``.

    The points have one owner, and here they do not move with it.
    """
    count, own, unit = len(atoms), np.arange(len(atoms)), np.eye(3)
    bonds = atoms[:, None] - atoms
    inverse = (1 - np.eye(count)) / (np.linalg.norm(bonds, axis=2) + np.eye(count))
    along, inverse = bonds * inverse[..., None], inverse[..., None]
    slopes, hessian = [], np.zeros((count, count, 3, 3))
    for some in np.array_split(np.arange(len(points)), 1 + len(points) * count**2 // IN_CACHE):
        arms = atoms[:, :, None] - points[some].T
        r = np.linalg.norm(arms, axis=1) + 1e-200
        arms, mu = arms / r[:, None], (r[:, None] - r) * inverse
        cells, first, second = _logarithms(mu, sizes[..., None])
        by_atom = (arms[:, None] - mu[:, :, None] * along[..., None]) * inverse[..., None]  # of mu
        by_cell = -first[:, :, None] * by_atom.swapaxes(0, 1)
        by_cell[own, own] = np.einsum("CDg,CDxg->Cxg", first, by_atom)
        mean = np.einsum("Cg,CAxg->Axg", cells, by_cell)
        slopes.append(slope := by_cell[owner] - mean)
        vectors = np.concatenate([by_cell, [slope, mean]]).reshape(count + 2, 3 * count, -1)
        shares = np.vstack([-cells, np.ones((2, len(some)))]) * values[some]
        outer = ((vectors * shares[:, None]) @ vectors.mT).sum(axis=0)
        hessian += outer.reshape(count, 3, count, 3).swapaxes(1, 2)

        weights = (values[some] * ((own == owner)[:, None] - cells))[:, None]
        first, second = first * weights, second * weights
        first, second = (first - first.swapaxes(0, 1)) * inverse, second + second.swapaxes(0, 1)
        pulled = (by_atom @ first[..., None]) * along[:, :, None]
        across = unit - along[..., None] * along[:, :, None]
        across *= (np.vecdot(first, mu)[..., None] * inverse)[..., None]
        bent, radial = by_atom * second[:, :, None], (first.sum(axis=1) / r)[:, None]
        hessian += pulled + pulled.swapaxes(0, 1).mT + across - bent @ by_atom.swapaxes(0, 1).mT
        hessian[own, own] += (bent @ by_atom.mT - pulled - pulled.mT - across).sum(axis=1)
        hessian[own, own] += radial.sum(axis=2)[..., None] * unit - (arms * radial) @ arms.mT
    return np.concatenate(slopes, axis=2), hessian


def _logarithms(mu: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Return each atom's share, and the first two derivatives of ``log s(mu)``."""
    *steps, last = _steps(mu, sizes)
    slope, bend = sizes * mu - 0.5, sizes
    for s in steps:
        rise = 6 * s * (1 - s)
        slope, bend = slope * rise, bend * rise + (6 - 12 * s) * slope * slope
    cells = last.prod(axis=1)
    inverse = np.divide(1, last, out=np.zeros_like(last), where=last > 1e-100)
    return cells / cells.sum(axis=0), slope * inverse, bend * inverse - (slope * inverse) ** 2
