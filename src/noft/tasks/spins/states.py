"""One molecule in each of several multiplicities, and what must hold for all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pyscf import gto

from noft.base import defaults
from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.base.options import Options
from noft.calculation import support
from noft.hamiltonian.system import orbital_count
from noft.molecule.ground_states import has_stated_spin, stating_spin
from noft.molecule.molecule import check_electrons, check_molecule
from noft.tasks.combination import one_rule, unstarted
from noft.tasks.paths import check_numbered, own_files
from noft.tasks.reactions.species import Species, common_weak_count, formula_of
from noft.tasks.subject import Subject

NAMES = (
    "singlet",
    "doublet",
    "triplet",
    "quartet",
    "quintet",
    "sextet",
    "septet",
    "octet",
    "nonet",
    "decet",
)


def name_of(multiplicity: int) -> str:
    return NAMES[multiplicity - 1] if multiplicity <= len(NAMES) else f"{multiplicity}-plet"


class States:
    """The input of a job that compares multiplicities. What does not fit together is refused.

    Args:
        job: Its name in the support table.
        multiplicities: Those that were asked for, or None if the job is to choose.
    """

    def __init__(
        self, source: Any, job: str, multiplicities: Any, keywords: dict[str, Any]
    ) -> None:
        self.subject = unstarted(source, job)
        self.mol = mol = self.subject.mol
        options = one_rule(keywords, support.JOBS[job], defaults.MECHANISM_PROTOCOL)
        support.check(options, job, mol=mol)
        check_molecule(mol)
        check_numbered(options.restart)
        self.possible = possible_multiplicities(mol)
        self.asked = None if multiplicities is None else self._checked(multiplicities)
        if options.weak_per_pair is None:  # the lowest spin has the most pairs, and the least room
            lowest = min(self.asked or self.possible)
            species = Species(f"The {name_of(lowest)}", 1, self.subject_in(lowest))
            options = replace(options, weak_per_pair=common_weak_count([species], options))
        self.options = options

    @property
    def title(self) -> str:
        return self.subject.title or formula_of(self.mol)

    @property
    def labels(self) -> list[str]:
        return [f"{label}{number}" for number, label in enumerate(self.subject.labels, start=1)]

    def subject_in(self, multiplicity: int) -> Subject:
        mol = self.mol.copy(deep=False).set(spin=multiplicity - 1, magmom=[0] * self.mol.natm)
        return replace(self.subject, mol=stating_spin(mol), notes=())

    def options_in(self, multiplicity: int) -> Options:
        """Each state has a checkpoint of its own, with its multiplicity added to the name."""
        return replace(self.options, **own_files(self.options, multiplicity))

    def notes(self) -> Iterator[str]:
        """Yield what there is to say of the input."""
        hint = self.subject.frame and self.subject.frame.hints.get("multiplicity")
        # These jobs need no multiplicity from a comment, so they do not ask for one.
        yield from (note for note in self.subject.notes if not (hint and hint in note))
        if (
            self.asked
            and has_stated_spin(self.mol)
            and (own := self.mol.spin + 1) not in self.asked
        ):
            yield f"'multiplicities' overrules the molecule's own multiplicity, {own}."

    def _checked(self, multiplicities: Any) -> Sequence[int]:
        asked = [whole_number("multiplicities", each, 1) for each in listed(multiplicities)]
        if not asked or len(set(asked)) < len(asked):
            raise InputError(
                f"'multiplicities' cannot be {asked}. Give each of them once, such as 1 and 3."
            )
        for each in asked:
            check_electrons(self.mol.nelectron, self.mol.charge, each)
            if each not in self.possible:
                raise InputError(
                    f"The basis has too few orbitals for the multiplicity {each}: it allows at "
                    f"most {self.possible[-1]}. Use a larger basis, or lower 'multiplicities'."
                )
        return asked


def possible_multiplicities(mol: gto.Mole) -> range:
    """Return those that the electrons allow, and whose spins up fit in the basis."""
    electrons, room = mol.nelectron, 2 * orbital_count(mol)
    if electrons > room:
        raise InputError(
            f"The basis has room for {room} electrons, and there are {electrons}. Use a larger one."
        )
    return range(1 + electrons % 2, min(electrons, room - electrons) + 2, 2)
