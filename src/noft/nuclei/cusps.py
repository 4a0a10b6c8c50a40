"""Signs that a surface has a cusp, where it has no curvature and so no frequencies."""

from collections.abc import Sequence

import numpy as np

from noft.base.arrays import Array
from noft.calculation.methods.interface import method_of
from noft.calculation.symmetry import point_group_of
from noft.molecule.molecule import moved
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.samples import Sample

NEAR = 0.08
"""Bohr. A vibration takes the atoms this far, so it passes through a cusp that is as near."""

THERE = 3e-3
"""Bohr. So near to a symmetric geometry, the gradient at hand serves for it."""

SLOPE = 1e-3
"""Hartree/bohr. A grid that lacks the molecule's symmetry gives less force than this."""

ROUGH = 0.01
"""Hartree/bohr^2. The differences of a smooth surface agree far better."""


def symmetric_cusp(explorer: Explorer, sample: Sample) -> str | None:
    """Return the point group of a cusp of an on-top surface near this sample, if there is one.

    At a symmetric geometry, a smooth surface has a symmetric gradient. If the solution's is not,
    its images under the group have other gradients, and they all meet there.
    """
    options, here = explorer.options, sample.coordinates
    is_corrected = method_of(options).corrects_surface
    if not is_corrected or len(here) < 3 or hasattr(explorer.reference, "mm_mol"):
        return None
    group = point_group_of(moved(explorer.mol, here), options, NEAR)
    if (misfit := group.misfit(here)) > THERE:
        sample, misfit = explorer.follow(sample, group.symmetrized(here), FORCE_TOLERANCE), 0
    if not sample.converged or sample.gradient is None:
        return None
    force = np.abs(sample.gradient - group.symmetric_part(sample.gradient)).max()
    return group.name if force > SLOPE + misfit else None  # no bond is stiffer than about 1


def is_rough(centre: Sample, displaced: Sequence[Sample], hessian: Array, step: float) -> bool:
    """Say whether central differences contradict themselves, as they do across a cusp.

    Their Hessian should be symmetric, and its diagonal should be that of the energies.
    """
    energies = np.reshape([sample.energy - centre.energy for sample in displaced], (2, -1))
    by_energies = energies.sum(axis=0) / step**2
    misses = np.abs(hessian - hessian.T).max(), np.abs(by_energies - hessian.diagonal()).max()
    # A long step meets the anharmonicity, and a short one the noise in the energies.
    return bool(max(misses) > ROUGH + 10 * step**2 + 1e-7 / step**2)
