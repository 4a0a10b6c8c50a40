"""Minima, saddles and reaction paths."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from noft.base.arrays import Array
from noft.base.defaults import MAX_STEPS
from noft.base.errors import ConvergenceError, InputError
from noft.calculation.methods.interface import method_of
from noft.molecule.molecule import masses_of, moved
from noft.nuclei.breaking import TOLERANCE, breaking_motions, way_out
from noft.nuclei.complexes import is_complex, settle
from noft.nuclei.coordinates import Constraint
from noft.nuclei.explorer import WORTH_SWITCHING, Explorer
from noft.nuclei.path import descend
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import UNCONVERGED, Route, relax
from noft.nuclei.vibrations import NOISE, STATIONARY, Curvature, curvature, vibrations
from noft.solver.descent import Goal

SEARCHES = 8

HESSIAN_LIFE = 15
"""Steps towards a saddle after which the Hessian is computed afresh."""

AT_REST = 3e-4
"""Hartree/bohr. An optimisation would not follow a smaller force."""

FORCES = {False: 4.5e-4, True: 1.5e-5}
"""Hartree/bohr. The largest that an optimisation leaves, and a tight one."""

_NO_HESSIAN = f"{UNCONVERGED} at a displaced point of the Hessian"
_WRONG_ORDER = "this point has {} imaginary frequencies, so start from another guess"


def find_stationary(
    explorer: Explorer,
    start: Sample,
    *,
    saddle: bool = False,
    constraints: Sequence[Constraint] = (),
    max_steps: int = MAX_STEPS,
    tight: bool = False,
) -> tuple[Route, list[float]]:
    """Relax the geometry, search again at its end, and go on if a lower solution lies there.

    On a corrected surface each of two solutions can lead to where the other is the lower. A switch
    that has led no lower is therefore the last.

    Returns the route, and the energy gained by each such switch.
    """
    route, options = Route([start]), explorer.options
    gains: list[float] = []
    left = np.inf  # the NOF energy at the end of the last leg
    if start is explorer.adopted and not constraints and start.force < FORCES[tight]:
        route = Route([start], True)
    while len(gains) < SEARCHES and not route.converged:
        leg = _climb if saddle else _minimize
        route = route.then(leg(explorer, route.end, constraints, max_steps, tight=tight))
        if not route.converged or options.minimum:
            break
        if not (lowest := explorer.lower_than(end := route.end)):
            assert end.snapshot is not None
            searched = replace(end.snapshot, search=options.search, seed=options.seed)
            route = Route([*route.samples[:-1], replace(end, snapshot=searched)], True)
            break
        gain = end.ranking_energy - lowest.ranking_energy
        if method_of(options).corrects_surface and end.ranking_energy > left - WORTH_SWITCHING:
            route = replace(route, undercut=gain)
            break
        gains.append(gain)
        left = end.ranking_energy
        route = Route([*route.samples, lowest], failure="every search found a lower solution")
    if route.converged and not constraints:
        explorer.mark_end(route.end)
    if saddle and route.converged and not constraints:
        found = curvature(explorer, route.end)
        if not found.converged:
            route = Route(route.samples, failure=_NO_HESSIAN)
        elif (count := _order(explorer, route.end, found)) != 1:
            route = Route(route.samples, failure=_WRONG_ORDER.format(count))
        route = replace(route, notes=found.notes)
    return route, gains


def left_saddles(explorer: Explorer, route: Route, max_steps: int, *, tight: bool) -> Route:
    """Go on from the end of a minimisation for as long as it is a symmetric saddle."""
    notes: list[str] = []
    while route.converged and len(notes) < SEARCHES:
        end = route.end
        name = breaking_motions(explorer, end.coordinates)[0]
        try:
            there = way_out(explorer, end.coordinates, partial(gradient_change, explorer, end))
        except ConvergenceError:
            notes.append(f"Warning: this {name} structure may be no minimum: {_NO_HESSIAN}.")
            break
        if there is None:
            break
        start = explorer.follow(end, there, Goal().tolerance)
        onward = find_stationary(explorer, start, max_steps=max_steps, tight=tight)[0]
        if (gain := end.energy - onward.end.energy) < 2 * WORTH_SWITCHING and onward.converged:
            break
        route = replace(onward, samples=route.samples + onward.samples)
        notes.append(
            f"The {name} structure was no minimum. The optimisation left it, and went "
            f"{1e3 * gain:.2f} mEh lower."
        )
    return replace(route, notes=(*route.notes, *notes))


def gradient_change(explorer: Explorer, centre: Sample, coordinates: Array) -> Array:
    if not (there := explorer.follow(centre, coordinates, TOLERANCE)).converged:
        raise ConvergenceError(UNCONVERGED)
    return there.slope - centre.slope


def symmetry_cost(
    explorer: Explorer,
    optimum: Sample,
    constraints: Sequence[Constraint] = (),
    max_steps: int = MAX_STEPS,
    *,
    saddle: bool = False,
) -> float | None:
    """Return the energy lost when the optimisation goes on free of the group, if that converges."""
    group, gradient = explorer.symmetry, optimum.gradient
    assert group is not None
    assert gradient is not None
    if np.abs(gradient - group.symmetric_part(gradient)).max() < AT_REST:
        return 0.0
    explorer.symmetry = None
    try:
        route = (_climb if saddle else relax)(
            explorer, optimum, constraints, max_steps, tight=False
        )
    finally:
        explorer.symmetry = group
    return optimum.energy - route.end.energy if route.converged else None


def _minimize(
    explorer: Explorer,
    start: Sample,
    constraints: Sequence[Constraint],
    max_steps: int,
    *,
    tight: bool,
) -> Route:
    """Relax the bonds and settle the molecules of a complex in turn, until both are at rest."""
    # Far from a soft minimum, geomeTRIC would crawl for ever towards its tight criteria.
    is_rough = tight and is_complex(moved(explorer.mol, start.coordinates), constraints)
    route = relax(explorer, start, constraints, max_steps, tight=tight and not is_rough)
    while route.converged:
        before = route.end
        route = route.then(
            settle(explorer, before, constraints, max_steps - route.steps, tight=tight)
        )
        if not route.converged or (route.end is before and not is_rough):
            break
        left, is_rough = max_steps - route.steps, False
        route = route.then(relax(explorer, route.end, constraints, left, tight=tight))
        if route.end.energy > before.energy - WORTH_SWITCHING:
            break
    return route


def _climb(
    explorer: Explorer,
    start: Sample,
    constraints: Sequence[Constraint],
    max_steps: int,
    *,
    tight: bool,
) -> Route:
    route = Route([start], failure="" if start.converged else UNCONVERGED)
    while not (route.converged or route.failure) and route.steps < max_steps:
        origin, steps = route.end, min(HESSIAN_LIFE, max_steps - route.steps)
        found = curvature(explorer, origin)
        if not found.converged:
            return Route(route.samples, failure=_NO_HESSIAN)
        uphill = partial(relax, hessian=found.hessian, transition=True, trust=0.03, tmax=0.1)
        route = route.then(uphill(explorer, route.end, constraints, steps, tight=tight))
        if route.failure not in ("", UNCONVERGED) and not _order(explorer, origin, found):
            # With no way down, geomeTRIC's step can break down in many ways.
            return replace(route, failure=_WRONG_ORDER.format(0))
    return route


def _order(explorer: Explorer, sample: Sample, found: Curvature) -> int:
    """Count the imaginary frequencies."""
    modes = vibrations(sample.coordinates, masses_of(explorer.mol), found)
    return int(np.sum(modes.frequencies < -NOISE))


def reaction_path(
    explorer: Explorer, saddle: Sample, masses: Array, max_steps: int = MAX_STEPS
) -> tuple[Route, Route]:
    """Follow the intrinsic reaction coordinate down each side of a saddle, to a minimum."""
    if saddle.force > STATIONARY:
        raise InputError(
            f"A reaction path starts at a saddle, but here a force is {saddle.force:.1e} "
            "hartree/bohr. Optimise the transition state first, with 'ts'."
        )
    found = curvature(explorer, saddle)
    if not found.converged:
        return Route([saddle], failure=_NO_HESSIAN), Route([saddle], failure=_NO_HESSIAN)
    if (count := _order(explorer, saddle, found)) != 1:
        raise InputError(
            f"A reaction path needs exactly one imaginary frequency, and this geometry has "
            f"{count}. Look for the transition state from another guess, with 'ts'."
        )

    mode = vibrations(saddle.coordinates, masses, found).modes[0]
    # An eigenvector's sign is arbitrary, and the two sides should not swap from run to run.
    mode = mode * np.sign(mode.flat[np.argmax(np.abs(mode) > 0.5 * np.abs(mode).max())])

    def side(direction: Array) -> Route:
        route = descend(explorer, saddle, found.hessian, masses, direction, max_steps)
        if route.converged:  # the path's own steps crawl near the bottom
            route = route.then(relax(explorer, route.end, (), max_steps))
        downhill = [saddle]
        for sample in route.samples[1:]:  # leaving out the steps that geomeTRIC took back
            if sample.energy < downhill[-1].energy or sample is route.end:
                downhill.append(sample)
        return replace(route, samples=downhill, notes=found.notes)

    return side(-mode), side(mode)
