"""From the top of a band to a saddle with one imaginary frequency, in few gradients."""

from dataclasses import dataclass, replace

import numpy as np

from noft.base.arrays import Array
from noft.base.defaults import DISPLACEMENT
from noft.calculation.hessian import NoHessian
from noft.molecule.molecule import masses_of
from noft.nuclei.cusps import symmetric_cusp
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.saddles.likeness import Atoms
from noft.nuclei.saddles.model import internal_motions, model_hessian, stepped
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import MOVING, UNCONVERGED, relax
from noft.nuclei.vibrations import CUSP, NOISE, Curvature, Vibrations, curvature, vibrations
from noft.solver.descent import Goal

PROBES, PROBE = 6, 0.02
"""So many gradients, so many bohr away, may seek the direction that curves down."""

LEG, LEGS = 25, 5
"""The steps after which the curvature is measured again, and how often it may be."""

ASIDE = 0.3
"""Bohr: the step off a ridge that curves down in a second direction."""

LEAP = 0.01
"""Hartree. A jump so large is to another state, and not just to other weak orbitals."""

CROSSING = (
    "the electrons leapt to another state, so the top seems to be a crossing of two. A functional "
    "has one where its pairs change their atoms, so try the protocol adaptive"
)


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended. Unless it has a `failure`, that is a saddle of the first order."""

    sample: Sample
    failure: str = ""
    curvature: Curvature | None = None
    modes: Vibrations | None = None


def climb(
    explorer: Explorer, start: Sample, forward: Array, max_steps: int, is_thermal: bool = False
) -> Summit:
    """Go uphill along the way, whose direction is `forward`, and downhill across it.

    If it `is_thermal`, its one Hessian is good enough for a free energy.
    """
    summit, options = Summit(start, MOVING), explorer.options
    for _ in range(LEGS):
        if not start.converged:
            return Summit(start, UNCONVERGED)
        if max_steps < 1:
            break
        hessian = _probed(explorer, start, forward)
        steps = min(LEG, max_steps)
        route = relax(
            explorer,
            replace(start, jump=0.0),
            (),
            steps,
            hessian=hessian,
            until=lambda sample: sample.jump > LEAP,
            transition=True,
            trust=0.05,
            tmax=0.15,
        )
        if route.end.jump > LEAP:
            return Summit(route.end, CROSSING)
        start, max_steps = route.end, max_steps - route.steps
        if not route.converged:
            summit = Summit(start, route.failure or MOVING)
            if not route.steps:  # geomeTRIC can break down where there is no force along the way
                there = start.coordinates + PROBE * forward / np.linalg.norm(forward)
                start = explorer.follow(start, there, Goal().tolerance)
            continue
        if lowest := explorer.lower_than(start):
            summit, start = Summit(start, "every search found a lower solution"), lowest
            continue
        assert start.snapshot is not None
        searched = replace(start.snapshot, search=options.search, seed=options.seed)
        summit = _examined(explorer, replace(start, snapshot=searched), is_thermal)
        if not summit.failure or summit.modes is None or summit.modes.frequencies[0] > -NOISE:
            break
        # Of the two ways down, the one that is less like the band leads off the ridge.
        aside = min(summit.modes.modes[:2], key=lambda mode: abs(np.vdot(mode, forward)))
        there = stepped(Atoms(explorer.mol), start.coordinates, ASIDE * aside)
        start = explorer.follow(start, there, Goal().tolerance)
    return summit


def _examined(explorer: Explorer, sample: Sample, is_thermal: bool) -> Summit:
    """Count the imaginary frequencies of a stationary point."""
    explorer.announce("computing the Hessian of the saddle")
    explorer.mark_end(sample)
    if not (found := (curvature if is_thermal else _rough_curvature)(explorer, sample)).converged:
        return Summit(sample, f"{UNCONVERGED} at a point of the Hessian")
    modes = vibrations(sample.coordinates, masses_of(explorer.mol), found)
    count = np.sum(modes.frequencies < -NOISE)
    failure = "" if count == 1 else f"it ended at a point with {count} imaginary frequencies"
    return Summit(sample, failure, found, modes)


def _rough_curvature(explorer: Explorer, sample: Sample) -> Curvature:
    """Return the analytic Hessian, or else one from as few gradients as there are modes."""
    centre = explorer.follow(sample, sample.coordinates, FORCE_TOLERANCE)
    here, free = centre.coordinates, internal_motions(centre.coordinates)
    # Along the model's modes, the error of a one-sided difference in a bond spares the soft ones.
    modes = free @ np.linalg.eigh(free.T @ model_hessian(Atoms(explorer.mol), here) @ free)[1]
    displaced, points = [here + DISPLACEMENT * mode.reshape(-1, 3) for mode in modes.T], [centre]
    try:
        hessian = explorer.differentiate(centre, displaced).hessian
    except NoHessian:
        points += explorer.follow_each(centre, displaced)
        changes = np.array([each.slope - centre.slope for each in points[1:]]) / DISPLACEMENT
        hessian = modes @ changes @ modes @ modes.T
    cusp, jumps = symmetric_cusp(explorer, centre), sum(each.jumped for each in points)
    no_dipoles = np.zeros((here.size, 3))
    notes = (CUSP.format(f"in {cusp}"),) if cusp else ()
    converged = all(each.converged for each in points)
    return Curvature((hessian + hessian.T) / 2, no_dipoles, jumps, converged, notes=notes)


def _probed(explorer: Explorer, centre: Sample, forward: Array) -> Array:
    """Return the model Hessian, made exact in the directions that lead to its lowest mode.

    This is Davidson's method, with the model as its preconditioner and as its measure of length.
    The lowest mode is then the one that is softest beside the model, and not just any torsion.
    """
    here, free = centre.coordinates, internal_motions(centre.coordinates)
    values, vectors = np.linalg.eigh(free.T @ model_hessian(Atoms(explorer.mol), here) @ free)
    scaled, unscaled = free @ vectors / np.sqrt(values), free @ vectors * np.sqrt(values)
    steps, products = np.empty((2, 0, len(values)))
    new = forward.ravel() @ unscaled
    for _ in range(min(PROBES, len(values))):
        new -= steps.T @ (steps @ new)
        new /= np.linalg.norm(new)
        size = PROBE / np.linalg.norm(scaled @ new)
        there = here + size * (scaled @ new).reshape(-1, 3)
        probe = explorer.follow(centre, there, Goal().tolerance)
        steps = np.vstack([steps, new])
        products = np.vstack([products, (probe.slope - centre.slope) @ scaled / size])
        small = (steps @ products.T + products @ steps.T) / 2
        curvatures, mixes = np.linalg.eigh(small)
        new = mixes[:, 0] @ (products - products @ steps.T @ steps)
        if np.linalg.norm(new) < max(-0.3 * curvatures[0], 1e-6):
            break
    rest = np.eye(len(values)) - steps.T @ steps
    coupling = rest @ products.T @ steps
    values, vectors = np.linalg.eigh(steps.T @ small @ steps + coupling + coupling.T + rest)
    # The climb needs one way down, and no more.
    values = np.maximum(np.abs(values), 0.05) * np.where(np.arange(len(values)), 1, -1)
    return unscaled @ vectors * values @ (unscaled @ vectors).T
