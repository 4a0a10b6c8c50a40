"""From a finished calculation to its active space, and what can be refused beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from pyscf import gto

from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.base.resources import using_threads
from noft.calculation.result import Result
from noft.calculation.setup import goal_of
from noft.correlation.active_space import Chooser, Space
from noft.hamiltonian.system import orbital_count
from noft.molecule.molecule import counted_pairs
from noft.search.search import search
from noft.solver.surface import Surface
from noft.theory.functionals import Functional
from noft.theory.pairing import Pairing

RANKING = "pnof7s"
"""With one weak orbital to a pair. GNOF's occupations hold dynamic correlation, which opens every
pair about as far as a pi bond, and has wells in which a broken bond looks closed."""


def ranking_options(mol: gto.Mole, frozen_pairs: int | str = "core") -> dict[str, Any]:
    """Return the options whose solution is ranked as it is."""
    pairs = min(mol.nelec) - counted_pairs(mol, frozen_pairs)
    fits = orbital_count(mol) - max(mol.nelec) >= pairs
    return {
        "functional": RANKING,
        "weak_per_pair": 1 if fits else None,  # in a minimal basis, for as many pairs as can be
        "frozen_pairs": frozen_pairs,
        "auxbasis": "jkfit",
        "search": "quick",
    }


@dataclass(frozen=True)
class Wish:
    """What the user says of the space."""

    size: tuple[int, int] | None
    atoms: Sequence[int]

    @classmethod
    def of(cls, mol: gto.Mole, size: Any, atoms: Any) -> "Wish":
        named = listed(atoms)
        if not all(isinstance(atom, Integral) and 0 <= int(atom) < mol.natm for atom in named):
            raise InputError(
                f"'atoms' must be numbers of this molecule's atoms, from 1 to {mol.natm}. "
                "In Python, give each number less one."
            )
        return cls(None if size is None else _size(mol, size), sorted(set(map(int, named))))


def _size(mol: gto.Mole, size: Any) -> tuple[int, int]:
    numbers = size.strip("() ").split(",") if isinstance(size, str) else listed(size)
    if len(numbers) != 2:
        raise InputError(f"'size' cannot be {size!r}. Give the electrons and the orbitals, as 6,6.")
    electrons, orbitals = (whole_number("size", number, 1) for number in numbers)
    spin, total = abs(mol.spin), mol.nelectron
    if not spin <= electrons <= total or (total - electrons) % 2:
        raise InputError(
            f"The 'size' cannot have {electrons} electrons. With multiplicity {spin + 1}, give an "
            f"{'odd' if spin % 2 else 'even'} number from {spin or 2} to {total}."
        )
    least, most = (electrons + spin) // 2, orbital_count(mol) - (total - electrons) // 2
    if not least <= orbitals <= most:
        raise InputError(
            f"The 'size' cannot have {orbitals} orbitals. For {electrons} electrons in this basis, "
            f"give from {least} to {most}."
        )
    return electrons, orbitals


def space_of(result: Result, wish: Wish) -> Space:
    """Any other kind of solution is first paired anew, from its own occupied orbitals."""
    system, solution, options = result.system, result.solution, result.options
    notes, converged, evaluations = [], True, 0
    with using_threads(options.threads):
        hamiltonian = system.hamiltonian() if system.integrals == "direct" else result.hamiltonian
        mol, own = system.mol, ranking_options(system.mol)
        pairing = Pairing.divide(
            system.size,
            mol.nelectron,
            result.multiplicity,
            counted_pairs(mol, "core"),
            own["weak_per_pair"],
        )
        if options.functional != RANKING or (
            set(solution.pairing.weak_counts) != {1} and solution.pairing != pairing
        ):
            solution = search(
                Surface(hamiltonian, Functional(RANKING, pairing)),
                "quick",
                goal_of(options),
                seed=options.seed,
                mean_field_orbitals=solution.state.orbitals,
            )
            converged, evaluations = solution.converged, solution.evaluations
            notes.append(
                "The ranking is that of PNOF7s with one weak orbital to a pair, relaxed from this "
                f"{options.functional.upper()} solution."
            )
            notes += ["NOT CONVERGED: that relaxation. Allow more evaluations."] * (not converged)
        space = Chooser(system, hamiltonian, solution, wish.atoms).choose(wish.size)
    return replace(space, notes=notes + space.notes, converged=converged, evaluations=evaluations)
