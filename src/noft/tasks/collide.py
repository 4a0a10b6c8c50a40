"""`noft.collide`."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyscf.data import nist

from noft.base import defaults
from noft.base.checks import listed, positive_number, whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath
from noft.base.resources import using_threads
from noft.calculation.driver import calculate
from noft.calculation.progress import SAVE_INTERVAL, Progress
from noft.calculation.restart import result_from_snapshot
from noft.calculation.snapshot import Snapshot
from noft.dynamics import ensemble
from noft.dynamics.checkpoint import read_ensemble, write_ensemble
from noft.dynamics.collision import COUPLES, FAILED, Collision, Outcome, Trial, reduced_mass
from noft.dynamics.diatom import Curve, Diatom
from noft.dynamics.electrons import Policy
from noft.dynamics.motion import Propagator
from noft.molecule.molecule import moved, symbols_of
from noft.readers.xyz import Frame, parse_frames
from noft.tasks.cross_sections import Collisions, Names, collisions_of
from noft.tasks.job import Job, task
from noft.tasks.recording import Recorder
from noft.tasks.subject import Subject


@task
def collide(
    atom: str,
    diatom: str,
    *,
    energy: float | Sequence[float] = (),
    trajectories: int = defaults.TRAJECTORIES,
    v: int = 0,
    j: int = 0,
    max_impact: float = defaults.MAX_IMPACT,
    separation: float = defaults.SEPARATION,
    max_time: float = defaults.MAX_TIME,
    replay: int | None = None,
    dt: float = defaults.TIME_STEP,
    mass: Mapping[int, float] | None = None,
    integrator: str = defaults.INTEGRATOR,
    check_every: int = defaults.CHECK_EVERY,
    on_lower: str = "follow",
    least_gap: float = defaults.LEAST_GAP,
    trajectory: FilePath | None = None,
    snapshots: FilePath | None = None,
    snapshot_every: int = defaults.SNAPSHOT_EVERY,
    **options: Any,
) -> Collisions:
    """Run quasiclassical collisions of an atom with a diatom, for cross sections.

    Args:
        atom: Its symbol, such as `"N"` or `"D"`.
        diatom: Its formula, such as `"H2"`, `"HD"` or `"HCl"`.
        energy: One collision energy or several, in eV.
        trajectories: How many at each energy, with those of a restart.
        v: The diatom's vibrational level.
        j: The diatom's rotational level.
        max_impact: The largest impact parameter, in angstrom.
        separation: The distance of atom and diatom at the start and the end, in angstrom.
        max_time: The femtoseconds after which a trajectory counts as failed.
        replay: Run the trajectory with this number alone, for `trajectory` and `snapshots`.
        dt: The time step, in femtoseconds.
        mass: Atoms with their masses in daltons. The lone atom is 0.
        integrator: As for `md`.
        check_every: As for `md`.
        on_lower: As for `md`.
        least_gap: As for `md`, in millihartree.
        trajectory: With `replay`, write each step to this extended XYZ file.
        snapshots: With `replay`, write Molden files whose names begin with this.
        snapshot_every: The steps between those files.
        **options: As for `energy`, and `basis`, `cartesian`, and the `charge` and `multiplicity` of
            all three atoms.

    Returns:
        What `energy` does for the reactants. `collisions` has the probabilities and the cross
        sections in square angstrom at each energy, with their standard errors. `diatoms` has each
        possible product's bond length in angstrom and reaction energy in eV.
    """
    policy = Policy.of(check_every, on_lower, least_gap)
    trials = _trials(energy, trajectories, replay)
    if replay is None and (trajectory is not None or snapshots is not None):
        raise InputError("Frames are kept of one trajectory alone. Pick it with 'replay'.")
    v, j, farthest = whole_number("v", v, 0), whole_number("j", j, 0), ensemble.FAR * nist.BOHR
    max_impact = positive_number("max_impact", max_impact)
    if not max_impact < (separation := positive_number("separation", separation)) < farthest:
        raise InputError(
            f"The separation must lie between the largest impact parameter and {farthest:.0f} "
            "angstrom. Change 'separation' or 'max_impact'."
        )
    described = {k: x for k in Subject.DESCRIBING if (x := options.pop(k, None)) is not None}
    subject = Subject.of_frame(f"{atom} + {diatom}", _reactants(atom, diatom), [], **described)
    job = Job(subject, options, [trajectory], continues="ensemble", does=["collide"])
    propagator = Propagator.of(subject.masses(mass), dt, integrator)
    max_steps = math.ceil(positive_number("max_time", max_time) / dt)
    recorder = Recorder(job, propagator, policy, trajectory, snapshots, snapshot_every)
    settings = recorder.settings(v=v, j=j, max_impact=max_impact, separation=separation)
    with job, recorder:
        if recorder.resumes("ensemble", settings):
            reactants, curves, stored = read_ensemble(job.options.restart or "")
            job.watcher.announce(f"{len(stored)} trajectories are in the checkpoint", keep=True)
        else:
            (reactants, curves), stored = _prepare(job, propagator), []
        masses = [reduced_mass(propagator.masses, couple) for couple in COUPLES]
        collision = Collision(
            propagator=propagator,
            diatoms=tuple(map(Diatom, curves, masses)),
            v=v,
            j=j,
            max_impact=max_impact / nist.BOHR,
            separation=separation / nist.BOHR,
            max_steps=max_steps,
            seed=job.options.seed,
        )
        _check_level(collision, Names(subject.labels).diatom(0))
        outcomes = {outcome.trial: outcome for outcome in stored}

        def save() -> float:
            if (path := job.options.checkpoint) is not None:
                write_ensemble(path, reactants, curves, outcomes.values(), settings)
            return time.monotonic()

        # One that failed gets another try, since the limits may have been raised.
        missing = [t for t in trials if t not in outcomes or outcomes[t].fate == FAILED]
        try:
            saved_at = save()
            for outcome in _run(
                recorder, collision, missing, None if replay is None else trials[0]
            ):
                outcomes[outcome.trial] = outcome
                if time.monotonic() > saved_at + SAVE_INTERVAL / 5:
                    saved_at = save()
        finally:
            save()
        draft = collisions_of(job, collision, [outcomes[trial] for trial in trials])
        return job.finish(result_from_snapshot(reactants, job.options), draft)


def _run(
    recorder: Recorder, collision: Collision, trials: list[Trial], replayed: Trial | None
) -> Iterator[Outcome]:
    job = recorder.job
    task = partial(
        ensemble.TrajectoryTask, job.mol, job.options.without_files, recorder.policy, collision
    )
    finished = job.workers.as_completed(
        ensemble.trajectory, [*map(task, trials)], job.system.plan.memory
    )
    if replayed:
        recorder.begin()
        job.watcher.announce(f"trajectory {replayed.number}")
        with using_threads(job.options.threads):
            finished = iter([(0, ensemble.trajectory(task(replayed), recorder.add))])
    for count, (_, outcome) in enumerate(finished, start=1):
        job.tally(evaluations=outcome.evaluations)
        yield outcome
        stage = f"{count} of {max(count, len(trials))} trajectories"
        job.watcher.tick(Progress(stage, job.evaluations, math.nan, math.nan), stage)


def _reactants(atom: str, diatom: str) -> Frame:
    atom, diatom = str(atom).strip(), str(diatom).strip()
    labels = [atom, *re.findall(r"[A-Za-z][a-z]?", re.sub(r"^(\D+)2$", r"\1,\1", diatom))]
    try:
        if len(labels) != 3 or not re.fullmatch(r"[A-Za-z]+ [A-Za-z,-]+2?", f"{atom} {diatom}"):
            raise InputError("")
        rows = zip(labels, ensemble.arrangement(0, 2.0) * nist.BOHR, strict=True)
        frame = parse_frames("\n".join(f"{label} {x} {y} {z}" for label, (x, y, z) in rows))[0]
        if len(frame.symbols) != 3:  # a reader leaves out dummy atoms
            raise InputError("")
        return frame
    except InputError:
        raise InputError(
            f"Cannot read the reactants '{atom}' and '{diatom}'. Give an atom and a diatom by "
            "their symbols, as N H2, F HD or H HCl."
        ) from None


def _trials(energy: Any, trajectories: int, replay: int | None) -> list[Trial]:
    energies = sorted(
        {positive_number("energy", each) / nist.HARTREE2EV for each in listed(energy)}
    )
    if not energies:
        raise InputError("No collision energy is given. Give one or more as 'energy', in eV.")
    if replay is None:
        numbers = range(whole_number("trajectories", trajectories, 1))
        return [Trial(each, number) for number in numbers for each in energies]
    if len(energies) > 1:
        raise InputError("'replay' runs one trajectory. Give one energy.")
    return [Trial(energies[0], whole_number("replay", replay, 0))]


def _prepare(job: Job, propagator: Propagator) -> tuple[Snapshot, list[Curve]]:
    """Return the reactants at rest, and the three diatoms' curves."""
    job.watcher.announce("computing the curves of the diatoms")
    options, symbols = job.options.without_files, symbols_of(job.mol)
    # Two arrangements with the same atom departing have the same curve.
    tasks = {each: ensemble.CurveTask(job.mol, options, symbols.index(each)) for each in symbols}
    found = job.workers.map(ensemble.diatom_curve, [*tasks.values()], job.system.plan.memory)
    curves = [found[list(tasks).index(symbol)][0] for symbol in symbols]
    length = Diatom(curves[0], reduced_mass(propagator.masses, COUPLES[0])).length
    result = calculate(moved(job.mol, ensemble.arrangement(0, length)), options)
    job.tally(evaluations=result.solution.evaluations + sum(count for _, count in found))
    return result.snapshot, curves


def _check_level(collision: Collision, name: str) -> None:
    diatom, v, j = collision.diatoms[0], collision.v, collision.j
    if (level := diatom.level(v, j)) is None:
        raise InputError(
            f"The curve of {name} holds no level v = {v}, j = {j}. Choose a lower one, and check "
            "the multiplicity of the three atoms."
        )
    reach = diatom.at_phase(level, np.sqrt(j * (j + 1)), 0.5)[0] * nist.BOHR
    if collision.separation * nist.BOHR < 2 * reach:
        raise InputError(
            f"In this level the diatom stretches to {reach:.2f} angstrom, so the atom would start "
            f"too close to it. Give a 'separation' above {2 * reach:.1f}."
        )
