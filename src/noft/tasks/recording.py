"""What `noft.md` and `noft.collide` share: their settings, and writing frames as they come."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.files import (
    FilePath,
    append_whole,
    check_writable,
    report_unwritten,
    write_atomically,
)
from noft.calculation.checkpoint import describe_molecule
from noft.calculation.gcf import is_gcf
from noft.dynamics.checkpoint import Settings, differences
from noft.dynamics.electrons import Electrons, Policy
from noft.dynamics.motion import FEMTOSECOND, Event, Motion, Propagator
from noft.dynamics.record import Moment
from noft.properties.orbitals import Orbitals
from noft.tasks.job import Job
from noft.writers.export import check_functions
from noft.writers.extxyz import format_moment
from noft.writers.molden import format_orbitals


def event_entry(event: Event, propagator: Propagator) -> dict[str, Any]:
    step, kind, jump, gap = event
    time = step * propagator.dt / FEMTOSECOND
    return {"step": step, "time": time, "kind": kind, "energy_jump": jump, "gap": gap}


class Recorder(ExitStack):
    """Appends each frame whole to the trajectory, and writes the orbitals now and then."""

    def __init__(
        self,
        job: Job,
        propagator: Propagator,
        policy: Policy,
        trajectory: FilePath | None,
        snapshots: FilePath | None,
        snapshot_every: int,
    ) -> None:
        super().__init__()
        if job.reference is not None:
            raise InputError("A trajectory cannot carry a mean field along. Give its molecule.")
        self.job, self.propagator, self.policy = job, propagator, policy
        self.trajectory, self.snapshots = trajectory, snapshots
        self.is_cut_short = False
        self.snapshot_every = whole_number("snapshot_every", snapshot_every, 1)
        if snapshots is not None:
            check_functions(job.mol, "molden")
            check_writable(self._snapshot_path(0))

    def settings(self, **own: Any) -> Settings:
        options = self.job.options
        solver = {name: getattr(options, name) for name in ("tolerance", "search", "seed")}
        problem = describe_molecule(self.job.mol) | options.problem | self.job.system.fitting
        return problem | solver | vars(self.propagator) | self.policy._asdict() | own

    def resumes(self, kind: str, settings: Settings) -> bool:
        """Say whether the restart file holds this very run. Never write over another one."""
        restart = self.job.options.restart
        changed = None if not restart or is_gcf(restart) else differences(restart, kind, settings)
        if changed and changed == [*self.job.system.fitting] and self.job.options.protocol:
            del settings[changed[0]]  # the run goes on with the set that it began with
            self.job.options = self.job.options.with_named_auxbasis
            return self.resumes(kind, settings)
        if changed:
            cause = f"The {kind} in '{restart}' differs from this one in {', '.join(changed)}."
            if self.job.options.saves_to_restart:
                raise InputError(f"{cause} Give the same settings, or another checkpoint to write.")
            self.job.tally(f"{cause} So this one began anew.")
        return changed == []

    def _snapshot_path(self, step: int) -> str:
        return f"{str(self.snapshots).removesuffix('.molden')}-{step:06d}.molden"

    def _frame(self, moment: Moment, events: Sequence[Event]) -> str:
        mol, setting = self.job.mol, self.job.options.setting
        setting |= {"state": state} if (state := self.job.options.state) else {}
        return format_moment(mol, self.propagator, moment, events, setting)

    def begin(self, past: Sequence[Moment] = (), events: Sequence[Event] = ()) -> None:
        if (path := self.trajectory) is not None:
            write_atomically(path, "".join(self._frame(each, events) for each in past))
            self._stream = self.enter_context(Path(path).open("ab", buffering=0))  # noqa: SIM115

    def add(self, motion: Motion, electrons: Electrons) -> Moment:
        moment = Moment.of(self.propagator, motion, electrons)
        if self.trajectory is not None:
            try:
                append_whole(self._stream, self._frame(moment, motion.events))
            except OSError as error:  # the run ends here, with what it has
                report_unwritten(f"Cannot write '{self.trajectory}': {error.strerror}.")
                self.trajectory, self.is_cut_short = None, True
        if self.snapshots is not None and motion.step % self.snapshot_every == 0:
            orbitals = Orbitals(electrons.mo_coeff, electrons.mo_occ, 0 * electrons.mo_occ)
            text = format_orbitals(electrons.snapshot.mol, orbitals)
            write_atomically(self._snapshot_path(motion.step), text)
        return moment
