"""What is found at one geometry, and the requests by which any process can find it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noft.base.arrays import Array
from noft.base.options import Options
from noft.base.resources import using_threads
from noft.calculation.observables import forces
from noft.calculation.result import Result
from noft.calculation.singles import is_same_state
from noft.calculation.snapshot import Snapshot
from noft.molecule.molecule import moved
from noft.nuclei.following import mirrored, step_to
from noft.properties.moments import dipole

END = "stationary"
"""The `findings` of a sample at which an optimisation has converged."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """What was found at one geometry, in atomic units."""

    key: str  # names the geometry and the way that it was reached
    coordinates: Array
    energy: float  # of the surface, as are the gradient and the dipole that comes with it
    gradient: Array | None
    dipole: Array
    converged: bool
    evaluations: int
    jump: float  # see `step_to`
    snapshot: Snapshot | None  # None where nothing will go on from here
    residual: float = 1.0  # older journals have none
    hessian: Array | None = None  # this and the dipole's derivatives are analytic
    dipole_derivatives: Array | None = None
    no_hessian: str = ""  # the note of an analytic one that was tried in vain
    findings: Any = None  # plain data: see `Explorer.derived`. Beside a Hessian, the polarisability

    @property
    def jumped(self) -> bool:
        return self.jump > 0

    @property
    def ranking_energy(self) -> float:
        """Solutions are ranked by this, whatever the surface."""
        assert self.snapshot is not None
        return self.snapshot.energy

    def is_like(self, other: "Sample") -> bool:
        """Say whether two are of one geometry and solution, however each was reached."""
        is_there = np.abs(self.coordinates - other.coordinates).max() < 1e-6
        return bool(is_there and abs(self.energy - other.energy) < 1e-8)

    def rival(self, other: "Sample") -> "Sample":
        """Return another solution at this geometry, or this one if that is not the named state."""
        both = self.snapshot and other.snapshot and (self.snapshot, other.snapshot)
        return self if both and not is_same_state(*both) else other

    @property
    def slope(self) -> Array:
        """The gradient as one vector of 3N components."""
        assert self.gradient is not None
        return self.gradient.ravel()

    @property
    def force(self) -> float:
        """The largest component of the gradient."""
        return float(np.abs(self.slope).max())


@dataclass(frozen=True, eq=False)
class Request:
    """One point to follow to, as plain data that any executor can send."""

    key: str
    coordinates: Array
    origin: Snapshot
    options: Options
    reference: Any
    tolerance: float
    gradient: bool
    keep: bool  # the solution, to go on from


def sample_of(key: str, result: Result, gradient: bool, jump: float = 0.0) -> Sample:
    mol, solution = result.system.mol, result.solution
    with using_threads(result.options.threads):
        found = forces(result) if gradient else None
        return Sample(
            key=key,
            coordinates=mol.atom_coords(),
            energy=result.surface_energy,
            gradient=found.gradient if found else None,
            dipole=found.dipole if found else dipole(mol, result.mo_coeff, result.mo_occ),
            converged=solution.converged and (not found or found.converged),
            evaluations=solution.evaluations + (found.evaluations if found else 0),
            jump=jump,
            residual=solution.residual,
            snapshot=result.snapshot,
        )


def answer(requests: Sequence[Request]) -> list[Sample]:
    """Follow to one point, or to two that lie on opposite sides of their origin."""
    samples, prediction = [], None
    for request in requests:
        result, jump = step_to(
            moved(request.origin.mol, request.coordinates),
            request.origin,
            request.options,
            reference=request.reference,
            tolerance=request.tolerance,
            prediction=prediction,
        )
        sample = sample_of(request.key, result, request.gradient, jump)
        samples.append(sample if request.keep else replace(sample, snapshot=None))
        if request is not requests[-1] and sample.converged and not jump:
            prediction = mirrored(request.origin, result)
        del result  # its integrals go before the next are made
    return samples


def in_couples(requests: Sequence[Request]) -> list[list[Request]]:
    """Put each request with the one that takes the opposite step from the same origin."""
    couples: list[list[Request]] = []
    waiting: dict[str, list[Request]] = {}
    for request in requests:
        step, origin = request.coordinates - request.origin.mol.atom_coords(), id(request.origin)
        if not (couple := waiting.pop(key_of(-step, origin), [])):
            couples.append(couple)
            waiting[key_of(step, origin)] = couple
        couple.append(request)
    return couples


def key_of(coordinates: Array, *circumstances: object) -> str:
    rounded = np.rint(np.ravel(coordinates) * 1e8).astype(np.int64).tolist()
    return hashlib.sha256(repr((rounded, circumstances)).encode()).hexdigest()[:24]
