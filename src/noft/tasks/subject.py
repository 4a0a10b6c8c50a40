"""What a job is about: a molecule or a model, and where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pyscf import gto

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import positive_number
from noft.base.errors import InputError
from noft.base.files import FilePath
from noft.calculation.setup import molecule_and_reference
from noft.calculation.snapshot import Snapshot
from noft.molecule.basis import basis_by_element, basis_name, element_of
from noft.molecule.molecule import build_molecule, masses_of, own_masses, symbols_of
from noft.nuclei.coordinates import Coordinate
from noft.nuclei.samples import Sample
from noft.readers.basis import function_kind
from noft.readers.frame import Frame
from noft.readers.labels import atomic_number


@dataclass(frozen=True, eq=False)
class Subject:
    DESCRIBING: ClassVar = ("basis", "charge", "multiplicity", "cartesian")

    title: str
    mol: gto.Mole
    basis: str  # as the user named it
    frame: Frame | None = None  # of a file, for its isotopes and velocities
    files: Sequence[FilePath] = ()  # that were read, and so must not be written
    notes: Sequence[str] = ()
    reference: Any = None  # a mean field
    start: Snapshot | None = None
    journals: Mapping[str, Mapping[str, Sample]] = field(default_factory=dict)
    """The points of the job that it comes from, under the hash of that job's problem."""

    @classmethod
    def of(cls, source: Any) -> "Subject":
        """Take a PySCF molecule, a mean field or a model."""
        if isinstance(source, Subject):
            return source
        mol, reference = molecule_and_reference(source)
        if not mol.natm:
            return cls(mol.basis, mol, mol.basis, files=mol.files)
        mol = mol.copy(deep=False).set(verbose=0, spin=abs(mol.spin))
        return cls("", mol, basis_of(mol), reference=reference)

    @classmethod
    def of_frame(
        cls,
        title: str,
        frame: Frame,
        files: Sequence[str],
        *,
        basis: str = defaults.BASIS,
        charge: int | None = None,
        multiplicity: int | None = None,
        cartesian: bool = False,
    ) -> "Subject":
        """The keywords overrule what the frame states, with a note."""
        charge, multiplicity, notes = _state(frame, charge, multiplicity)
        try:
            mol = build_molecule(
                frame.symbols,
                frame.coordinates,
                basis=basis,
                charge=charge or 0,
                multiplicity=multiplicity,
                cartesian=cartesian,
            )
        except InputError as error:
            raise InputError(" ".join([str(error), *notes])) from None
        bases = basis_by_element(basis, sorted(set(map(element_of, frame.symbols)))).values()
        notes += [*frame.notes, *function_kind(bases, cartesian)[1]]
        return cls(
            title, mol, basis, frame, [*files, *frame.files, *bases], [*dict.fromkeys(notes)]
        )

    @property
    def labels(self) -> list[str]:
        return self.frame.labels if self.frame else symbols_of(self.mol)

    def masses(self, chosen: Mapping[int, float] | None = None) -> Array:
        """Return daltons: those chosen by atom, else the file's or molecule's, else the usual."""
        masses = masses_of(self.mol, self.frame.masses if self.frame else ())
        if self.mol.nucprop:
            masses = own_masses(self.mol)
        if not isinstance(chosen, Mapping | None):
            raise InputError(f"'mass' cannot be {chosen!r}. Give daltons by atom, as {{0: 2.014}}.")
        for atom, mass in (chosen or {}).items():
            Coordinate.of(atom, (1,)).check(self.mol)
            masses[atom] = positive_number("mass", mass)
        return masses


def basis_of(mol: gto.Mole, unnamed: str = "own basis") -> str:
    """Name a molecule's basis."""
    return ", ".join(dict.fromkeys(basis_name(mol, label) or unnamed for label in mol._basis))


def _state(
    frame: Frame, charge: int | None, multiplicity: int | None
) -> tuple[int | None, int | None, list[str]]:
    """Return the charge and multiplicity to use, and notes on where they came from."""
    state, notes = {"charge": charge, "multiplicity": multiplicity}, []
    used: dict[str, list[str]] = {}
    for name, given in state.items():
        stated, source = getattr(frame, name), frame.sources.get(name, "the file")
        if name in frame.doubts:
            if given is None:
                raise InputError(f"The {name} is unclear: {frame.doubts[name]}. Give '{name}'.")
            notes.append(f"The {name} {given} overrules the file, where {frame.doubts[name]}.")
        elif stated is None and given is None and name in frame.hints:
            notes.append(f"Warning: {frame.hints[name]}, but that sets no {name}. Give '{name}'.")
        elif stated is None or given == stated:
            continue
        elif given is not None:
            notes.append(f"The {name} {given} overrules the {stated} that {source} gave.")
        elif name == "multiplicity" and _rules_out(frame, charge):
            notes.append(
                f"The charge {charge} rules out the multiplicity {stated} that {source} gave, so "
                "the lowest possible is used."
            )
        else:
            state[name] = stated
            used.setdefault(source, []).append(f"{name} {stated}")
    told = [f"{text[0].upper()}{text[1:]} gave {' and '.join(used[text])}." for text in used]
    return state["charge"], state["multiplicity"], [*told, *notes]


def _rules_out(frame: Frame, charge: int | None) -> bool:
    """Say if another charge than the frame's leaves electrons that cannot have its spin."""
    if charge is None or frame.charge in (None, charge):
        return False
    electrons = sum(map(atomic_number, frame.symbols)) - charge
    return (electrons + (frame.multiplicity or 0)) % 2 == 0
