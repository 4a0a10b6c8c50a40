"""What the tasks that visit many geometries share."""

import hashlib
import json
import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import nist

from noft.base.files import FilePath, write_atomically
from noft.calculation.checkpoint import describe_molecule
from noft.calculation.gcf import is_gcf
from noft.calculation.progress import Progress
from noft.calculation.result import Result
from noft.calculation.snapshot import Snapshot
from noft.nuclei.explorer import Explorer
from noft.nuclei.journal import read_journal, write_journal
from noft.nuclei.samples import Sample
from noft.tasks.job import Job
from noft.writers.xyz import format_frame


class JournaledExplorer(Explorer):
    """A job's explorer, with each new point announced and saved."""

    def __init__(self, job: Job, mol: gto.Mole | None = None) -> None:
        options, mol, restart = job.options, mol or job.mol, job.options.restart
        # Each stored point names its own target, so the hash is the same for all states.
        energy = {k: v for k, v in options.problem.items() if k not in options.target.as_options}
        settings: list[Any] = [describe_molecule(mol), energy, options.tolerance]
        settings += job.system.fitting.items()
        if job.reference is not None:  # its one-electron terms are part of the problem
            settings.append(f"{np.linalg.norm(job.system.one_electron.get_hcore()):.8f}")
        self.job, self.latest = job, job.start
        self.problem = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        stored = read_journal(restart, mol, self.problem) if restart and not is_gcf(restart) else {}
        if not stored and not (options.target.is_named or options.state or options._diabat):
            stored = dict(job.subject.journals.get(self.problem, {}))
        named = {sample.snapshot.target.singles for sample in stored.values() if sample.snapshot}
        if named - {options.target.singles}:
            job.tally("The checkpoint's points are of another state ('singles'): none was used.")
            stored = {}
        # A point that failed gets another try.
        journal = {key: sample for key, sample in stored.items() if sample.converged}
        if journal and restart:
            job.watcher.announce(f"{len(journal)} finished points are in the checkpoint", keep=True)
        super().__init__(mol, options, job.reference, job.start, journal, job.watcher, job.workers)
        self.symmetry, self._is_own = job.symmetry, True

    def of_lowest_state(self) -> "JournaledExplorer":
        """Return the ground state's explorer. Its points join this journal, but restart nothing."""
        other = copy(self)
        other.options = replace(self.options.without_files, state=0, _diabat="")
        other.start, other.evaluations, other._is_own = None, 0, False
        other._latest = {}
        return other

    def record(self, sample: Sample) -> None:
        super().record(sample)
        self.save(self.journal[sample.key].snapshot if self._is_own else None)
        self.job.tally(*self.options.target.lost * (not sample.converged))
        force = "" if sample.gradient is None else f"  force {sample.force:.1e}"
        trouble = "  jumped" * sample.jumped + "  NOT CONVERGED" * (not sample.converged)
        progress = Progress(f"point {len(self.journal)}", self.evaluations, sample.energy, math.nan)
        self.job.watcher.tick(
            progress,
            f"{progress.stage:<16}{sample.evaluations:5d} evaluations  "
            f"E = {sample.energy:.6f}{force}{trouble}",
            keep=True,
        )

    def announce(self, message: str) -> None:
        self.job.watcher.announce(message)

    def save(self, snapshot: Snapshot | None) -> None:
        """Write the journal, with this solution as the one that a restart takes up."""
        self.latest = snapshot or self.latest
        if (path := self.job.options.checkpoint) is not None and self.latest is not None:
            write_journal(path, self.latest, self.journal.values(), self.problem)

    def begin(self, *, gradient: bool = True) -> Sample:
        first = super().begin(gradient=gradient)
        self.latest = first.snapshot if self._is_own else self.latest
        return first

    def conclude(self, sample: Sample) -> Result:
        """Return the whole result of the sample that the job ends with."""
        self.save(sample.snapshot if self._is_own else None)
        self.job.tally(evaluations=self.evaluations, converged=sample.converged)
        if not (self.options.target.is_named or self.options.state or self.options._diabat):
            self.job.subject = replace(self.job.subject, journals={self.problem: self.journal})
        return self.result(sample)

    def write_geometries(self, path: FilePath | None, samples: Sequence[Sample]) -> None:
        mol, labels = self.mol, self.job.subject.labels
        comment = f"charge={mol.charge} multiplicity={mol.spin + 1} energy_hartree={{:.10f}}"
        if path is not None:
            frames = ((s.coordinates * nist.BOHR, comment.format(s.energy)) for s in samples)
            write_atomically(path, (format_frame(labels, *frame) for frame in frames))
