"""From a file or ASE's atoms, and the keywords that describe the molecule, to a `Subject`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from noft.base import defaults
from noft.base.checks import listed
from noft.base.errors import InputError
from noft.base.protocols import default_basis
from noft.hamiltonian.fcidump import is_fcidump, read_fcidump
from noft.molecule.molecule import symbols_of
from noft.readers.equation import is_electron
from noft.readers.frame import STATE, Frame
from noft.readers.geometry import read_frames, read_geometry
from noft.readers.through_ase import frame_of_atoms
from noft.tasks.stored import stored_job
from noft.tasks.subject import Subject, basis_of


def is_readable(source: Any) -> bool:
    """Say whether this is a file's name or ASE's `Atoms`, which need a basis."""
    return isinstance(source, str | os.PathLike) or hasattr(source, "get_chemical_symbols")


def read_in(job: str, sources: list[Any], flags: dict[str, Any]) -> list[Any]:
    """Return a task's molecules. If any has to be read, the keywords for that leave `flags`."""
    if job == "reaction":
        return [_terms_in(sources[0], flags)]
    if not any(map(is_readable, sources)):
        return sources
    if job == "saddle":
        return ends_in(sources, flags)
    if job == "many_body":
        return [cluster_in(sources[0], flags)]
    return [molecule_in(sources[0], flags, several=job == "scan")]


def _described(flags: dict[str, Any]) -> dict[str, Any]:
    described = {name: flags.pop(name, None) for name in Subject.DESCRIBING}
    if not isinstance(described["basis"], str | os.PathLike | None):
        raise InputError("'basis' is a name or a file, as cc-pvdz,O=aug-cc-pvdz. Give that text.")
    for name in STATE:
        if isinstance(given := described[name], bool) or not isinstance(given, Integral | None):
            raise InputError(f"'{name}' cannot be {given!r}. Give a whole number.")
    basis = described["basis"]
    return described | {
        "basis": basis and os.fspath(basis),
        "cartesian": bool(described["cartesian"]),
    }


def _frames(source: Any, *, several: bool = False) -> tuple[str, list[str], list[Frame]]:
    """Return a title, the file that was read if any, and its geometries."""
    if not isinstance(source, str | os.PathLike):
        return source.get_chemical_formula(), [], [frame_of_atoms(source, "the Atoms")]
    file = os.fspath(source)
    return os.path.basename(file), [file], read_frames(file) if several else [read_geometry(file)]


def _terms_in(terms: Any, flags: dict[str, Any]) -> Any:
    """Each file states its own charge and multiplicity."""

    def is_file(term: Any) -> bool:
        is_couple = isinstance(term, Sequence) and len(term) == 2
        return is_couple and is_readable(term[1]) and not is_electron(term[1])

    if not any(map(is_file, terms := listed(terms))):
        return terms
    shared = {name: flags.pop(name, None) for name in ("basis", "cartesian")}
    shared["protocol"] = flags.get("protocol")  # which has a default basis
    return [
        (term[0], species_in(term[1], dict(shared))) if is_file(term) else term for term in terms
    ]


def species_in(source: Any, flags: dict[str, Any]) -> Any:
    """As `molecule_in`, for one of several. Its title and its errors have the file's whole name."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    try:
        subject = molecule_in(source, flags)
    except InputError as error:
        raise InputError(f"{name}: " * (name not in str(error)) + str(error)) from None
    return replace(subject, title=name) if name and isinstance(subject, Subject) else subject


def molecule_in(file: Any, flags: dict[str, Any], *, several: bool = False) -> Any:
    """Take the flags that describe the molecule out of `flags`. Later frames follow the first."""
    described = _described(flags)
    if isinstance(file, str | os.PathLike) and is_fcidump(file):
        usual = {"basis": defaults.BASIS, "cartesian": False, "auxbasis": "auto"}
        for name in (
            name for name in usual if (flags | described).get(name) not in (None, usual[name])
        ):
            raise InputError(f"An FCIDUMP file brings its own integrals. Leave out '{name}'.")
        charge, multiplicity = described["charge"] or 0, described["multiplicity"]
        return read_fcidump(file, charge=charge, multiplicity=multiplicity)
    title, files, (first, *later) = _frames(file, several=several)
    subject = _subject(title, first, files, described, flags)
    return _with_later_frames(subject, later, described) if later else subject


def _subject(
    title: str, frame: Frame, files: list[str], described: dict[str, Any], flags: dict[str, Any]
) -> Subject:
    """With --as-stored, the frame gives only the positions."""
    if not flags.get("as_stored"):
        if described["basis"] is None:
            described = described | {"basis": default_basis(flags.get("protocol"))}
        return Subject.of_frame(title, frame, files, **described)
    for name, value in described.items():
        if value not in (None, defaults.BASIS) and value is not False:
            raise InputError(f"'as_stored' takes '{name}' from the checkpoint. Leave out one.")
    stored = stored_job(flags.get("restart")).mol
    for name in (name for name in STATE if getattr(frame, name) is not None):
        if getattr(frame, name) != {"charge": stored.charge, "multiplicity": stored.spin + 1}[name]:
            raise InputError(f"The file states another {name} than the checkpoint. Use another.")
    if list(frame.symbols) != symbols_of(stored):
        raise InputError("The checkpoint has other atoms than the file. Leave out 'as_stored'.")
    mol = stored.set_geom_(frame.coordinates, unit="angstrom", inplace=False)
    return Subject(title, mol, basis_of(mol, "stored basis"), frame, files, frame.notes)


def _with_later_frames(first: Subject, frames: list[Frame], flags: dict[str, Any]) -> list[Any]:
    """A flag settles the state of every frame. What none settles, the scan compares."""
    notes = [*first.notes, *(note for frame in frames for note in frame.notes)]
    for name in STATE:
        given = flags[name]
        if given is None:
            for number, frame in enumerate(frames, start=2):
                if doubt := frame.doubts.get(name):
                    raise InputError(f"Frame {number} is unclear: {doubt}. Give '{name}'.")
            continue
        if any(getattr(frame, name) not in (None, given) for frame in frames):
            notes.append(f"The {name} {given} holds for every frame, whatever each states.")
        unstated: dict[str, Any] = {name: None}
        frames = [replace(frame, **unstated) for frame in frames]
    return [replace(first, notes=[*dict.fromkeys(notes)]), *frames]


def ends_in(sources: list[Any], flags: dict[str, Any]) -> list[Subject]:
    """A charge or a multiplicity that one file states holds for the other, if that states none."""
    if not all(map(is_readable, sources)):
        raise InputError("One end is a molecule, and the other has no basis. Give both alike.")
    described, ends, read = _described(flags), [], list(map(_frames, sources))
    title = " to ".join(name for name, *_ in read)
    for (name, files, (frame,)), (*_, (other,)) in zip(read, read[::-1], strict=True):
        is_alike = sorted(frame.symbols) == sorted(other.symbols)  # or the task has more to say
        lacking = (key for key in STATE if is_alike and getattr(frame, key) is None)
        frame = frame.stating("the other end", **{key: getattr(other, key) for key in lacking})
        try:
            ends.append(_subject(title, frame, files, described, flags))
        except InputError as error:
            raise InputError(f"{files[0] if files else name}: {error}") from None
    return ends


def cluster_in(file: Any, flags: dict[str, Any]) -> Any:
    """The fragments' charges and multiplicities give the cluster's, unless a flag does."""
    if flags.get("charge") is None and (charges := flags.get("fragment_charges")):
        flags["charge"] = sum(charges)
    if flags.get("multiplicity") is None and (own := flags.get("fragment_multiplicities")):
        flags["multiplicity"] = 1 + sum(own) - len(own)
    return molecule_in(file, flags)
