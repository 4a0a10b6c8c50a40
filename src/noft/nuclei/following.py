"""Following one solution from geometry to geometry, without searching."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from noft.base.options import Options
from noft.base.resources import using_threads
from noft.calculation.methods.interface import method_of
from noft.calculation.refine import converge_for_surface, converge_further
from noft.calculation.restart import restored
from noft.calculation.result import Result
from noft.calculation.setup import build_system, goal_of
from noft.calculation.snapshot import Snapshot
from noft.hamiltonian.system import System
from noft.search.hopping import SAME_ENERGY
from noft.search.search import follow
from noft.solver.descent import Goal
from noft.solver.surface import Monitor, State, Surface
from noft.theory.functionals import Functional

FORCE_TOLERANCE = 1e-7
"""A force's error is first order in the residual, where the energy's is second order."""


class Step(NamedTuple):
    result: Result
    jump: float


def step_to(
    mol: gto.Mole,
    origin: Snapshot,
    options: Options,
    *,
    reference: Any = None,
    tolerance: float = Goal().tolerance,
    prediction: State | None = None,
) -> Step:
    """Carry a solution to a new geometry, and say whether it has become another one.

    Orbitals that change much may only be keeping up with the nuclei. The test is to step back:
    a solution that has jumped does not return to the energy that it left. The jump is by how much
    it misses, and zero if there was none.

    A `prediction` over the symmetrically orthogonalised atomic orbitals is a better start.
    """
    monitor = Monitor()
    with using_threads(options.threads):
        system, goal = _system(mol, options, reference), goal_of(options, tolerance)
        result, rearranged = method_of(options).follow(system, origin, goal, monitor, prediction)
        result = converge_for_surface(result)
        monitor.evaluations = result.solution.evaluations
        if not (rearranged and origin.converged):
            return Step(result, 0.0)
        missed = abs(_back_at(origin, result.snapshot, options, reference, monitor) - origin.energy)
    solution = replace(result.solution, evaluations=monitor.evaluations)
    return Step(replace(result, solution=solution), missed if missed > 2 * SAME_ENERGY else 0.0)


def loewdin_state(result: Result) -> State:
    orbitals, amplitudes = result.solution.state
    return State(result.system.loewdin @ orbitals, amplitudes)


def mirrored(origin: Snapshot, there: Result) -> State | None:
    """Predict the solution at the opposite step from `origin`, to first order in that step."""
    if origin.pairing != there.solution.pairing:
        return None
    values, vectors = np.linalg.eigh(origin.mol.intor_symmetric("int1e_ovlp"))
    orbitals, amplitudes, *_ = origin.minima[0]
    centre = State((vectors * np.sqrt(np.abs(values))) @ vectors.T @ orbitals, amplitudes)
    return there.method.predict([loewdin_state(there), centre], origin.pairing)


def _back_at(
    origin: Snapshot, there: Snapshot, options: Options, reference: Any, monitor: Monitor
) -> float:
    """Return the energy that a solution comes to when it is followed back to its origin."""
    system, goal = _system(origin.mol, options, reference), goal_of(options, Goal().tolerance)
    if origin.fold is None or there.layout != origin.layout:
        return method_of(options).follow(system, there, goal, monitor, None)[0].solution.energy
    part, own = system.spanning(origin.fold.basis), there.narrowed
    surface = Surface(origin.fold.hamiltonian, Functional(options.definition, own.pairing), monitor)
    start = restored(surface, part, own, own.minima[0])
    return follow(surface, start, goal, there.memory).energy


def _system(mol: gto.Mole, options: Options, reference: Any) -> System:
    (system := build_system(mol, options, reference)).check_movable()
    return system


def converge_for_forces(result: Result) -> Result:
    """Converge further for the sake of the forces."""
    return converge_further(result, FORCE_TOLERANCE)
