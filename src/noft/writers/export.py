"""Writing a solution for other programs. The name of a file picks its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from noft.base import defaults
from noft.base.checks import listed, positive_number, whole_number
from noft.base.errors import InputError, choose, import_extra, suggestion
from noft.base.files import write_atomically
from noft.base.options import Options, is_nof
from noft.base.resources import using_threads
from noft.calculation import support
from noft.calculation.checkpoint import check_replaceable
from noft.calculation.gcf import check_gcf, format_gcf
from noft.calculation.result import Result
from noft.calculation.setup import build_pairing
from noft.calculation.spin import spin_orbitals
from noft.properties.koopmans import dyson_orbitals
from noft.properties.orbitals import Orbitals, canonical_orbitals
from noft.writers.aim import by_spin, format_wfn, format_wfx
from noft.writers.cube import cube_grid, format_cube
from noft.writers.fchk import format_fchk
from noft.writers.fcidump import format_fcidump
from noft.writers.molden import format_orbitals
from noft.writers.trex import format_trexio

ORBITALS = ("natural", "canonical", "dyson", "transition", "spin", "spin-free")

FORMATS = {
    name: name for name in ("molden", "fchk", "wfn", "wfx", "cube", "fcidump", "trexio", "gcf")
}
FORMATS |= {"mld": "molden", "fch": "fchk", "cub": "cube", "h5": "trexio", "hdf5": "trexio"}

HIGHEST_FUNCTION = {"molden": "g", "wfn": "h", "wfx": "h"}

WRONG_ORBITALS = {
    "canonical": (("wfn", "wfx", "gcf"), "their occupations do not give the density"),
    "dyson": (("fcidump", "trexio", "gcf"), "they are not orthogonal"),
    "spin": (tuple({*FORMATS.values()} - {"molden"}), "they are two sets"),
    "transition": (
        ("fchk", "wfn", "wfx", "fcidump", "trexio", "gcf"),
        "they are of several states",
    ),
}

LARGEST_FCIDUMP = 200
"""Orbitals. The file then has 9 GB."""


def format_of(path: str) -> str:
    ending = (Path(path).suffix[1:] or Path(path).name).lower()
    if ending not in FORMATS:
        raise InputError(
            f"Cannot export to '{path}'.{suggestion(ending, FORMATS)} End its name with "
            f"{', '.join(f'.{name}' for name in dict.fromkeys(FORMATS.values()))}."
        )
    return FORMATS[ending]


def check_functions(mol: gto.Mole, kind: str) -> None:
    highest = HIGHEST_FUNCTION.get(kind, "i")
    if max(map(mol.bas_angular, range(mol.nbas))) > "spdfghi".index(highest):
        raise InputError(f"The format {kind} holds functions up to {highest}. Export .fchk.")


@dataclass(frozen=True)
class Exports:
    export: Any = ()  # one path or several
    orbitals: str = "natural"
    cube_orbitals: Sequence[Any] = ()  # counted from 1; each gets a cube beside the density's
    cube_spacing: float = defaults.CUBE_SPACING
    with_modes: bool = False  # a Molden file is then of use even if it cannot hold the orbitals
    states: int = 0  # the excited states that have transition orbitals

    def __post_init__(self) -> None:
        object.__setattr__(self, "export", list(map(str, listed(self.export))))
        object.__setattr__(self, "orbitals", choose("orbitals", self.orbitals, ORBITALS))
        kinds = [format_of(path) for path in self.export]
        positive_number("cube_spacing", self.cube_spacing)
        numbers = [
            whole_number("cube_orbitals", number, 1)
            for number in np.ravel(self.cube_orbitals).tolist()
        ]
        if self.orbitals == "transition":
            if not self.states:
                raise InputError(
                    "Transition 'orbitals' come from excite with the 'protocol' adaptive. Use "
                    "that, or export natural orbitals."
                )
            numbers = numbers or [*range(1, 2 * self.states + 1)] * ("cube" in kinds)
        object.__setattr__(self, "cube_orbitals", list(dict.fromkeys(numbers)))
        if numbers and "cube" not in kinds:
            raise InputError("Orbitals for a cube were named, but no cube. Export a .cube file.")
        wrong, reason = WRONG_ORBITALS.get(self.orbitals, ((), ""))
        for kind in set(kinds) & set(wrong):
            raise InputError(
                f"The format {kind} cannot hold {self.orbitals} orbitals: {reason}. "
                "Export natural ones, or a .molden file."
            )

    @property
    def files(self) -> list[str]:
        """All that may be written."""
        cubes = [path for path in self.export if format_of(path) == "cube"]
        labels = [*self.cube_orbitals, "spin"]
        return [*self.export, *(_numbered(path, k) for path in cubes for k in labels)]

    def check(self, mol: gto.Mole, options: Options) -> None:
        """Refuse now what a format cannot hold."""
        pairing = build_pairing(mol, options)
        for path in self.files:
            check_replaceable(path)
        if self.orbitals == "dyson":
            support.check(options, "dyson", mol=mol)
        if self.orbitals == "spin" and is_nof(options.functional):
            raise InputError(
                "Only the adaptive protocols have spin 'orbitals'. Export natural ones."
            )
        for kind in map(format_of, self.export):
            support.check(options, kind if kind in ("fcidump", "gcf") else "orbitals", mol=mol)
            if kind == "fcidump":
                if pairing.n_orbitals > LARGEST_FCIDUMP:
                    raise InputError(
                        f"An FCIDUMP file takes up to {LARGEST_FCIDUMP} orbitals. Export .trexio."
                    )
                continue
            if kind != "molden" or not self.with_modes:
                check_functions(mol, kind)
            if kind == "gcf":
                check_gcf(mol, pairing)
            if kind == "cube":
                cube_grid(mol, self.cube_spacing)
            if kind == "trexio":
                import_extra("trexio", "trexio")
                if mol._pseudo:
                    raise InputError(
                        "TREXIO cannot hold GTH pseudopotentials. Export another format."
                    )
        count = pairing.n_active if self.orbitals == "dyson" else pairing.n_orbitals
        if self.orbitals != "transition" and max(self.cube_orbitals, default=0) > count:
            raise InputError(
                f"There are {count} {self.orbitals} orbitals. Name cube orbitals up to that."
            )

    def write(self, result: Result, modes: str = "", transitions: Orbitals | None = None) -> None:
        with using_threads(result.options.threads):
            for path in self.export:
                chosen = transitions if self.orbitals == "transition" else None
                self._write(path, result, chosen or self._chosen(result), modes)

    def _write(self, path: str, result: Result, chosen: Orbitals, modes: str) -> None:
        mol, natural = result.system.mol, self.orbitals in ("natural", "spin-free")
        match kind := format_of(path):
            case "molden":
                sets = _of_each_spin(result) if self._parts_spins(result) else [chosen]
                write_atomically(path, format_orbitals(mol, *sets) + modes)
            case "fchk":
                write_atomically(path, format_fchk(result, chosen, natural))
            case "wfn" | "wfx":
                polarized = natural and result.solution.pairing.high_spin
                orbitals, spins = by_spin(result, chosen) if polarized else (chosen, [])
                formatted = format_wfn if kind == "wfn" else format_wfx
                write_atomically(path, formatted(result, orbitals, spins))
            case "trexio":
                write_atomically(
                    path, format_trexio(result, chosen, "natural" if natural else self.orbitals)
                )
            case "gcf":
                write_atomically(path, format_gcf(result.snapshot, result.solution.multipliers))
            case "fcidump":
                columns, spin = result.system.from_ao(chosen.mo_coeff), result.multiplicity - 1
                write_atomically(
                    path, format_fcidump(result.hamiltonian, columns, mol.nelectron, spin)
                )
            case "cube":
                self._write_cubes(path, result, chosen)

    def _parts_spins(self, result: Result) -> bool:
        """The spin density of a singlet's determinant is no state's, so it must be asked for."""
        is_multiplet = not result.has_rdm2 and result.multiplicity > 1
        return self.orbitals == "spin" or (self.orbitals == "natural" and is_multiplet)

    def _chosen(self, result: Result) -> Orbitals:
        if self.orbitals in ("natural", "spin", "spin-free"):
            return Orbitals(result.mo_coeff, result.mo_occ, result.solution.multipliers.diagonal())
        if self.orbitals == "dyson":
            return dyson_orbitals(result.nof, result.mo_coeff)
        return canonical_orbitals(result.solution, result.mo_coeff)

    def _write_cubes(self, path: str, result: Result, chosen: Orbitals) -> None:
        mol, spacing = result.system.mol, self.cube_spacing
        write_atomically(
            path,
            format_cube(
                mol,
                "Electron density",
                spacing,
                lambda ao: (ao @ result.mo_coeff) ** 2 @ result.mo_occ,
            ),
        )
        if result.is_polarized:
            spins = format_cube(
                mol, "Spin density", spacing, lambda ao: np.vecdot(ao @ result.spin_density, ao)
            )
            write_atomically(_numbered(path, "spin"), spins)
        for number in self.cube_orbitals:
            if number > len(chosen.mo_occ):
                raise InputError(
                    f"Only {len(chosen.mo_occ)} {self.orbitals.title()} orbitals have any "
                    "strength. Name fewer."
                )
            occupation = chosen.mo_occ[number - 1]
            title = f"{self.orbitals.title()} orbital {number}, occupation {occupation:.6f}"
            amplitude = partial(np.dot, b=chosen.mo_coeff[:, number - 1])
            write_atomically(_numbered(path, number), format_cube(mol, title, spacing, amplitude))


def _of_each_spin(result: Result) -> list[Orbitals]:
    basis = result.system.basis
    return [own._replace(mo_coeff=basis @ own.mo_coeff) for own in spin_orbitals(result).values()]


def _numbered(path: str, number: int | str) -> str:
    return str(Path(path).with_stem(f"{Path(path).stem}-{number}"))
