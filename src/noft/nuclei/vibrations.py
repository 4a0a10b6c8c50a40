"""The Hessian, analytic or from gradients, and the harmonic vibrations that it implies.

The squared frequencies are the eigenvalues of ``H_ij / sqrt(m_i m_j)``, and a mode Q has an
infrared intensity in proportion to ``|d mu / dQ|^2``.
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from pyscf import gto
from pyscf.data import nist
from scipy.linalg import null_space

from noft.base.arrays import Array
from noft.base.defaults import DISPLACEMENT
from noft.base.errors import InputError
from noft.base.options import is_nof
from noft.calculation.hessian import NoHessian
from noft.calculation.symmetry import has_symmetry, point_group_of
from noft.nuclei.cusps import is_rough, symmetric_cusp
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.samples import Sample
from noft.properties.point_group import PointGroup

OFF_AXIS = 0.03
"""Bohr. A molecule whose atoms all lie this close to a line is linear."""

STATIONARY = 1e-3
"""Hartree/bohr. With a larger force on an atom, harmonic frequencies mean little."""

EXACTLY = 3e-4
"""Bohr. A structure that is so near to a point group has the Hessian of that group."""

NOISE = 30
"""cm-1. A smaller imaginary frequency is taken for a soft real one."""

CUSP = (
    "Warning: the surface has a cusp at or near this geometry, {}. The frequencies are therefore "
    "unreliable, and so are the zero-point and free energies."
)

WAVENUMBER = nist.HARTREE2WAVENUMBER / np.sqrt(nist.AMU2AU)
"""cm-1 for the root of a force constant of one hartree / (bohr^2 dalton)."""

KM_PER_MOL = nist.AVOGADRO * np.pi / 3 * nist.ALPHA**2 * nist.BOHR_SI / nist.AMU2AU / 1e3
"""For a squared dipole derivative of one e^2 / dalton."""

GAVE_WAY = (
    "Warning: this solution is a saddle in the orbitals, and gave way to a lower one. The "
    "frequencies are those of the lower one, and the energy is not."
)


@dataclass(frozen=True, eq=False)
class Curvature:
    hessian: Array  # (3N, 3N)
    dipole_derivatives: Array  # (3N, 3)
    jumps: int  # displaced points at which the solution became another
    converged: bool
    displacement: float | None = None  # None if it is analytic
    notes: tuple[str, ...] = ()  # why it is not, and any cusp
    rough: bool = False  # the differences contradict each other
    polarizability: Array | None = None

    @property
    def method(self) -> str:
        return "analytic" if self.displacement is None else "finite differences"


def curvature(explorer: Explorer, centre: Sample, displacement: float | None = None) -> Curvature:
    """Return the analytic Hessian, unless there is none or a displacement is given."""
    # Whatever way the centre has left to go, every displaced point would have to go too.
    if centre.residual > FORCE_TOLERANCE or not (centre.snapshot and centre.snapshot.stable):
        centre = explorer.follow(centre, centre.coordinates, FORCE_TOLERANCE)
    if displacement is None:
        found = _by_response(explorer, centre)
    else:
        found = _by_differences(explorer, centre, displacement)
    if name := symmetric_cusp(explorer, centre):
        found = replace(found, notes=(*found.notes, CUSP.format(f"in {name}")))
    elif found.rough and found.converged and not found.jumps:
        found = replace(found, notes=(*found.notes, CUSP.format("as the differences show")))
    if centre.jumped:
        found = replace(found, notes=(*found.notes, GAVE_WAY))
    if group := explorer.symmetry:  # this leaves the symmetric modes' own curvature as it is
        hessian, dipoles = map(group.averaged, (found.hessian, found.dipole_derivatives))
        found = replace(found, hessian=hessian, dipole_derivatives=dipoles)
    return replace(found, hessian=(found.hessian + found.hessian.T) / 2)


def _by_response(explorer: Explorer, centre: Sample) -> Curvature:
    try:
        found = explorer.differentiate(centre, _displaced(centre, DISPLACEMENT))
    except NoHessian as reason:
        note = str(reason)
    else:
        return Curvature(*found[:2], jumps=0, converged=True, polarizability=found.polarizability)
    if group := _group_of(explorer, centre):
        return replace(_by_symmetry(explorer, centre, group), notes=(note,))
    return replace(_by_differences(explorer, centre, DISPLACEMENT), notes=(note,))


def _group_of(explorer: Explorer, centre: Sample) -> PointGroup | None:
    """Return the point group of the surface, if it has one. That of localised pairs has none."""
    options, snapshot = explorer.options, centre.snapshot
    if snapshot is None or is_nof(options.functional) or hasattr(explorer.reference, "mm_mol"):
        return None
    group = point_group_of(snapshot.mol, options, EXACTLY)
    is_kept = len(group) > 1 and options.field is None and has_symmetry(snapshot, group, options)
    return group if is_kept else None


def _by_symmetry(explorer: Explorer, centre: Sample, group: PointGroup) -> Curvature:
    """Take only the displacements that the group does not make of each other."""
    units, steps = np.eye(centre.coordinates.size).reshape(-1, *centre.coordinates.shape), []
    images = np.zeros((0, len(units)))
    while True:
        covered, motions = np.linalg.eigh(images.T @ images)
        if covered[0] > 0.5:
            break
        lacking = np.sum(motions[:, covered <= 0.5] ** 2, axis=1).round(3)
        for step in np.multiply.outer((1, -1), units[lacking.argmax()]):
            if (images @ step.ravel()).max(initial=0) < 1 - 1e-8:
                steps.append(step)
                images = np.vstack([images, group.orbit(step).reshape(len(group), -1)])
    samples = explorer.follow_each(centre, [centre.coordinates + DISPLACEMENT * x for x in steps])
    forces = [group.orbit((x.slope - centre.slope).reshape(-1, 3)) for x in samples]
    dipoles = [group.matrices @ (x.dipole - centre.dipole) for x in samples]
    inverse = np.linalg.pinv(DISPLACEMENT * images)
    return Curvature(
        inverse @ np.reshape(forces, images.shape),
        inverse @ np.vstack(dipoles),
        sum(sample.jumped for sample in samples),
        all(sample.converged for sample in (centre, *samples)),
        DISPLACEMENT,
    )


def _displaced(centre: Sample, displacement: float) -> list[Array]:
    shifts = displacement * np.eye(centre.coordinates.size).reshape(-1, *centre.coordinates.shape)
    return [*(centre.coordinates + shifts), *(centre.coordinates - shifts)]


def _by_differences(explorer: Explorer, centre: Sample, displacement: float) -> Curvature:
    """Take central differences of the gradient and dipole, from 6N points."""
    samples = explorer.follow_each(centre, _displaced(centre, displacement))

    def derivative(values: list[Array | None]) -> Array:
        forward, backward = np.reshape(np.array(values), (2, centre.coordinates.size, -1))
        return (forward - backward) / (2 * displacement)

    hessian = derivative([sample.gradient for sample in samples])
    return Curvature(
        hessian,
        derivative([sample.dipole for sample in samples]),
        sum(sample.jumped for sample in samples),
        all(sample.converged for sample in (centre, *samples)),
        displacement,
        rough=is_rough(centre, samples, hessian, displacement),
    )


def check_displacement(bohr: float | None) -> None:
    if bohr is None:
        return
    if not isinstance(bohr, Real) or not 1e-4 <= float(bohr) <= 0.1:
        raise InputError(f"The displacement cannot be {bohr}. Keep it from 1e-4 to 0.1 bohr.")


def check_real_atoms(mol: gto.Mole) -> None:
    if not mol.atom_charges().all():
        raise InputError(
            "Ghost atoms have no mass or force of their own. Remove them for this job."
        )


def rotation_axes(coordinates: Array, masses: Array) -> tuple[Array, Array]:
    """Return the moments of inertia and, as rows, the axes about which the molecule can turn."""
    arms = coordinates - np.average(coordinates, axis=0, weights=masses)
    spread = (arms.T * masses) @ arms
    moments, axes = np.linalg.eigh(spread.trace() * np.eye(3) - spread)
    turning = np.array(
        [np.linalg.norm(np.cross(arms, axis), axis=1).max() > OFF_AXIS for axis in axes.T]
    )
    return moments[turning], axes.T[turning]


def rigid_motions(coordinates: Array, masses: Array) -> Array:
    """Return the translations and the rotations, as rows of 3N displacements."""
    arms = coordinates - np.average(coordinates, axis=0, weights=masses)
    rigid = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)]
    rigid += [np.cross(axis, arms) for axis in rotation_axes(coordinates, masses)[1]]
    return np.reshape(rigid, (len(rigid), -1))


@dataclass(frozen=True, eq=False)
class Vibrations:
    frequencies: Array  # cm-1, ascending, imaginary ones negative
    modes: Array  # (mode, atom, 3), Cartesian displacements of unit length
    intensities: Array  # km/mol


def vibrations(coordinates: Array, masses: Array, found: Curvature) -> Vibrations:
    """Diagonalise the mass-weighted Hessian outside the translations and rotations."""
    roots = np.repeat(masses, 3) ** 0.5
    internal = null_space(rigid_motions(coordinates, masses) * roots) / roots[:, None]
    constants, vectors = np.linalg.eigh(internal.T @ found.hessian @ internal)
    modes = (internal @ vectors).T
    return Vibrations(
        WAVENUMBER * np.sign(constants) * np.sqrt(np.abs(constants)),
        (modes / np.linalg.norm(modes, axis=1, keepdims=True)).reshape(-1, *coordinates.shape),
        KM_PER_MOL * ((modes @ found.dipole_derivatives) ** 2).sum(axis=1),
    )


def unsettled_modes(found: Vibrations, hessian: Array, gradient: Array) -> int:
    """Count the modes whose minimum is over 0.2 bohr away, although their force may be small."""
    modes = found.modes.reshape(-1, gradient.size)
    forces, constants = np.abs(modes @ gradient.ravel()), np.abs(np.diag(modes @ hessian @ modes.T))
    return int(np.sum((forces > 0.2 * constants) & (forces > 1e-5)))
