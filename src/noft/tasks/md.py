"""`noft.md`."""

import math
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from pyscf.data import nist

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import positive_number, whole_number
from noft.base.errors import ConvergenceError, InputError, choose
from noft.base.files import FilePath
from noft.base.resources import using_threads
from noft.calculation.progress import SAVE_INTERVAL, Progress
from noft.calculation.restart import result_from_snapshot
from noft.dynamics import motion as newton
from noft.dynamics.checkpoint import Settings, read_run, write_run
from noft.dynamics.electrons import Electrons, Policy
from noft.dynamics.motion import ANGSTROM_PER_FS, FEMTOSECOND, KELVIN, Motion, Propagator
from noft.dynamics.record import Run
from noft.nuclei.vibrations import check_real_atoms, rigid_motions
from noft.readers.xyz import read_vectors
from noft.tasks.findings import Findings
from noft.tasks.job import Job, task
from noft.tasks.recording import Recorder, event_entry
from noft.tasks.value import Entry, unlisted

LARGE_DRIFT = 1e-3


class Trajectory(Findings):
    """Its own entries are None, and it has no energies, if the start did not converge."""

    _shown = ("times / fs, total_energies / Eh, temperatures / K", "events")

    total_energies: Array
    times: Array | None = None
    potential_energies: Array | None = None
    kinetic_energies: Array | None = None
    conserved_energies: Array | None = None
    temperatures: Array | None = None
    step_evaluations: Array | None = None
    step_occupations: list[Array] | None = None
    events: list[Entry] | None = None
    gradient: Array | None = None
    velocities: Array | None = None
    masses: Array | None = None
    dt: float = unlisted()


@task
def md(
    mol: Any,
    *,
    steps: int = defaults.STEPS,
    dt: float = defaults.TIME_STEP,
    temperature: float | None = None,
    thermostat: str = "none",
    time_constant: float = defaults.TIME_CONSTANT,
    velocities: Any = None,
    mass: Mapping[int, float] | None = None,
    integrator: str = defaults.INTEGRATOR,
    check_every: int = defaults.CHECK_EVERY,
    on_lower: str = "follow",
    least_gap: float = defaults.LEAST_GAP,
    trajectory: FilePath | None = None,
    snapshots: FilePath | None = None,
    snapshot_every: int = defaults.SNAPSHOT_EVERY,
    **options: Any,
) -> Trajectory:
    """Run Born-Oppenheimer molecular dynamics.

    Args:
        mol: The starting geometry, as a PySCF molecule or the value of an earlier function.
        steps: The steps in all, with those of a restart.
        dt: The time step, in femtoseconds.
        temperature: In kelvin, for the starting velocities and the thermostat. By default 298.15.
        thermostat: none (constant energy), bussi or berendsen.
        time_constant: That of the thermostat, in femtoseconds.
        velocities: Atoms by 3 in angstrom per femtosecond, or a file of them.
        mass: Atoms with their masses in daltons, as `{0: 17.99916}`.
        integrator: beeman or verlet.
        check_every: Search for a lower solution every so many steps, and when one has ended. 0 is
            never.
        on_lower: follow (record it and go on) or switch (to the lower solution).
        least_gap: How much lower a solution must be to count, in millihartree.
        trajectory: Write each step to this extended XYZ file.
        snapshots: Write the natural orbitals to Molden files whose names begin with this.
        snapshot_every: The steps between those files.
        **options: As for `energy`.

    Returns:
        What `energy` does at the last step. For the start and each step it has the `times` in
        femtoseconds, the `total_energies`, `potential_energies` and `kinetic_energies` in hartree,
        and the `temperatures` in kelvin. `events` lists the jumps and the lower solutions.
    """
    policy, steps = Policy.of(check_every, on_lower, least_gap), whole_number("steps", steps, 1)
    read = [velocities] if isinstance(velocities, str | os.PathLike) else []
    job = Job(mol, options, [trajectory], inputs=read, continues="trajectory", does=["md"])
    check_real_atoms(job.mol)
    if job.options.state and policy.switch:
        raise InputError("An excited 'state' is held. Leave out 'on_lower'.")
    kelvin = defaults.TEMPERATURE if temperature is None else temperature
    masses, positions = job.subject.masses(mass), job.mol.atom_coords()
    propagator = Propagator.of(
        masses,
        dt,
        integrator,
        thermostat=choose("thermostat", thermostat, newton.THERMOSTATS),
        temperature=(kelvin and positive_number("temperature", kelvin)) * KELVIN,
        time_constant=positive_number("time_constant", time_constant) * FEMTOSECOND,
        freedom=max(1, positions.size - len(rigid_motions(positions, masses))),
        seed=job.options.seed,
    )
    if read:
        velocities = read_vectors(velocities, job.mol.natm)
    elif velocities is None and job.subject.frame and not job.start:
        velocities = job.subject.frame.velocities
    if velocities is None:
        rng = np.random.default_rng(job.options.seed)
        start = newton.thermal_velocities(positions, propagator.masses, propagator.temperature, rng)
    else:
        start = _checked(velocities, positions.shape, dt) * ANGSTROM_PER_FS
        if propagator.thermostat == "none":
            propagator = replace(propagator, temperature=0.0)
            if temperature is not None:
                job.tally("The given velocities were used, so the temperature had no effect.")
    recorder = Recorder(job, propagator, policy, trajectory, snapshots, snapshot_every)
    with job, recorder:
        return _propagate(recorder, Motion(positions=positions, velocities=start), steps)


def _checked(velocities: Any, shape: tuple[int, ...], dt: float) -> Array:
    try:
        given = np.array(velocities, float).reshape(shape)
    except (TypeError, ValueError):
        raise InputError(
            f"'velocities' needs three numbers for each of {shape[0]} atoms."
        ) from None
    if not np.abs(given).max() * dt <= 0.5:
        raise InputError(
            "An atom would move more than 0.5 angstrom in one step. Give velocities in "
            "angstrom per femtosecond, or a shorter step."
        )
    return given


def _propagate(recorder: Recorder, motion: Motion, steps: int) -> Trajectory:
    job, propagator = recorder.job, recorder.propagator
    settings = recorder.settings(geometry=motion.positions, velocities=motion.velocities)
    draft = partial(Trajectory, dt=propagator.dt / FEMTOSECOND)
    if recorder.resumes("trajectory", settings):
        run = read_run(job.options.restart or "", job.options.without_files, recorder.policy)
        job.watcher.announce(f"{run.motion.step} steps are in the checkpoint", keep=True)
        recorder.begin(run.past, run.motion.events)
    else:
        if not (result := job.solve()).solution.converged:
            job.tally("No steps were taken.")
            return job.finish(result, partial(draft, total_energies=np.empty(0)))
        electrons = Electrons.beginning_with(result, recorder.policy)
        recorder.begin()
        run = Run(motion, electrons, [recorder.add(motion, electrons)])
    run = _take_steps(recorder, run, steps, settings)
    series = _series(run, propagator)
    job.tally(*_notes(series), evaluations=int(series["step_evaluations"].sum()))
    result = result_from_snapshot(run.electrons.snapshot, job.options)
    return job.finish(result, partial(draft, **series))


def _take_steps(recorder: Recorder, run: Run, steps: int, settings: Settings) -> Run:
    """Return the run as far as it got."""
    job, saved_at = recorder.job, -np.inf
    path, onward = job.options.checkpoint, recorder.propagator.run(run.motion, run.electrons)
    try:
        with using_threads(job.options.threads):
            for motion, electrons in islice(onward, max(0, steps - run.motion.step)):
                run.moments.append(moment := recorder.add(motion, electrons))
                run, stage = Run(motion, electrons, run.moments), f"step {motion.step}"
                events = [event.kind for event in motion.events if event.step == motion.step]
                job.watcher.tick(
                    Progress(stage, moment.evaluations, moment.potential, math.nan),
                    f"{stage:<16}{moment.evaluations:5d} evaluations  "
                    f"total energy {moment.potential + moment.kinetic:.6f}  {' '.join(events)}",
                    keep=bool(events),
                )
                if path is not None and time.monotonic() > saved_at + SAVE_INTERVAL:
                    write_run(path, run, settings)
                    saved_at = time.monotonic()
                if recorder.is_cut_short:
                    job.tally(f"The run stopped after step {motion.step}: no frame could be added.")
                    break
    except ConvergenceError as error:
        failure = f"NOT CONVERGED: The run stopped after step {run.motion.step}. {error}"
        job.tally(f"{failure} Allow more evaluations, and restart.", converged=False)
    finally:
        if path is not None:
            write_run(path, run, settings)
    return run


def _series(run: Run, propagator: Propagator) -> dict[str, Any]:
    def column(name: str) -> Array:
        return np.array([getattr(moment, name) for moment in run.past])

    total, jumps = column("potential") + column("kinetic"), np.zeros(len(run.past))
    for event in run.motion.events:
        jumps[event.step :] += event.jump
    return {
        "times": column("step") * propagator.dt / FEMTOSECOND,
        "total_energies": total,
        "potential_energies": column("potential"),
        "kinetic_energies": column("kinetic"),
        "conserved_energies": total - column("heat") - jumps,
        "temperatures": 2 * column("kinetic") / (propagator.freedom * KELVIN),
        "step_evaluations": column("evaluations"),
        "step_occupations": [moment.occupations for moment in run.past],
        "events": [event_entry(event, propagator) for event in run.motion.events],
        "gradient": run.electrons.gradient,
        "velocities": run.motion.velocities / ANGSTROM_PER_FS,
        "masses": propagator.masses / nist.AMU2AU,
    }


def _notes(series: dict[str, Any]) -> Iterator[str]:
    yield "The pairs and energy parts are those of the last step."
    if any(event["kind"] == "lower" for event in series["events"]):
        yield "The followed solution was not always the lowest. Set 'on_lower' to switch to it."
    if times := [f"{x['time']:g}" for x in series["events"] if x["kind"] == "reordered"]:
        yield f"The state had changed places with another at {', '.join(times)} fs."
    if (drift := np.ptp(series["conserved_energies"])) > LARGE_DRIFT:
        yield f"Warning: the energy is conserved only to {1e3 * drift:.1f} mEh. Lower 'dt'."
