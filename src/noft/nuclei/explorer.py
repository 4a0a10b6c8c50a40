"""The energy surface of one molecule, point by point, with a journal for resuming."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto

from noft.base.arrays import Array
from noft.base.options import CHOICES, Options
from noft.base.workers import IN_PROCESS, Workers
from noft.calculation.driver import calculate
from noft.calculation.hessian import NoHessian, check_covered
from noft.calculation.methods.interface import Derivatives, method_of
from noft.calculation.progress import Callback
from noft.calculation.restart import result_from_snapshot
from noft.calculation.result import Result
from noft.calculation.setup import build_system
from noft.calculation.snapshot import Snapshot
from noft.molecule.molecule import moved
from noft.nuclei.following import FORCE_TOLERANCE, converge_for_forces
from noft.nuclei.samples import END, Request, Sample, answer, in_couples, key_of, sample_of
from noft.properties.point_group import PointGroup

WORTH_SWITCHING = 5e-5
"""Hartree. An electronic minimum must be lower by this much to be optimised in its turn."""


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

    def search_again(self, sample: Sample, below: float = np.inf) -> Sample:
        """Search afresh at the geometry of a sample, for a solution of the same target.

        It has a gradient only if it ranks `below` this energy.
        """
        start, options = sample.snapshot, self.options.without_files
        if options.state or options._diabat:
            return sample
        start = None if options.search == "quick" else start
        here = sample.coordinates
        return sample.rival(self._search(here, options, start, True, sample.key, below=below))

    def lower_than(self, sample: Sample) -> Sample | None:
        """Search again, and return the solution if it is worth switching to."""
        other = self.search_again(sample, below := sample.ranking_energy - WORTH_SWITCHING)
        return other if other.converged and other.ranking_energy < below else None

    def search_ahead(self, origin: Sample, path: Sequence[Array], tolerance: float) -> Sample:
        """Search at the end of a path, without waiting for the sweep from `origin` to get there."""
        key = origin.key
        for coordinates in path:
            key = key_of(coordinates, key, tolerance, False, True)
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
        key = key_of(coordinates, origin, options.search, options.seed, options.minimum, gradient)
        known = self.journal.get(key)
        if not known or (gradient and known.gradient is None and known.ranking_energy <= below):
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
            self.record(sample_of(key, result, gradient))
            self._latest[key] = replace(result, solution=replace(result.solution, evaluations=0))
        self._with_gradient.update([key] * (self.journal[key].gradient is not None))
        return self.journal[key]

    def adopt(self, result: Result) -> Sample:
        """Begin from a finished calculation."""
        return sample_of(key_of(result.system.mol.atom_coords()), result, gradient=False)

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
        key = next(known, key_of(sample.coordinates, sample.key, "hessian"))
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
        if (key := key_of(sample.coordinates, sample.key, name)) not in self.journal:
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
        for _, some in self.workers.as_completed(answer, in_couples(missing), self._memory_each):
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
        key = key_of(coordinates, origin.key, tolerance, gradient, keep)
        how = self.options, self.reference, tolerance, gradient, keep
        return Request(key, coordinates, origin.snapshot, *how)

    def record(self, sample: Sample) -> None:
        if sample.snapshot:
            self._tips[sample.key] = sample
            sample = replace(sample, snapshot=replace(sample.snapshot, memory=None, fold=None))
        self.journal[sample.key] = sample
        self.evaluations += sample.evaluations
