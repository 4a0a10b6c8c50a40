"""The path of steepest descent in mass-weighted coordinates, ``dq/dt = -g(q)``.

Each step solves that equation on the local quadratic surface. Along an eigenvector of the Hessian
with the eigenvalue h, ``q(t) = -g (1 - exp(-h t)) / h``. Gradients keep the Hessian up to date.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.special import exprel

from noft.base.arrays import Array
from noft.nuclei.explorer import Explorer
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import UNCONVERGED, Route, is_isotropic
from noft.nuclei.updates import bofill
from noft.nuclei.vibrations import rigid_motions
from noft.solver.descent import Goal

LONGEST, SHORTEST = 0.15, 0.01
"""Bohr: the length of a step, over all atoms."""

LEVEL = 5e-5
"""Hartree. The path has levelled out when three steps gain less."""


def descend(
    explorer: Explorer, saddle: Sample, hessian: Array, masses: Array, mode: Array, max_steps: int
) -> Route:
    """Leave a saddle along the unit vector `mode`. The route converges near the bottom."""
    roots, samples, length = np.repeat(masses, 3) ** 0.5, [saddle], LONGEST
    hessian, step = hessian / np.outer(roots, roots), length * mode.ravel()
    for _ in range(max_steps):
        last = samples[-1]
        new = explorer.follow(last, last.coordinates + step.reshape(-1, 3), Goal().tolerance)
        if not new.converged:
            return Route([*samples, new], failure=UNCONVERGED)
        if not new.jumped:
            hessian = bofill(hessian, step * roots, (new.slope - last.slope) / roots)
        if new.energy < last.energy:
            samples.append(new)
            length = min(LONGEST, 1.5 * length)
        elif (length := length / 2) < SHORTEST:
            return Route(samples, len(samples) > 1, "" if samples[1:] else "no step led downhill")
        if len(samples) == 1:
            step = length * mode.ravel()
            continue
        free = np.eye(len(roots))
        if is_isotropic(explorer):
            free = null_space(rigid_motions(samples[-1].coordinates, masses) * roots)
        curvatures, vectors = np.linalg.eigh(free.T @ hessian @ free)
        modes = free @ vectors / roots[:, None]
        step = _flow(modes, curvatures, samples[-1].slope @ modes, length)
        levelled = len(samples) > 6 and samples[-4].energy - samples[-1].energy < LEVEL
        if levelled or np.linalg.norm(step) < SHORTEST / 2:
            return Route(samples, True)
    return Route(samples)


def _flow(modes: Array, curvatures: Array, slopes: Array, length: float) -> Array:
    """Return the Cartesian step that has this length, or that ends at the surface's minimum."""

    def step(time: float) -> Array:
        return -modes @ (slopes * time * exprel(np.minimum(-curvatures * time, 50)))

    def excess(time: float) -> float:
        return float(np.linalg.norm(step(time))) - length

    times = 2.0 ** np.arange(30)
    beyond = next((time for time in times if excess(time) > 0), None)
    return step(times[-1] if beyond is None else brentq(excess, 0, beyond))
