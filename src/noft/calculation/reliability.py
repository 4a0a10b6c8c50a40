"""How multireference a solution is, and where the benchmarks show its method to be unreliable.

The thresholds are in docs/start/choosing.md, and the errors in docs/validation/accuracy.md.
"""

from bisect import bisect
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto
from scipy.sparse.csgraph import connected_components

from noft.base.arrays import Array
from noft.base.options import Options
from noft.hamiltonian.factorized import Hamiltonian
from noft.hamiltonian.system import System
from noft.molecule.atomic import NOBLE_GASES
from noft.molecule.fragments import BONDED, stretches
from noft.molecule.molecule import by_atom
from noft.search.undercut import open_shell_gain
from noft.solver.solution import Solution

LEVELS = ("single-reference", "mildly multireference", "strongly multireference", "broken bond")
THRESHOLDS = OPEN, _, _ = 0.1, 0.2, 0.8

UNDERCUT = 5e-4
"""Hartree. Minima of one state differ by less."""

INTERMEDIATE = 5e-3
"""Hartree. The spin polarisation of a radical has less direct exchange."""

GAP_ERRORS = {
    "adaptive": ((3.2, 6.4), (7.9, 14.1)),
    "balanced": ((3.5, 10.5), (13.3, 30.0)),
    "gnof": ((11.5, 30.9), (17.5, 42.4)),
}
"""The mean and the largest error in kcal/mol, of spin gaps and of the bonds of 3d metals."""

FITTED = {"H", "B", "C", "N", "O", "F", "Si", "S", "Cl", "Ar"}


def _openings(solution: Solution) -> Array:
    """Return the electrons in each pair's weak orbitals: 0 if it is closed, and 1 if broken."""
    return 2 * (1 - solution.occupations[solution.pairing.strong])


def multireference(solution: Solution) -> dict[str, Any]:
    """The most open pair decides, so a large molecule is judged like a small one."""
    index = float(_openings(solution).max(initial=0))
    pairs = int(np.sum(_openings(solution) >= OPEN))
    return {"index": index, "level": LEVELS[bisect(THRESHOLDS, index)], "open_pairs": pairs}


def doubts(system: System, solution: Solution, options: Options, broken: bool) -> Iterator[str]:
    """`broken` says whether the density breaks the molecule's symmetry."""
    mol, levels = system.mol, {bisect(THRESHOLDS, each) for each in _openings(solution)}
    if not options.protocol:
        if mol.natm and options.functional == "gnof" and not options.correction and levels - {0, 1}:
            yield (
                "For multireference molecules, GNOF's energy differences are often off by over "
                "10 kcal/mol. The 'protocol' adaptive is nearer."
            )
        return
    atoms = np.flatnonzero(mol.atom_charges()).tolist()
    elements = {mol.atom_pure_symbol(atom) for atom in atoms}
    metals = {each for each in elements if _block(gto.charge(each)) == "d"}
    if not all(_is_triple_zeta(mol, atom) for atom in atoms):
        yield (
            "Warning: below polarised triple zeta, the protocol's errors are several times larger. "
            "Use def2-tzvp."
        )
    if options.is_adaptive:
        yield from _adaptive_doubts(system, solution, metals)
        if metals and options.search == "quick" and not options.singles:
            yield (
                "Warning: a quick search can end tens of kcal/mol above a metal's lowest state. "
                "Leave out 'search'."
            )
        return
    if 2 in levels:
        yield "Warning: a pair is half broken. The protocol is then often off by 5 to 20 kcal/mol."
    if metals:
        yield (
            f"Warning: the protocol is poor for transition metals ({', '.join(sorted(metals))}). "
            "Bond energies are off by up to 30 kcal/mol, and the state may be the wrong one."
        )
    if unseen := elements - metals - FITTED:
        yield f"The protocol was fitted without {', '.join(sorted(unseen))}."
    if broken and mol.spin and len(atoms) > 1:
        yield (
            "Warning: unless this state is degenerate, its broken symmetry is an artefact of the "
            "pairs. In O2 that makes the protocol's bond far too short and stiff."
        )
    if options.search != "quick":
        yield (
            "Warning: the protocol's accuracy is that of its own search. The lower minima of a "
            "wider one gave worse energies, so leave out 'search'."
        )


def gap_errors(mol: gto.Mole, options: Options) -> tuple[float, float, str]:
    """Return the mean and the largest error to expect of a spin gap, and what they are those of."""
    has_metal = any(_block(gto.charge(mol.atom_pure_symbol(a))) == "d" for a in range(mol.natm))
    subject = "bond energies of metals" if has_metal else "spin gaps"
    if options.protocol:
        subject = f"The protocol's {subject}"
    elif options.functional == "gnof" and not options.correction:
        subject = f"GNOF's {subject}"
    else:
        subject = f"This method's error was not measured, but GNOF's {subject}"
    return *GAP_ERRORS[options.protocol or "gnof"][has_metal], subject


def undercut_notes(hamiltonian: Hamiltonian, solution: Solution) -> Iterator[str]:
    """The starts of `balanced` are part of its definition, so a lower state is only reported."""
    if (gain := open_shell_gain(hamiltonian, solution)) > UNDERCUT:
        yield (
            f"Warning: an open-shell state of this multiplicity lies {1e3 * gain:.1f} mEh lower in "
            "NOF energy, and the protocol's starts miss it. So this is likely the wrong state. "
            "Give 'search' standard to find the lower one."
        )


def _adaptive_doubts(system: System, solution: Solution, metals: set[str]) -> Iterator[str]:
    mol, openings = system.mol, _openings(solution)
    if np.sum((openings >= OPEN) & (openings < THRESHOLDS[-1])) > 1:
        yield (
            "Warning: several pairs are partly open. If they share atoms, as in a stretched "
            "multiple bond, the protocol is often off by 5 to 20 kcal/mol."
        )
    if mol.spin and solution.parts["direct_exchange"] > INTERMEDIATE:
        yield (
            "Warning: opposite spins lie on one atom in a state that is no singlet, as in "
            "stretched O2. The energy may be 10 to 40 kcal/mol too high."
        )
    if metals:
        yield (
            f"Warning: for transition metals ({', '.join(sorted(metals))}), the protocol's bond "
            "energies are off by up to 15 kcal/mol."
        )
    if mol.spin and mol.charge and _shares_an_electron(system, solution):
        yield (
            "Warning: an unpaired electron is shared across more than a bond's length, as in "
            "stretched He2+. Self-interaction may make the energy tens of kcal/mol too low."
        )


def _shares_an_electron(system: System, solution: Solution) -> bool:
    """Say whether some part of an ion holds a fraction of its singly occupied orbitals."""
    mol, singles = system.mol, solution.state.orbitals[:, solution.pairing.singles]
    on_atoms = by_atom(mol, np.sum((system.loewdin @ singles) ** 2, axis=1))
    shares = np.bincount(connected_components(stretches(mol) < BONDED)[1], on_atoms)
    return bool(np.abs(shares - shares.round()).max() > 0.25)


def _block(number: int) -> str:
    """Return s, p, or d for all that lies between them in the periodic table."""
    period = bisect(NOBLE_GASES, number - 1)
    before, end = (0, *NOBLE_GASES, 118)[period : period + 2]
    return "s" if number - before <= 2 else "p" if end - number < 6 else "d"


def _is_triple_zeta(mol: gto.Mole, atom: int) -> bool:
    replaced, shells = mol.atom_nelec_core(atom), mol.atom_shell_ids(atom)
    number = mol.atom_charge(atom) + replaced
    occupied = 1 + bisect(NOBLE_GASES, number - 1) - bisect(NOBLE_GASES, replaced)
    spare = sum(mol.bas_nctr(shell) for shell in shells if not mol.bas_angular(shell)) - occupied
    return spare >= 2 and (_block(number) != "p" or max(map(mol.bas_angular, shells)) >= 3)
