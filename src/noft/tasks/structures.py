"""`noft.gradient` and `noft.optimize`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath
from noft.base.tables import fixed
from noft.calculation.methods.interface import UNRELAXED
from noft.calculation.observables import forces
from noft.calculation.result import Result
from noft.calculation.symmetry import point_group_of
from noft.molecule.molecule import moved
from noft.nuclei.breaking import breaking_motions
from noft.nuclei.complexes import is_apart
from noft.nuclei.coordinates import Constraint, constraints_of
from noft.nuclei.cusps import symmetric_cusp
from noft.nuclei.following import converge_for_forces
from noft.nuclei.optimize import find_stationary, left_saddles, reaction_path, symmetry_cost
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import MOVING, UNCONVERGED, Route, load_geometric
from noft.nuclei.symmetric import check_constraints, with_equivalents
from noft.nuclei.vibrations import check_real_atoms
from noft.properties.point_group import PointGroup
from noft.tasks.emission import origin_entries, vertical_entries
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import Findings, geometry_entry
from noft.tasks.job import Draft, Job, task
from noft.tasks.value import Entry

ELECTRONIC = (
    "absorption_energy / eV, emission_energy / eV, adiabatic_energy / eV, zero_zero_energy / eV"
)


class Gradient(Findings):
    _shown = ("gradient / Eh/bohr",)

    gradient: Array


class Optimization(Findings):
    _shown = ("geometry / angstrom", "steps", "reaction_path", ELECTRONIC)

    gradient: Array | None
    steps: list[Entry]
    reaction_path: list[Entry] | None = None
    symmetry_cost: float | None = None
    absorption_energy: float | None = None
    emission_energy: float | None = None
    adiabatic_energy: float | None = None
    zero_zero_energy: float | None = None
    frequencies: Array | None = None
    ground_minimum: Entry | None = None


@task
def gradient(mol: Any, **options: Any) -> Gradient:
    """Compute the analytic gradient of the energy by the positions of the nuclei.

    Args:
        mol: The molecule, as for `energy`.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `gradient`, atoms by 3, in hartree/bohr.
    """
    job = Job(mol, options, does=["gradient"])
    job.system.check_differentiable()
    with job:
        result = job.keep(converge_for_forces(job.solve()))
        return job.finish(result, gradient_of(job, result))


def gradient_of(job: Job, result: Result) -> Draft[Gradient]:
    job.watcher.announce("computing the gradient")
    found = forces(result)
    notes = [] if found.converged else [f"NOT CONVERGED: {UNRELAXED}"]
    job.tally(*notes, converged=found.converged, evaluations=found.evaluations)
    return partial(Gradient, gradient=job.kept(found.gradient))


@task
def optimize(
    mol: Any,
    *,
    ts: bool = False,
    irc: bool = False,
    mass: Mapping[int, float] | None = None,
    constrain: Any = (),
    tight: bool = False,
    check_minimum: bool = False,
    frequencies: bool = False,
    max_steps: int = defaults.MAX_STEPS,
    output: FilePath | None = None,
    trajectory: FilePath | None = None,
    **options: Any,
) -> Optimization:
    """Find a minimum, a transition state or a reaction path.

    Args:
        mol: The starting geometry, as for `energy`.
        ts: Look for a transition state and not a minimum.
        irc: Follow the reaction path down both sides of the saddle.
        mass: For that path, atoms with their masses in daltons, as `{2: 3.01605}`.
        constrain: Atoms, bonds, angles and dihedrals to hold, as `[2, (0, 1)]`. A dictionary sets
            them in angstrom and degrees, as `{(0, 1): 1.1}`.
        tight: Converge forces to 1.5e-5 hartree/bohr and not 4.5e-4.
        check_minimum: Test the motions that break the final point group, and go on down any.
            An excited `state` has this always.
        frequencies: With an excited `state`, compute those of both minima, for the 0-0 energy.
        max_steps: The most steps of one optimisation.
        output: Write the final geometry to this XYZ file.
        trajectory: Write every step, or with `irc` the path, to this XYZ file.
        **options: As for `energy`.

    Returns:
        What `energy` does at the final `geometry`, which is in angstrom, with that molecule as
        `mol`, its `gradient` in hartree/bohr, the `steps` and any `reaction_path`. The minimum
        of an excited `state` has its `absorption_energy`, `emission_energy` and `adiabatic_energy`
        in eV.
    """
    max_steps = whole_number("max_steps", max_steps, 1)
    job = Job(mol, options, [output, trajectory], does=["optimize", "irc"] if irc else ["optimize"])
    check_optimizable(job, ts or irc)
    constraints = constraints_of(constrain, job.mol)
    masses = job.subject.masses(mass)
    if mass and not irc:
        job.tally("Only a reaction path depends on the masses, so 'mass' had no effect.")
    if irc and constraints:
        raise InputError("A reaction path cannot be constrained. Leave out 'constrain'.")
    if check_minimum and (ts or irc or constraints or job.symmetry):
        raise InputError(
            "'check_minimum' is for a free minimum. Leave it out, or else 'ts', 'irc', 'constrain' "
            "and 'symmetry'."
        )
    emits = bool(job.options.state) and not (ts or irc)
    if frequencies and (constraints or not emits):
        raise InputError(
            "'frequencies' is for the free minimum of an excited 'state'. Leave it out, and run "
            "the job frequencies afterwards."
        )
    check_minimum |= emits and not (constraints or job.symmetry)
    if job.symmetry:
        check_constraints(job.symmetry, constraints, job.mol.atom_coords())
        constraints = with_equivalents(job.symmetry, constraints, job.mol.atom_coords())
    with job:
        explorer = JournaledExplorer(job)
        first = explorer.begin()
        route = Route([first], first.converged, UNCONVERGED)
        if ts or not irc:
            route = relaxation(explorer, first, ts, constraints, max_steps, tight)
        if check_minimum:
            route = left_saddles(explorer, route, max_steps, tight=tight)
        elif route.converged and not (ts or irc or constraints or job.symmetry):
            job.tally(*_unchecked(explorer, route.end))
        explorer.write_geometries(output, [route.end])
        draft, frames = optimization_of(explorer, route, ts, constraints, max_steps), route.samples
        if irc and route.converged:
            backward, forward = reaction_path(explorer, route.end, masses, max_steps)
            for name, side in (("backward", backward), ("forward", forward)):
                job.tally(*_remarks(f"{name} path", side), converged=side.converged)
            frames = backward.samples[::-1] + forward.samples[1:]
            draft = partial(draft, reaction_path=_step_entries(job, frames))
        explorer.write_geometries(trajectory, frames)
        if emits and route.converged:
            job.watcher.announce("optimising the ground state", keep=True)
            lowest = explorer.of_lowest_state()
            ground = relaxation(lowest, lowest.begin(), False, constraints, max_steps, tight)
            ground = (
                left_saddles(lowest, ground, max_steps, tight=tight) if check_minimum else ground
            )
            origin = origin_entries([lowest, explorer], route.end, ground, frequencies=frequencies)
            job.tally(evaluations=lowest.evaluations)
            last = explorer.conclude(route.end)
            return job.finish(
                last, partial(draft, **origin, **vertical_entries(explorer, first, last))
            )
        return job.finish(explorer.conclude(route.end), draft)


def check_optimizable(job: Job, saddle: bool) -> None:
    load_geometric()
    check_real_atoms(job.mol)
    job.system.check_differentiable()
    if saddle and job.mol.natm < 2:
        raise InputError("A single atom has no transition state. Leave out 'ts' and 'irc'.")


def relaxation(
    explorer: JournaledExplorer,
    first: Sample,
    ts: bool,
    constraints: Sequence[Constraint] = (),
    max_steps: int = defaults.MAX_STEPS,
    tight: bool = False,
) -> Route:
    route, gains = find_stationary(
        explorer, first, saddle=ts, constraints=constraints, max_steps=max_steps, tight=tight
    )
    for gain in gains:
        explorer.job.tally(
            f"A search at the optimised geometry found an electronic minimum {1e3 * gain:.2f} mEh "
            "lower. The optimisation went on from it."
        )
    return route


def checked_minimum(
    explorer: JournaledExplorer, first: Sample, max_steps: int, tight: bool = False
) -> Route:
    """Minimise, and leave a symmetric point that is no minimum unless the group is to be kept."""
    route = relaxation(explorer, first, False, (), max_steps, tight)
    return left_saddles(explorer, route, max_steps, tight=tight)


def _unchecked(explorer: JournaledExplorer, end: Sample) -> Iterator[str]:
    name, motions = breaking_motions(explorer, end.coordinates)
    if motions.size:
        yield (
            f"The structure kept the point group {name}, which no force leads out of, so it may be "
            "a saddle. Give 'check_minimum' to test that, or compute its frequencies."
        )


def optimization_of(
    explorer: JournaledExplorer,
    route: Route,
    ts: bool,
    constraints: Sequence[Constraint] = (),
    max_steps: int = defaults.MAX_STEPS,
) -> Draft[Optimization]:
    job, cost = explorer.job, None
    job.tally(*_remarks("optimisation", route), converged=route.converged)
    final = point_group_of(moved(job.mol, route.end.coordinates), job.options)
    if route.end.converged and not (ts and route.converged):  # else a Hessian has told of cusps
        job.tally(*_doubts(explorer, route, constrained=bool(constraints)))
    if job.symmetry is None:
        # Notes tell of a saddle that was left on purpose, as an excited state's often is.
        if ts or not (route.notes or job.options.state):
            job.tally(*_lowering(point_group_of(job.mol, job.options), final))
    elif route.converged:
        job.watcher.announce(f"relaxing out of {job.symmetry.name}, to see what it costs")
        cost = symmetry_cost(explorer, route.end, constraints, max_steps, saddle=ts)
        job.tally(_cost_note(job.symmetry.name, cost))
    steps, gradient = _step_entries(job, route.samples), job.kept(route.end.gradient)
    return partial(
        Optimization, gradient=gradient, steps=steps, symmetry_cost=cost, point_group=final.name
    )


def _doubts(explorer: JournaledExplorer, route: Route, *, constrained: bool) -> Iterator[str]:
    if route.converged and not constrained and is_apart(moved(explorer.mol, route.end.coordinates)):
        yield (
            "Warning: the parts of this structure do not touch, and no force that can be followed "
            "holds them. It need not be a minimum, and its free energy means little. Start them "
            "closer, or treat them as separate molecules."
        )
    if not route.undercut and (name := symmetric_cusp(explorer, route.end)):
        yield (
            f"Warning: the corrected surface has a cusp at or near this geometry, in {name}. The "
            "solution lacks that symmetry, so the structure is only that of one side."
        )


def _lowering(before: PointGroup, after: PointGroup) -> Iterator[str]:
    if after.order < before.order:
        yield (
            f"Warning: the optimisation lowered the point group from {before.name} to "
            f"{after.name}. Localised pairs can do that to a symmetric molecule, so compare the "
            "result with 'symmetry' keep."
        )


def _cost_note(group: str, cost: float | None) -> str:
    if cost is None:
        return f"The cost of keeping {group} is unknown: the free optimisation did not converge."
    if cost == 0:
        return f"Keeping {group} cost nothing: no force leads out of it."
    return (
        f"Keeping {group} cost {fixed(1e3 * cost, 3)} mEh, beside a free optimisation from its end."
    )


def _remarks(name: str, route: Route) -> Iterator[str]:
    yield from route.notes
    if jumps := [str(k) for k, sample in enumerate(route.samples) if k and sample.jumped]:
        yield f"In the {name}, the solution jumped to another at step {', '.join(jumps)}."
    if route.undercut:
        yield (
            "Warning: the corrected surface has a cusp near this geometry. It is the optimum of "
            f"one solution, and another lies {1e3 * route.undercut:.2f} mEh lower in NOF energy."
        )
    if not route.converged:
        cause = route.failure or MOVING
        yield f"NOT CONVERGED: the {name} stopped after {route.steps} steps: {cause}."


def _step_entries(job: Job, steps: Sequence[Sample]) -> list[Entry]:
    return [
        Entry(
            energy=step.energy,
            evaluations=step.evaluations,
            jumped=step.jumped,
            geometry=geometry_entry(job.mol, step.coordinates),
        )
        for step in steps
    ]
