"""The electronic solution as a potential: followed from step to step, and searched now and then."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from noft.base.arrays import Array
from noft.base.checks import positive_number, whole_number
from noft.base.errors import ConvergenceError, choose
from noft.base.options import Options
from noft.base.resources import using_threads
from noft.calculation.driver import calculate
from noft.calculation.methods.interface import method_of
from noft.calculation.observables import forces
from noft.calculation.restart import result_from_snapshot
from noft.calculation.result import Result
from noft.calculation.singles import is_same_state
from noft.calculation.snapshot import Snapshot
from noft.dynamics.motion import Event
from noft.molecule.molecule import moved
from noft.nuclei.following import converge_for_forces, loewdin_state, step_to
from noft.properties.orbitals import with_canonical_spectators
from noft.solver.surface import State

TOLERANCE = 1e-6
HISTORY = 4


class Policy(NamedTuple):
    """What to do about solutions other than the followed one."""

    check_every: int  # steps between searches; 0 for none
    switch: bool
    least_gap: float

    @classmethod
    def of(cls, check_every: int, on_lower: str, millihartree: float) -> "Policy":
        switch = choose("on_lower", on_lower, ("follow", "switch")) == "switch"
        gap = positive_number("least_gap", millihartree) / 1e3
        return cls(whole_number("check_every", check_every, 0), switch, gap)


@dataclass(frozen=True, kw_only=True, eq=False)
class Electrons:
    """A `Potential`. Orbitals here are over the symmetrically orthogonalised atomic orbitals."""

    options: Options
    policy: Policy
    snapshot: Snapshot
    energy: float  # of the surface; the snapshot has the NOF's, by which solutions are ranked
    gradient: Array
    history: tuple[State, ...]  # of this branch, the latest last
    order: Array  # the orbitals in the order, and with the signs, that they had at the start
    signs: Array
    evaluations: int  # of this step

    @classmethod
    def beginning_with(cls, result: Result, policy: Policy) -> "Electrons":
        if result.has_rdm2:
            with using_threads(result.options.threads):
                solution = with_canonical_spectators(result.hamiltonian, result.nof)
            result = replace(result, solution=solution)
        result = converge_for_forces(result)
        found = forces(result).checked()
        return cls(
            options=result.options.without_files,
            policy=policy,
            snapshot=result.snapshot,
            energy=found.energy,
            gradient=found.gradient,
            history=(loewdin_state(result),),
            order=np.arange(result.system.size),
            signs=np.ones(result.system.size),
            evaluations=result.solution.evaluations + found.evaluations,
        )

    @property
    def mo_coeff(self) -> Array:
        return self.snapshot.minima[0].mo_coeff[:, self.order] * self.signs

    @property
    def mo_occ(self) -> Array:
        return self.snapshot.mo_occ[self.order]

    def moved_to(self, positions: Array) -> tuple["Electrons", bool]:
        result, jump = step_to(
            moved(self.snapshot.mol, positions),
            self.snapshot,
            self.options,
            tolerance=self.options.tolerance or TOLERANCE,
            prediction=method_of(self.options).predict(self.history, self.snapshot.pairing),
        )
        if not result.solution.converged:
            raise ConvergenceError(
                f"The electrons did not converge: the residual is {result.solution.residual:.1e}."
                + "".join(f" {cause}" for cause in self.options.target.lost)
            )
        return self._succeeded_by(result, smoothly=not jump), jump > 0

    def reconsidered(self, step: int, broke_off: bool) -> tuple["Electrons", Event | None]:
        every = self.policy.check_every
        if not every or (step % every and not broke_off):
            return self, None
        if self.options.state:
            placing = result_from_snapshot(self.snapshot, self.options).placing
            gap = self.energy - placing.get("ground_energy", self.energy)
            is_same = placing.get("number", self.options.state) == self.options.state
            return self, None if is_same else Event(step, "reordered", 0.0, gap)
        start = None if self.options.search == "quick" else self.snapshot
        result = calculate(self.snapshot.mol, replace(self.options, tolerance=None), start=start)
        gap, spent = self.snapshot.energy - result.solution.energy, self.evaluations
        is_rival = result.solution.converged and is_same_state(self.snapshot, result.snapshot)
        if gap < self.policy.least_gap or not is_rival:
            return replace(self, evaluations=spent + result.solution.evaluations), None
        if not self.policy.switch:
            same = replace(self, evaluations=spent + result.solution.evaluations)
            return same, Event(step, "lower", 0.0, gap)
        lower = self._succeeded_by(converge_for_forces(result), smoothly=False)
        event = Event(step, "switched", lower.energy - self.energy, gap)
        return replace(lower, evaluations=spent + lower.evaluations), event

    def _succeeded_by(self, result: Result, smoothly: bool) -> "Electrons":
        latest, (orbitals, amplitudes) = self.history[-1].orbitals, loewdin_state(result)
        order, signs = np.arange(orbitals.shape[1]), np.ones(orbitals.shape[1])
        history = self.history
        snapshot = replace(
            result.snapshot, minima=result.snapshot.minima[:1], search="", stable=None
        )
        if orbitals.shape == latest.shape:
            # Orbitals that are free to mix are turned as little as can be, or they would drift.
            turn = np.eye(len(order))
            for kind in snapshot.pairing.free_to_mix:
                left, _, right = np.linalg.svd(orbitals[:, kind].T @ latest[:, kind])
                turn[kind, kind] = left @ right
            orbitals, own = orbitals @ turn, snapshot.minima[0]
            snapshot = replace(snapshot, minima=(own._replace(mo_coeff=own.mo_coeff @ turn),))
            overlaps = (latest[:, self.order] * self.signs).T @ orbitals
            rows, order = linear_sum_assignment(overlaps**2, maximize=True)
            signs = np.copysign(1, overlaps[rows, order])
        if not smoothly or orbitals.shape != latest.shape:
            history, snapshot = (), replace(snapshot, memory=None)
        found = forces(result).checked()
        return replace(
            self,
            snapshot=snapshot,
            energy=found.energy,
            gradient=found.gradient,
            history=(*history, State(orbitals, amplitudes))[-HISTORY:],
            order=order,
            signs=signs,
            evaluations=result.solution.evaluations + found.evaluations,
        )
