"""What every command does first and last: check the input, show progress, write the results."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from rich.console import Console, RenderableType

from noft.calculation import calculate
from noft.cli.arguments import Common
from noft.cli.display import ProgressDisplay
from noft.cli.summary import solution_summary
from noft.errors import InputError
from noft.hamiltonian.molecule import build_molecule
from noft.io.checkpoint import write_checkpoint
from noft.io.files import check_writable
from noft.io.results import result_record, write_json
from noft.io.xyz import Frame, read_geometry
from noft.progress import sigterm_as_exception
from noft.result import Result
from noft.support import check_defined
from noft.workers import Workers


class Job(ExitStack):
    """One run of a command. All that can be refused without computing is refused on creation."""

    def __init__(
        self,
        file: str,
        common: Common,
        outputs: Sequence[str | None] = (),
        frame: Frame | None = None,
        inputs: Sequence[str | None] = (),
        **own_options: Any,
    ) -> None:
        super().__init__()
        self.common, self.options = common, common.options(**own_options)
        self.frame = frame or read_geometry(file)
        self.notes = _comment_notes(self.frame, common)
        json = None if common.json == "-" else common.json
        _check_outputs(
            [file, common.basis, *filter(None, inputs)],
            [common.checkpoint, json, *outputs],
            common.restart,
        )
        try:
            self.mol = build_molecule(
                self.frame.symbols,
                self.frame.coordinates,
                basis=common.basis,
                charge=_first_given(common.charge, self.frame.charge) or 0,
                multiplicity=_first_given(common.multiplicity, self.frame.multiplicity),
                cartesian=common.cartesian,
            )
        except InputError as error:
            raise InputError(" ".join([str(error), *self.notes])) from None
        check_defined(self.options, self.mol.spin + 1)
        stream = sys.stderr if common.json == "-" else sys.stdout
        width = None if stream.isatty() else 100
        self.console = Console(file=stream, width=width, markup=False, highlight=False, emoji=False)
        self.display = ProgressDisplay()

    def __enter__(self) -> "Job":
        self.enter_context(sigterm_as_exception())
        self.callback(self.display.close)
        self.workers = self.enter_context(Workers(self.options, announce=self.display.announce))
        return self

    def solve(self) -> Result:
        self.display.announce("computing integrals")
        return calculate(self.mol, self.options, callback=self.display, workers=self.workers)

    def keep(self, result: Result) -> Result:
        """Save a result that has been converged further."""
        if self.options.checkpoint is not None:
            write_checkpoint(self.options.checkpoint, result.snapshot)
        return result

    def finish(
        self,
        result: Result,
        *sections: RenderableType,
        notes: Sequence[str] = (),
        **entries: Any,
    ) -> bool:
        """Write the JSON, with these further entries, and the summary. Say if all converged."""
        self.display.close()
        record = result_record(result) | {"basis": self.common.basis} | entries
        record["notes"] = [*self.notes, *record["notes"], *notes]
        try:
            if self.common.json:
                write_json(self.common.json, record)
        finally:
            for section in (*solution_summary(result, record), *sections):
                self.console.print(section, "")
            for note in record["notes"]:
                self.console.print(f"Note: {note}", soft_wrap=True)
        return bool(record["converged"])


def _first_given(*values: int | None) -> int | None:
    return next((value for value in values if value is not None), None)


def _comment_notes(frame: Frame, common: Common) -> list[str]:
    used = [
        f"{name} {getattr(frame, name)}"
        for name in ("charge", "multiplicity")
        if getattr(frame, name) is not None and getattr(common, name) is None
    ]
    return [f"The comment line gave {' and '.join(used)}."] if used else []


def _check_outputs(
    inputs: Sequence[str], outputs: Sequence[str | None], restart: str | None
) -> None:
    """Refuse a path that cannot be written, or that would overwrite another file of this job.

    The first output is the checkpoint, which alone may replace the one restarted from.
    """
    taken = {os.path.realpath(path) for path in inputs if os.path.isfile(path)}
    for path in outputs:
        if path is not None:
            if path.startswith("--"):
                raise InputError(f"A file name is missing before '{path}'. Give one.")
            check_writable(path)
            if os.path.realpath(path) in taken:
                raise InputError(
                    f"Cannot write '{path}': this job already uses it. Choose another path."
                )
            taken.add(os.path.realpath(path))
        if restart:
            taken.add(os.path.realpath(restart))
