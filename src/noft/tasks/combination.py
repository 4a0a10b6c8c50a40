"""What the jobs that add up the energies of several molecules have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from pyscf.data import nist

from noft.base import defaults
from noft.base.checks import listed
from noft.base.errors import InputError
from noft.base.options import Options, is_nof
from noft.base.solvents import Solvent
from noft.base.version import __version__
from noft.calculation import support
from noft.tasks.findings import Findings, method_text
from noft.tasks.job import EXPORTING, options_in
from noft.tasks.runner import Record
from noft.tasks.subject import Subject
from noft.tasks.value import Value
from noft.writers.export import Exports

KCAL_PER_MOL = nist.HARTREE2J * nist.AVOGADRO / 4184


class Combination(Value):
    """What a sum over many calculations, all with one method, tells of them."""

    _headlined: ClassVar[tuple[str, str]]  # the fields that hold its title and its result
    noft_version: str
    converged: bool
    evaluations: int
    failed: list[str]
    protocol: str | None
    functional: str
    basis: str
    weak_per_pair: int | None  # a functional without pairs has none
    solvent: Solvent | None
    relativity: str | None
    notes: list[str]

    @property
    def _headline(self) -> tuple[str, str]:
        """The title and the result, for a report."""
        title, found = (getattr(self, name) for name in self._headlined)
        quantity = self._headlined[1].replace("_", " ").capitalize()
        return title, "" if found is None else f"{quantity} {found:.2f} kcal/mol"

    @property
    def _method(self) -> str:
        pairs = f"; weak orbitals per pair: {self.weak_per_pair}" * is_nof(self.functional)
        pairs *= self.weak_per_pair is not None
        return method_text(self) + pairs


def unstarted(source: Any, job: str) -> Subject:
    """Of an earlier task's value, only the molecule is taken."""
    if isinstance(source, Findings):
        source = replace(source.subject, mol=source.mol, notes=(), start=None)
    subject = Subject.of(source)
    support.check(Options(), job, mol=subject.mol)
    if subject.reference is not None:
        raise InputError(f"{support.JOBS[job]} cannot take a mean field. Give its molecule.")
    return subject


def one_rule(keywords: dict[str, Any], what: str, protocol: str = defaults.PROTOCOL) -> Options:
    """Return options that treat all molecules alike. They name a protocol or a functional."""
    for name in ("minimum", "as_stored", *EXPORTING):
        if listed(keywords.get(name) or None) not in ([], listed(getattr(Exports, name, None))):
            raise InputError(
                f"'{name}' is for one molecule, and not for {what.lower()}. Leave it out."
            )
    named = keywords.get("functional") or keywords.get("protocol")
    try:
        options = options_in(keywords if named else keywords | {"protocol": protocol})
    except InputError as error:
        cause = "" if named else f"{what} uses the protocol unless you name a 'functional'. "
        raise InputError(f"{cause}{error}") from None
    for name in ("frozen_pairs", "frozen_core"):
        if getattr(options, name) not in (None, 0, "core"):
            raise InputError(f"A number of '{name}' is no rule for all species. Give 0 or core.")
    if isinstance(options.weak_per_pair, tuple):
        raise InputError("A list of 'weak_per_pair' is no rule for all species. Give one number.")
    return options


def common_entries(options: Options, failed: list[str]) -> dict[str, Any]:
    """Return the fields of a `Combination` that follow from its options and its failures."""
    names = ("protocol", "functional", "weak_per_pair", "solvent", "relativity")
    own = {name: getattr(options, name) for name in names}
    return {"noft_version": __version__, "converged": not failed, "failed": failed, **own}


def common_notes(
    options: Options, named: Sequence[tuple[str, Record]], label: Callable[[list[str]], str]
) -> Iterator[str]:
    """Yield the notes of calculations whose energies are combined."""
    yield from notes_once(named, label)
    if options.functional == "pnof6":
        yield "Warning: PNOF6 is not size-consistent, so differences of energies mean little."


def notes_once(
    named: Sequence[tuple[str, Record]], label: Callable[[list[str]], str]
) -> Iterator[str]:
    """Yield each note once. Unless all calculations have it, `label` tells which do."""
    holders: dict[str, list[str]] = {}
    for name, record in named:
        for note in record.found.notes:
            holders.setdefault(note, []).append(name)
    for note, names in holders.items():
        yield note if len(names) == len(named) else f"{label([*dict.fromkeys(names)])}: {note}"
