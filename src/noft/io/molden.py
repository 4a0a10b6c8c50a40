"""Orbitals and normal modes in Molden's format."""

import io
from collections.abc import Sequence

from pyscf import gto
from pyscf.tools import molden

from noft.arrays import Array
from noft.errors import InputError
from noft.nuclei.vibrations import Vibrations
from noft.properties.orbitals import Orbitals


def check_molden(mol: gto.Mole) -> None:
    if max(map(mol.bas_angular, range(mol.nbas))) > 4:
        raise InputError("Molden's format holds functions up to g. Use a smaller basis.")


def format_orbitals(mol: gto.Mole, orbitals: Orbitals) -> str:
    """PySCF's own writer rounds occupations to five decimals, which loses electrons."""
    text = io.StringIO()
    molden.header(mol, text)
    norms = mol.intor_symmetric("int1e_ovlp").diagonal()[:, None] ** 0.5 if mol.cart else 1
    coefficients = (norms * orbitals.mo_coeff)[molden.order_ao_index(mol)]
    text.write("[MO]\n")
    for column, occupation, energy in zip(coefficients.T, *orbitals[1:], strict=True):
        text.write(f" Sym= A\n Ene= {energy:.10f}\n Spin= Alpha\n Occup= {occupation:.12f}\n")
        text.writelines(f"{row:5d} {value:22.14e}\n" for row, value in enumerate(column, start=1))
    return text.getvalue()


def format_modes(symbols: Sequence[str], coordinates: Array, found: Vibrations) -> str:
    """`coordinates` are in bohr."""

    def triple(vector: Array) -> str:
        return " ".join(f"{value:14.8f}" for value in vector)

    atoms = list(zip(symbols, coordinates, strict=True))
    lines = ["[Molden Format]", "[Atoms] AU"]
    lines += [
        f"{s:<2} {k:4d} {gto.charge(s):3d} {triple(at)}" for k, (s, at) in enumerate(atoms, 1)
    ]
    lines += ["[FREQ]", *(f"{frequency:12.4f}" for frequency in found.frequencies)]
    lines += ["[FR-COORD]", *(f"{symbol:<2} {triple(at)}" for symbol, at in atoms)]
    lines.append("[FR-NORM-COORD]")
    for number, mode in enumerate(found.modes, start=1):
        lines += [f"vibration {number}", *map(triple, mode)]
    lines += ["[INT]", *(f"{intensity:12.4f}" for intensity in found.intensities)]
    return "\n".join(lines) + "\n"
