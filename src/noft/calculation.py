"""One calculation from end to end: a molecule and options in, a result out."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto

from noft.arrays import Array
from noft.errors import InputError
from noft.hamiltonian.direct import Direct
from noft.hamiltonian.model import Model, needs_atoms
from noft.hamiltonian.molecule import counted_pairs, symbols_of
from noft.hamiltonian.plan import Plan
from noft.hamiltonian.system import ModelSystem, Placement, System, orbital_count
from noft.hamiltonian.transfer import carried
from noft.io.checkpoint import read_checkpoint, write_checkpoint
from noft.io.donof.gcf import is_gcf, snapshot_of
from noft.io.files import FilePath, check_writable
from noft.options import CHOICES, Options
from noft.progress import Callback, Tracker
from noft.resources import allowed_memory, using_threads
from noft.result import Result
from noft.room import planned
from noft.snapshot import Snapshot, StoredMinimum
from noft.solver.adapt import adapted
from noft.solver.classic import solve_alternating
from noft.solver.descent import Descent, Goal
from noft.solver.search import follow, search, starting_fields
from noft.solver.solution import Minimum, Solution
from noft.solver.starts import Recipe, paired_start
from noft.solver.surface import Monitor, State, Surface
from noft.support import check_defined
from noft.theory.functionals import Functional
from noft.theory.pairing import Pairing
from noft.workers import IN_PROCESS, Workers, shared_client


def calculate(
    mol: gto.Mole,
    options: Options,
    *,
    reference: Any = None,
    start: Snapshot | None = None,
    callback: Callback | None = None,
    workers: Workers = IN_PROCESS,
    announce: Callable[[Plan], None] = lambda _: None,
) -> Result:
    """Find the lowest minimum.

    Args:
        reference: A PySCF mean field, for its one-electron terms and, at its own geometry, its
            orbitals.
        start: An earlier solution, used if `options` name no checkpoint to restart from.
    """
    if options.checkpoint is not None:
        check_writable(options.checkpoint)
    if options.restart is not None:
        start = read_start(options.restart, mol, options)
        _check_restart(start, mol, options)
    with using_threads(options.threads):
        system = build_system(mol, options, reference)
        pairing = build_pairing(system.mol, options)
        announce(planned(system, options))
        tracker = Tracker(system, options, callback)
        with tracker.saving_on_interrupt():
            functional = Functional(options.functional, pairing)
            surface = Surface(system.hamiltonian(), functional, Monitor(tracker.observe))
            solution, level = _solve(surface, system, options, start, workers)
            surface = made_exact(system, surface, solution.state)
            solution = finished_on(surface, solution, goal_of(options))
            result = Result(
                options=options,
                system=system,
                hamiltonian=surface.hamiltonian,
                solution=solution,
                search=level,
            )
            if options.checkpoint is not None:
                write_checkpoint(options.checkpoint, result.snapshot)
    return result


def read_start(path: FilePath, mol: gto.Mole, options: Options) -> Snapshot:
    if is_gcf(path):
        needs_atoms(mol, "a GCF file")
        return snapshot_of(path, mol, options.functional)
    return read_checkpoint(path)


def build_system(
    mol: gto.Mole, options: Options, reference: Any = None, auxiliary: dict[str, Any] | None = None
) -> System:
    for name in ("field", "singles", "shard"):
        if getattr(options, name):
            needs_atoms(mol, f"'{name}'")
    if options.device != "cpu" or options.integrals == "direct":
        needs_atoms(mol, "a device or direct integrals")
    if isinstance(mol, Model):
        return ModelSystem(mol)
    placement = Placement(
        allowed_memory(options.memory),
        None if options.scratch is None else os.fspath(options.scratch),
        partial(shared_client, options.scheduler or "") if options.shard else None,
        None if options.device == "cpu" else options.device,
    )
    return System(
        mol,
        options.integrals,
        auxiliary or options.auxbasis,
        reference,
        field=options.field,
        singles=None if options.singles is None else tuple(options.singles),
        placement=placement,
    )


def made_exact(system: System, surface: Surface, state: State) -> Surface:
    """Return the surface of direct integrals near a fitted solution, if those are asked for."""
    if system.integrals != "direct":
        return surface
    estimate = surface.evaluate(state).integrals
    direct = Direct.after(surface.hamiltonian, system.mol, system.basis, estimate)
    return Surface(direct, surface.functional, surface.monitor)


def finished_on(surface: Surface, solution: Solution, goal: Goal) -> Solution:
    """Take a solution to the minimum of direct integrals, if the surface has them."""
    if not isinstance(surface.hamiltonian, Direct):
        return solution
    exact = follow(
        surface, solution.state, goal, solution.memory, precise=True, stage="direct integrals"
    )
    shift = exact.energy - solution.energy  # the other minima keep their fitted heights
    minima = [minimum._replace(energy=minimum.energy + shift) for minimum in solution.minima]
    minima[:1] = [minimum._replace(state=exact.state) for minimum in minima[:1]]
    return replace(exact, stable=solution.stable, minima=tuple(minima))


def build_pairing(mol: gto.Mole, options: Options) -> Pairing:
    check_defined(options, abs(mol.spin) + 1)
    if (left_out := counted_pairs(mol, options.frozen_core or 0)) > min(mol.nelec):
        raise InputError(
            f"Cannot leave {left_out} pairs out of the correction: there are only "
            f"{min(mol.nelec)}. Lower 'frozen_core'."
        )
    frozen = counted_pairs(mol, options.frozen_pairs)
    pairing = Pairing.divide(
        orbital_count(mol), mol.nelectron, abs(mol.spin) + 1, frozen, options.weak_per_pair
    )
    return replace(pairing, high_spin=options.high_spin and mol.spin != 0)


def goal_of(options: Options, at_most: float = np.inf) -> Goal:
    """Return the user's goal, with the tolerance tightened if the job at hand needs that."""
    budget = Goal().max_evaluations * (1 if options.solver == "lbfgs" else 10)
    return Goal(
        min(options.tolerance or Goal().tolerance, at_most), options.max_evaluations or budget
    )


def tightened(result: Result, wanted: float, needed: float = np.inf) -> Result:
    """Converge further: to `needed` at any cost, and towards `wanted` while that is cheap."""
    old = result.solution
    if not old.converged or (result.aimed_at <= wanted and old.residual <= needed):
        return result
    surface = Surface(result.hamiltonian, old.coefficients.functional)
    surface.monitor.evaluations = old.evaluations
    with using_threads(result.options.threads):
        descent = Descent(surface, old.state, old.memory, precise=True)
        converged = descent.refine(wanted, goal_of(result.options, needed))
    new = Solution.of(descent, converged, stable=old.stable)
    minima = tuple(m._replace(state=new.state, energy=new.energy) for m in old.minima[:1])
    return replace(
        result,
        solution=replace(new, minima=minima + old.minima[1:]),
        aimed_at=wanted,
        correction=None,
    )


def restored(surface: Surface, system: System, snapshot: Snapshot, stored: StoredMinimum) -> State:
    """Return one of a snapshot's minima as a state on this surface."""
    orbitals = carried(stored.mo_coeff, snapshot.mol, system)
    return adapted(surface, orbitals, stored.amplitudes, snapshot.pairing)


def revived(snapshot: Snapshot, options: Options, reference: Any = None) -> Result:
    """Return the result that a snapshot was taken of."""
    with using_threads(options.threads):
        system = build_system(snapshot.mol, options, reference, snapshot.auxiliary)
        surface = Surface(system.hamiltonian(), Functional(snapshot.functional, snapshot.pairing))
        minima = _minima(surface, system, snapshot)
        surface = made_exact(system, surface, minima[0].state)
        point = surface.evaluate(minima[0].state)
    surface.monitor.evaluations = 0
    listed = minima if snapshot.stable is not None else ()
    solution = Solution.at(
        surface, point, snapshot.converged, stable=snapshot.stable, minima=listed
    )
    return Result(
        options=options,
        system=system,
        hamiltonian=surface.hamiltonian,
        solution=solution,
        search=snapshot.search,
    )


def _minima(surface: Surface, system: System, snapshot: Snapshot) -> tuple[Minimum, ...]:
    return tuple(
        Minimum(restored(surface, system, snapshot, stored), stored.energy, stored.arrivals)
        for stored in snapshot.minima
    )


def _solve(
    surface: Surface,
    system: System,
    options: Options,
    start: Snapshot | None,
    workers: Workers,
) -> tuple[Solution, str]:
    """Return the solution, and the level of search that it has been through."""
    goal, orbitals, given = goal_of(options), _reference_orbitals(system), None
    if start:
        given = restored(surface, system, start, start.minima[(options.minimum or 1) - 1])
    if options.solver != "lbfgs":
        rng = np.random.default_rng(options.seed)
        given = given or paired_start(
            surface, starting_fields(surface, "quick", orbitals, rng)[0], Recipe(), rng
        )
        return solve_alternating(surface, given, options.solver, goal), "quick"
    if start and given and options.minimum:
        return follow(surface, given, goal), ""
    if start and given and _has_searched(start, given, surface, options):
        solution = follow(surface, given, goal)
        lowest, *others = _minima(surface, system, start)
        minima = (lowest._replace(state=solution.state, energy=solution.energy), *others)
        listed = minima if start.stable is not None else ()
        return replace(solution, minima=listed, stable=start.stable), start.search
    solution = search(
        surface,
        options.search,
        goal,
        seed=options.seed,
        given=given,
        mean_field_orbitals=orbitals,
        workers=workers,
    )
    return solution, options.search


def _has_searched(start: Snapshot, state: State, surface: Surface, options: Options) -> bool:
    """Say whether the checkpoint ended a search of this very problem, at this level or above."""
    levels = CHOICES["search"]
    return (
        start.search in levels[max(1, levels.index(options.search)) :]
        and start.seed == options.seed
        and (start.functional, start.pairing) == (surface.functional.name, surface.pairing)
        and abs(surface.evaluate(state).energy - start.minima[0].energy) < 1e-8
    )


def _reference_orbitals(system: System) -> Array | None:
    """Return the natural orbitals of the user's mean field, fullest first."""
    reference = system.mean_field
    if reference is None or reference.mo_coeff is None or not system.is_at(reference.mol):
        return None
    density = np.asarray(reference.make_rdm1())
    density = density.sum(axis=0) if density.ndim == 3 else density
    return np.linalg.eigh(-system.from_ao(system.from_ao(density).T))[1]


def _check_restart(start: Snapshot, mol: gto.Mole, options: Options) -> None:
    stored, wanted = symbols_of(start.mol), symbols_of(mol)
    if stored != wanted:
        order = " in another order" if sorted(stored) == sorted(wanted) else ""
        raise InputError(
            f"The checkpoint '{options.restart}' is of another molecule: it holds "
            f"{_formula(stored)}{order}, and this is {_formula(wanted)}. "
            "Use this molecule's checkpoint, or run without a restart."
        )
    if not mol.natm and start.mol.nao != mol.nao:
        raise InputError(
            f"The checkpoint '{options.restart}' is of another model, with {start.mol.nao} "
            "orbitals. Use this model's checkpoint, or run without a restart."
        )
    states = [
        f"{m.nelectron} electrons with multiplicity {abs(m.spin) + 1}" for m in (start.mol, mol)
    ]
    if states[0] != states[1]:
        raise InputError(
            f"The checkpoint '{options.restart}' is of another molecule or state: it has "
            f"{states[0]}, and this has {states[1]}. Give the same charge, multiplicity and "
            "core potentials, or run without a restart."
        )
    if (options.minimum or 1) > len(start.minima):
        raise InputError(
            f"There is no minimum {options.minimum} in '{options.restart}'. "
            f"Choose from 1 to {len(start.minima)}."
        )


def same_molecule(first: gto.Mole, second: gto.Mole) -> bool:
    """Say whether a solution of one can start a calculation on the other."""
    if not first.natm and first.nao != second.nao:
        return False
    return symbols_of(first) == symbols_of(second) and first.nelec == second.nelec


def _formula(symbols: list[str]) -> str:
    return "a model" * (not symbols) + " ".join(
        f"{symbol}{count if count > 1 else ''}" for symbol, count in Counter(symbols).items()
    )
