"""The energy surface of one molecule, point by point, with a journal for resuming."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto

from noft.base.arrays import Array
from noft.base.options import CHOICES, Options
from noft.base.resources import using_threads
from noft.base.workers import IN_PROCESS, Workers
from noft.calculation.driver import calculate
from noft.calculation.hessian import NoHessian, check_covered
from noft.calculation.methods.interface import Derivatives, method_of
from noft.calculation.observables import forces
from noft.calculation.progress import Callback
from noft.calculation.restart import result_from_snapshot
from noft.calculation.result import Result
from noft.calculation.setup import build_system
from noft.calculation.singles import is_same_state
from noft.calculation.snapshot import Snapshot
from noft.molecule.molecule import moved
from noft.nuclei.following import FORCE_TOLERANCE, converge_for_forces, mirrored, step_to
from noft.properties.moments import dipole
from noft.properties.point_group import PointGroup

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


def _sample(key: str, result: Result, gradient: bool, jump: float = 0.0) -> Sample:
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


def _answer(requests: Sequence[Request]) -> list[Sample]:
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
        sample = _sample(request.key, result, request.gradient, jump)
        samples.append(sample if request.keep else replace(sample, snapshot=None))
        if request is not requests[-1] and sample.converged and not jump:
            prediction = mirrored(request.origin, result)
        del result  # its integrals go before the next are made
    return samples


def _in_couples(requests: Sequence[Request]) -> list[list[Request]]:
    """Put each request with the one that takes the opposite step from the same origin."""
    couples: list[list[Request]] = []
    waiting: dict[str, list[Request]] = {}
    for request in requests:
        step, origin = request.coordinates - request.origin.mol.atom_coords(), id(request.origin)
        if not (couple := waiting.pop(_key(-step, origin), [])):
            couples.append(couple)
            waiting[_key(step, origin)] = couple
        couple.append(request)
    return couples


def _key(coordinates: Array, *circumstances: object) -> str:
    rounded = np.rint(np.ravel(coordinates) * 1e8).astype(np.int64).tolist()
    return hashlib.sha256(repr((rounded, circumstances)).encode()).hexdigest()[:24]


@dataclass(eq=False)
class Explorer:
    """Searches or follows at each geometry that a driver asks for, unless the journal has it.

    The drivers are deterministic. A killed job is therefore resumed by running it again from its
    beginning, with the journal answering for every point that was finished.
    """

    mol: gto.Mole
    options: Options
    reference: Any = None
    start: Snapshot | None = None
    journal: dict[str, Sample] = field(default_factory=dict)
    callback: Callback | None = None
    workers: Workers = IN_PROCESS
    evaluations: int = 0
    symmetry: PointGroup | None = None  # that the drivers keep to. The samples know nothing of it
    _tips: dict[str, Sample] = field(default_factory=dict)
    """The last sample of each sweep. They alone keep the solver's memory, which is large."""
    _with_gradient: set[str] = field(default_factory=set)
    _latest: dict[str, Result] = field(default_factory=dict)
    """At most one whole result, by its sample's key. Its integrals go before others are made."""
    adopted: Sample | None = None  # an earlier job's end, from which this one began

    @property
    def gradients(self) -> int:
        """The gradients that the drivers have asked for, with those that the journal supplied."""
        return len(self._with_gradient)

    def begin(self, *, gradient: bool = True) -> Sample:
        """Solve at the molecule's own geometry, as `noft energy` would."""
        options = self.options
        origin = f"begin{options.state or ''}{options._diabat}"  # states can share a journal
        self.adopted = next(filter(self._ends_this_search, self.journal.values()), None)
        here = self.mol.atom_coords()
        return self.adopted or self._search(here, options, self.start, gradient, origin)

    def _ends_this_search(self, sample: Sample) -> bool:
        """Say whether an earlier job ended at this geometry, with the solution that is sought."""
        options, held, levels = self.options, sample.snapshot, ("", *CHOICES["search"])
        return bool(
            held
            and sample.findings == END
            and not (options.minimum or options.state or options._diabat)
            and (held.seed, held.target) == (options.seed, options.target)
            and levels.index(held.search) >= levels.index(options.search)
            and np.abs(sample.coordinates - self.mol.atom_coords()).max() < 1e-6
        )

    def mark_end(self, sample: Sample) -> None:
        """Let a later job of the same method begin from where an optimisation has converged."""
        if (own := self.journal.get(sample.key)) and own.snapshot and sample.snapshot:
            held = replace(own.snapshot, search=sample.snapshot.search, seed=sample.snapshot.seed)
            self.journal[sample.key] = replace(own, snapshot=held, findings=END)

    def search_at(self, coordinates: Array) -> Sample:
        """Search at another geometry, with no earlier solution to start from."""
        return self._search(coordinates, self.options.without_files, None, True, "afresh")

    def search_again(self, sample: Sample, margin: float = -np.inf) -> Sample:
        """Search afresh at the geometry of a sample, for a solution of the same target.

        One that is not lower by the `margin` has no gradient.
        """
        start, options = sample.snapshot, self.options.without_files
        if options.state or options._diabat:
            return sample
        start = None if options.search == "quick" else start
        here, below = sample.coordinates, sample.ranking_energy - margin
        return sample.rival(self._search(here, options, start, True, sample.key, below=below))

    def search_ahead(self, origin: Sample, path: Sequence[Array], tolerance: float) -> Sample:
        """Search at the end of a path, without waiting for the sweep from `origin` to get there."""
        key = origin.key
        for coordinates in path:
            key = _key(coordinates, key, tolerance, False, True)
        return self._search(path[-1], self.options.without_files, None, False, key, origin.snapshot)

    def _search(
        self,
        coordinates: Array,
        options: Options,
        start: Snapshot | None,
        gradient: bool,
        origin: str,
        like: Snapshot | None = None,
        below: float = np.inf,
    ) -> Sample:
        key = _key(coordinates, origin, options.search, options.seed, options.minimum, gradient)
        if key not in self.journal:
            self._latest.clear()
            result = calculate(
                moved(self.mol, coordinates),
                options,
                reference=self.reference,
                start=start,
                callback=self.callback,
                workers=self.workers,
                like=like,
            )
            gradient &= bool(result.snapshot.energy <= below)
            result = converge_for_forces(result) if gradient else result
            self.record(_sample(key, result, gradient))
            self._latest[key] = replace(result, solution=replace(result.solution, evaluations=0))
        self._with_gradient.update([key] * (self.journal[key].gradient is not None))
        return self.journal[key]

    def adopt(self, result: Result) -> Sample:
        """Begin from a finished calculation."""
        return _sample(_key(result.system.mol.atom_coords()), result, gradient=False)

    def follow(
        self, origin: Sample, coordinates: Array, tolerance: float, *, gradient: bool = True
    ) -> Sample:
        return self.follow_together([(origin, coordinates)], tolerance, gradient=gradient)[0]

    def follow_together(
        self, steps: Sequence[tuple[Sample, Array]], tolerance: float, *, gradient: bool
    ) -> list[Sample]:
        """Take one step in each of several sweeps."""
        samples = self._answers([self._request(*step, tolerance, gradient, True) for step in steps])
        for origin, _ in steps:
            self._tips.pop(origin.key, None)
        return samples

    def follow_each(self, origin: Sample, geometries: Sequence[Array]) -> list[Sample]:
        """Return gradients at many geometries, each reached from `origin` on its own."""
        return self._answers(self._each(origin, geometries))

    def _each(self, origin: Sample, geometries: Sequence[Array]) -> list[Request]:
        return [self._request(origin, each, FORCE_TOLERANCE, True, False) for each in geometries]

    def differentiate(self, sample: Sample, displaced: Sequence[Array]) -> Derivatives:
        """Return the analytic second derivatives, or raise `NoHessian`.

        It is not computed if the journal has all the `displaced` points of finite differences.
        """
        known = (
            x.key for x in self.journal.values() if x.hessian is not None and x.is_like(sample)
        )
        key = next(known, _key(sample.coordinates, sample.key, "hessian"))
        if key not in self.journal:
            assert sample.snapshot is not None
            system = build_system(sample.snapshot.mol, self.options, self.reference)
            check_covered(system, sample.snapshot.pairing, self.options)
            if not sample.converged:
                raise NoHessian.since("the solution did not converge as the analytic one needs")
            if all(request.key in self.journal for request in self._each(sample, displaced)):
                raise NoHessian.since("the checkpoint holds all their points")
            self.announce("computing the analytic Hessian")
            try:
                hessian, dipoles, alpha = method_of(self.options).hessian(self.result(sample))
                sample = replace(
                    sample, hessian=hessian, dipole_derivatives=dipoles, findings=alpha
                )
            except NoHessian as note:
                sample = replace(sample, no_hessian=str(note), findings=None)
            self.record(replace(sample, key=key, evaluations=0, snapshot=None))
        stored = self.journal[key]
        if stored.hessian is None or stored.dipole_derivatives is None:
            raise NoHessian(stored.no_hessian)
        alpha = None if stored.findings is None else np.array(stored.findings)
        return Derivatives(stored.hessian, stored.dipole_derivatives, alpha)

    def derived(self, sample: Sample, name: str, derive: Callable[[Result], Any]) -> Any:
        """Return plain data that a function makes of a sample's result. The journal keeps it."""
        if (key := _key(sample.coordinates, sample.key, name)) not in self.journal:
            findings = derive(self.result(sample))
            self.record(replace(sample, key=key, evaluations=0, snapshot=None, findings=findings))
        return self.journal[key].findings

    def corrected(self, sample: Sample) -> Sample:
        """Return a sample with the energy that is reported, if the nuclei move on another."""
        if not (method_of(self.options).is_single_point and sample.converged):
            return sample
        energy = self.derived(sample, "corrected", lambda result: result.corrected_energy)
        return replace(sample, energy=energy)

    def announce(self, message: str) -> None:
        """Nobody listens here, but a job's explorer has a watcher."""

    def _answers(self, requests: list[Request]) -> list[Sample]:
        missing = [request for request in requests if request.key not in self.journal]
        if missing:
            self._latest.clear()
        for _, some in self.workers.as_completed(_answer, _in_couples(missing), self._memory_each):
            for sample in some:
                self.record(sample)
        self._with_gradient.update(request.key for request in requests if request.gradient)
        return [self.journal[request.key] for request in requests]

    @cached_property
    def _memory_each(self) -> int:
        return build_system(self.mol, self.options).plan.memory

    def result(self, sample: Sample) -> Result:
        """Rebuild the whole result of a sample, without changing its solution."""
        assert sample.snapshot is not None
        if (found := self._latest.get(sample.key)) is None:
            self._latest.clear()
            found = result_from_snapshot(sample.snapshot, self.options, self.reference)
            self._latest[sample.key] = found
        return replace(found, options=self.options, search=sample.snapshot.search)

    def _request(
        self, origin: Sample, coordinates: Array, tolerance: float, gradient: bool, keep: bool
    ) -> Request:
        origin = self._tips.get(origin.key, origin)
        assert origin.snapshot is not None
        key = _key(coordinates, origin.key, tolerance, gradient, keep)
        how = self.options, self.reference, tolerance, gradient, keep
        return Request(key, coordinates, origin.snapshot, *how)

    def record(self, sample: Sample) -> None:
        if sample.snapshot:
            self._tips[sample.key] = sample
            sample = replace(sample, snapshot=replace(sample.snapshot, memory=None, fold=None))
        self.journal[sample.key] = sample
        self.evaluations += sample.evaluations
