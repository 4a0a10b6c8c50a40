"""The last steps of an optimisation, for molecules that are held together only softly.

geomeTRIC takes a contact for a bond. Its first step is then tiny, and with the weak force that
passes for convergence. Here the molecules move as rigid bodies, by BFGS from a soft first guess,
until the energy that is left to gain is negligible.
"""

from collections.abc import Sequence

import numpy as np
from pyscf import gto
from pyscf.data import radii
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from noft.base.arrays import Array
from noft.molecule.fragments import BONDED, stretches
from noft.molecule.molecule import moved, symbols_of
from noft.nuclei.coordinates import Constraint
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import Route, is_isotropic
from noft.nuclei.updates import inverse_bfgs
from noft.nuclei.vibrations import rigid_motions

SETTLED = 2e-7
"""Hartree, for each molecule beyond the first. No more than this is left to gain."""

LONGEST, SHORTEST = 0.4, 2e-3
"""Bohr, of one atom in one step. Over less than the second, the forces are lost in noise."""

TOUCHING, WITHIN_REACH = 1.35, 2.5
"""Distances over the sum of two van der Waals radii. Between them the force may drown in a grid's
noise, so the parts are tried in contact. Parts beyond the second were set apart on purpose."""


def settle(
    explorer: Explorer,
    start: Sample,
    constraints: Sequence[Constraint],
    max_steps: int,
    *,
    tight: bool,
) -> Route:
    """Move the molecules of a complex as wholes to their minimum. The route only goes downhill."""
    bodies = _bodies(moved(explorer.mol, start.coordinates), constraints)
    if len(bodies) < 2:
        return Route([start], True)

    def visit(origin: Sample, coordinates: Array) -> Sample:
        if group := explorer.symmetry:
            coordinates = group.symmetrized(coordinates)
        return explorer.follow(origin, coordinates, (1 if tight else 10) * FORCE_TOLERANCE)

    if not (best := visit(start, start.coordinates)).converged:
        best = start  # its forces are rougher, but will do
    samples, enough = [start], SETTLED * (len(bodies) - 1) / (10 if tight else 1)
    for _ in bodies[1:]:
        nearer = _in_contact(explorer.mol, best.coordinates, bodies)
        if nearer is None:
            break
        if not ((trial := visit(best, nearer)).converged and trial.energy < best.energy - enough):
            break
        samples.append(best := trial)

    # Hartree/bohr^2 an atom: about 5e-4 where noble gases touch, and more if they are closer.
    gap = _widest_gap(explorer.mol, best, bodies)
    stiffness = np.clip(5e-4 * np.exp(6 * (1 - gap)), 2e-4, 5e-3)
    inverse, reach = np.eye(best.coordinates.size) / stiffness, LONGEST
    for _ in range(max_steps - len(samples) + 2):
        slope = _slope(explorer, best, bodies)
        step = -_projector(explorer, best.coordinates, bodies) @ inverse @ slope
        if -slope @ step / 2 < enough or reach < SHORTEST:
            return Route(samples, True)
        if len(samples) > max_steps:
            break
        step *= min(1, reach / np.abs(step).max())
        trial = visit(best, _moved_rigidly(best.coordinates, step.reshape(-1, 3), bodies))
        if trial.converged:
            inverse = inverse_bfgs(inverse, step, _slope(explorer, trial, bodies) - slope)
        if trial.converged and trial.energy < best.energy:
            samples.append(best := trial)
            reach = min(LONGEST, 2 * reach)
        else:
            reach = np.abs(step).max() / 3
    return Route(samples)


def is_complex(mol: gto.Mole, constraints: Sequence[Constraint]) -> bool:
    """Say whether there are several molecules that are free to move."""
    return len(_bodies(mol, constraints)) > 1


def is_apart(mol: gto.Mole) -> bool:
    """Say whether the atoms fall into parts that do not touch."""
    return bool(connected_components(_gaps(mol, mol.atom_coords()) < TOUCHING)[0] > 1)


def _bodies(mol: gto.Mole, constraints: Sequence[Constraint]) -> list[Array]:
    """Return the atoms of each molecule. Those that a constraint spans are one body."""
    joined = stretches(mol) < BONDED
    for atoms in (constraint.coordinate.atoms for constraint in constraints):
        if len(atoms) == 1:  # it is held in space
            return []
        joined[np.ix_(atoms, atoms)] = True
    count, labels = connected_components(joined)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _gaps(mol: gto.Mole, coordinates: Array) -> Array:
    """Return the distance of each couple of atoms over the sum of their van der Waals radii."""
    sizes = radii.VDW[np.minimum([*map(gto.charge, symbols_of(mol))], len(radii.VDW) - 1)]
    return cdist(coordinates, coordinates) / (sizes[:, None] + sizes)


def _widest_gap(mol: gto.Mole, sample: Sample, bodies: list[Array]) -> float:
    """Return the gap between the loosest body and its nearest neighbour."""
    gaps = _gaps(mol, sample.coordinates)
    return max(np.delete(gaps[body], body, axis=1).min() for body in bodies)


def _in_contact(mol: gto.Mole, coordinates: Array, bodies: list[Array]) -> Array | None:
    """Return the geometry with the nearest loose part brought into contact, if there is one."""
    gaps = _gaps(mol, coordinates)
    touching = gaps < TOUCHING
    for body in bodies:
        touching[np.ix_(body, body)] = True
    labels = connected_components(touching)[1]
    gaps[labels[:, None] == labels] = np.inf
    one, other = np.unravel_index(gaps.argmin(), gaps.shape)
    if gaps[one, other] > WITHIN_REACH:
        return None
    shift = (coordinates[one] - coordinates[other]) * (1 - 1 / gaps[one, other])
    moving = (labels == labels[other])[:, None]
    return coordinates + (moving - moving.mean()) * shift


def _slope(explorer: Explorer, sample: Sample, bodies: list[Array]) -> Array:
    """Return the part of the gradient that rigid bodies can follow."""
    gradient, group = sample.gradient, explorer.symmetry
    assert gradient is not None
    kept = group.symmetric_part(gradient) if group else gradient
    return _projector(explorer, sample.coordinates, bodies) @ kept.ravel()


def _projector(explorer: Explorer, coordinates: Array, bodies: list[Array]) -> Array:
    """Project on the rigid motions of the bodies, without those of the whole if they are free."""

    def onto_rigid(atoms: Array) -> Array:
        basis = orth(rigid_motions(coordinates[atoms], np.ones(len(atoms))).T)
        places = (3 * atoms[:, None] + np.arange(3)).ravel()
        projector = np.zeros((coordinates.size, coordinates.size))
        projector[np.ix_(places, places)] = basis @ basis.T
        return projector

    whole = onto_rigid(np.arange(len(coordinates))) * is_isotropic(explorer)
    return sum(map(onto_rigid, bodies), -whole)


def _moved_rigidly(coordinates: Array, step: Array, bodies: list[Array]) -> Array:
    """Shift and turn each body as the step begins to. A straight step would stretch its bonds."""
    there = np.empty_like(coordinates)
    for body in bodies:
        centre = coordinates[body].mean(axis=0)
        arms = coordinates[body] - centre
        inertia = np.sum(arms**2) * np.eye(3) - arms.T @ arms
        turn = np.linalg.pinv(inertia, 1e-6) @ np.cross(arms, step[body]).sum(axis=0)
        there[body] = centre + step[body].mean(axis=0) + Rotation.from_rotvec(turn).apply(arms)
    return there
