"""Hamiltonians that are given as numbers and not as atoms: Hubbard lattices and FCIDUMP files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
from pyscf import gto

from noft.base.arrays import Array
from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath
from noft.base.limits import check_count
from noft.base.resources import default_memory, format_bytes
from noft.hamiltonian.factorized import Hamiltonian, Locality
from noft.integrals.factors import Square
from noft.molecule.molecule import check_electrons


class Model(gto.Mole):
    """A molecule without atoms, in orthonormal orbitals. One from a checkpoint has no integrals."""

    files: Sequence[FilePath] = ()  # that it was read from
    notes: Sequence[str] = ()

    def __init__(self, name: str, size: int, electrons: int, multiplicity: int | None) -> None:
        super().__init__()
        multiplicity = 1 + electrons % 2 if multiplicity is None else multiplicity
        if electrons < 1:
            raise InputError("No electrons are left. Lower the charge.")
        check_electrons(electrons, 0, whole_number("multiplicity", multiplicity, 1))
        self.verbose, self.basis, self.nao, self._built = 0, name, size, True
        self.spin, self.nelectron = multiplicity - 1, electrons
        self.integrals: Hamiltonian | None = None

    def holding(self, constant: float, core: Array, factors: Array) -> "Model":
        size = len(core)
        # Localising the largest factors is Edmiston and Ruedenberg's criterion.
        locality = Locality(factors[: 3 * size], np.eye(size), np.arange(size))
        uniform = np.eye(size) * self.nelectron / (2 * size)
        bare = Hamiltonian(
            constant=constant, core=core, factors=Square(factors), guess=uniform, locality=locality
        )
        self.integrals = replace(bare, guess=_lower_determinant(bare, self.nelec))
        return self


def _lower_determinant(hamiltonian: Hamiltonian, electrons: tuple[int, int]) -> Array:
    """Fill the first orbitals, as Hartree-Fock's files mean, or the lowest of a uniform field."""
    size, core = hamiltonian.size, hamiltonian.core
    n = ((np.arange(size) < electrons[0]) / 2 + (np.arange(size) < electrons[1]) / 2) ** 0.5

    def fock(orbitals: Array) -> Array:
        coulomb, exchange = hamiltonian.coulomb_exchange(orbitals)
        return core + 2 * coulomb - exchange

    candidates = np.eye(size) * n, np.linalg.eigh(fock(np.sqrt(hamiltonian.guess)))[1] * n
    best = min(
        candidates, key=lambda orbitals: np.vdot(orbitals, (core + fock(orbitals)) @ orbitals)
    )
    return best @ best.T


def check_room(size: int, factors: int) -> None:
    if (needed := 16 * factors * size**2) > default_memory():
        raise InputError(
            f"{size} orbitals need about {format_bytes(needed)}, which is more memory than is "
            "free. Use fewer."
        )


def hubbard(
    shape: int | str | Sequence[int],
    u: float,
    *,
    t: float = 1.0,
    electrons: int | None = None,
    multiplicity: int | None = None,
    periodic: bool = False,
) -> Model:
    """Build a Hubbard chain or square lattice. Its sites are numbered row by row.

    Args:
        shape: The number of sites, as 8, or the two sides, as `(4, 4)` or `"4x4"`.
        u: The repulsion on a site, at least 0, in any unit of energy.
        t: The hopping between neighbours, in the same unit.
        electrons: Their number. By default one for each site.
        multiplicity: 2S+1. By default the lowest possible.
        periodic: Join the opposite ends.

    Returns:
        A model that `energy`, `ionize`, `excite` and `NOF` take in place of a molecule. Its total
        energies are in the unit of `u` and `t`.
    """
    given = shape.lower().split("x") if isinstance(shape, str) else np.ravel(shape).tolist()
    sides = [whole_number("shape", side, 1, ", or two, as 4x4") for side in given]
    if len(sides) not in (1, 2):
        raise InputError("A lattice has one length, for a chain, or two. Give it as 8 or 4x4.")
    for name, value in (("u", u), ("t", t)):
        if not isinstance(value, Real) or not abs(value) < 1e6:
            raise InputError(f"'{name}' cannot be {value!r}. Give a number.")
    if u < 0:
        raise InputError(
            "The functionals fix the signs within a pair for repulsion, and so miss the pairing of "
            "an attractive model. Give a U of at least 0."
        )
    size = math.prod(sides)
    check_count("orbitals", size)
    check_room(size, size)
    sites, core = np.arange(size).reshape(sides), np.zeros((size, size))
    for axis, side in enumerate(sides):
        # In a ring of two sites, the bond that closes it is the one that is already there.
        bonds = range(side if periodic and side > 2 else side - 1)
        here, there = sites.take(bonds, axis), np.roll(sites, -1, axis).take(bonds, axis)
        core[here, there] = core[there, here] = -t
    factors = np.zeros((size,) * 3)
    factors[(np.arange(size),) * 3] = np.sqrt(u)
    ends = "periodic" if periodic else "open"
    name = f"Hubbard {'x'.join(map(str, sides))}, {ends}, t={t:g}, U={u:g}"
    count = size if electrons is None else whole_number("electrons", electrons, 1)
    if count > 2 * size:
        raise InputError(f"{size} sites hold at most {2 * size} electrons. Give fewer.")
    notes = ["Energies are in the units of t and U, wherever Eh is written."]
    return Model(name, size, count, multiplicity).holding(0.0, core, factors).set(notes=notes)
