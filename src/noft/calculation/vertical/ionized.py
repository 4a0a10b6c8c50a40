"""Ions at the molecule's geometry: outer valence holes, 1s holes, and one more electron."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data.nist import HARTREE2EV

from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.calculation.vertical.excited import LEVEL
from noft.calculation.vertical.ground import SHARE, Ground, status_of
from noft.molecule.atomic import atomic_orbitals
from noft.molecule.molecule import symbols_of
from noft.solver.adaptive.configurations import CORE, Move

OUTER = 25 / HARTREE2EV
"""A deeper valence hole mixes with satellites, and is no single determinant."""

CORE_SHIFT = -1.13 / HARTREE2EV
"""The best estimate of a 1s level lies this far from its relaxed energy. It is fitted."""


class Ion(NamedTuple):
    """Energies are in hartree above the molecule."""

    energy: float
    unrelaxed: float  # from the orbital's level
    relaxed: float | None
    strength: float
    multiplicity: int
    irrep: str
    kind: str
    status: str


def valence_ions(ground: Ground, count: int | None = None) -> list[Ion]:
    """Return so many, or all of the outer valence. A multiplet's pairs lose their beta electron."""
    reference = ground.reference
    moves = [
        Move(orbital, None, (int(place < reference.counts[1]),), ())
        for place, orbital in enumerate(reference.orbitals.T[: reference.counts[0]])
    ]
    moves.sort(key=lambda move: _level(ground, move))
    levels = np.array([_level(ground, move) for move in moves])
    # Relaxation can change the order of near levels.
    top = max(OUTER, levels[0] + LEVEL) if count is None else levels[:count][-1] + 0.03
    return sorted(_ions(ground, moves[: np.sum(levels < top)], SHARE))[:count]


def anion(ground: Ground) -> Ion | None:
    """Return the lowest ion with one more electron, if the basis has room for it."""
    reference, spin = ground.reference, int(ground.result.multiplicity > 1)
    space = reference.orbitals[:, reference.spaces[2 - spin]]
    lowest = space @ np.linalg.eigh(space.T @ reference.focks[spin] @ space)[1][:, :1]
    return next(iter(_ions(ground, [Move(None, own, (), (spin,)) for own in lowest.T], 1)), None)


def core_ions(ground: Ground, atoms: Sequence[int]) -> list[Ion]:
    """Return the 1s hole of each atom. Equivalent atoms share one calculation."""
    reference, system = ground.reference, ground.result.system
    full = reference.orbitals[:, : reference.counts[1]]
    levels = np.einsum("pi,pi->i", full, reference.focks[1] @ full)
    images = ground.operations.group.images
    firsts = [atom if ground.result.breaks_symmetry else images[:, atom].min() for atom in atoms]
    moves = {}
    for atom in dict.fromkeys(firsts):
        shares = atomic_orbitals(system.mol, atom)["1s"] @ system.basis @ full
        own = levels[np.abs(shares).argmax()]
        shares *= np.abs(levels - own) < min(-CORE, -own) / 4
        moves[atom] = Move(full @ shares / np.linalg.norm(shares), None, (1,), ())
    found = dict(zip(moves, _ions(ground, [*moves.values()], 1, is_local=True), strict=True))
    return [
        ion._replace(energy=ion.energy + CORE_SHIFT) if ion.status == "relaxed" else ion
        for ion in map(found.__getitem__, firsts)
    ]


def core_atoms(mol: gto.Mole, wanted: Any) -> list[int]:
    """Return the atoms that elements and places name. In text, atoms count from 1."""
    symbols, atoms = symbols_of(mol), []
    if isinstance(wanted, str):
        words = [word.strip() for word in wanted.split(",")]
        wanted = [int(word) - 1 if word.isdecimal() and len(word) < 9 else word for word in words]
    for each in listed(wanted):
        if isinstance(each, str):
            own = [atom for atom, symbol in enumerate(symbols) if symbol.lower() == each.lower()]
        else:
            own = [each] * (0 <= whole_number("core", each, -1) < mol.natm)
        if not own:
            raise InputError(
                f"'core' names {'an atom' if not isinstance(each, str) else repr(each)}, which the "
                f"molecule lacks. Give some of its elements or of its {mol.natm} atoms."
            )
        atoms += own
    for atom in atoms:
        if mol.atom_nelec_core(atom) or mol.atom_charge(atom) < 3:
            raise InputError(
                f"Atom {atom + 1} ({symbols[atom]}) has no 1s core here. Name another in 'core', "
                "or use an all-electron basis."
            )
    return sorted({int(atom) for atom in atoms})


def _level(ground: Ground, move: Move) -> float:
    """Return a move's energy by Koopmans's theorem."""
    own, (spin,) = move.particle if move.hole is None else move.hole, move.leaving + move.entering
    level = np.dot(own, ground.reference.focks[spin] @ own)  # type: ignore[arg-type]
    return float(level if move.hole is None else -level) + ground.lost(move)[0]


def _ions(ground: Ground, moves: list[Move], share: float, *, is_local: bool = False) -> list[Ion]:
    """The members of a degenerate set take the energy of the first."""
    reference, levels = ground.reference, [_level(ground, move) for move in moves]
    spins = [*map(reference.moved, moves)]
    irreps = [ground.operations.irrep([1], [each]) for each in spins]
    firsts = [*range(len(moves))]
    for k in range(1, 0 if is_local else len(moves)):
        same = irreps[k] == irreps[k - 1] and abs(levels[k] - levels[k - 1]) < LEVEL
        firsts[k] = firsts[k - 1] if same and k - firsts[k - 1] < irreps[k].dimension else k
    chosen, ions = [*dict.fromkeys(firsts)], []
    ends = dict(zip(chosen, ground.relaxed([moves[k] for k in chosen]), strict=True))
    for k in firsts:
        move, end, (lost, opening) = moves[k], ends[k], ground.lost(moves[k])
        # An added electron may find a better orbital than the one that it started in.
        status = "relaxed" if move.hole is None and end.converged else status_of([move], [end])
        relaxed = end.energy + lost if status == "relaxed" else None
        rest = (1 - share) * (1 - opening)
        energy = levels[k] if relaxed is None else relaxed + rest * (levels[k] - relaxed)
        energy += 0 if is_local or relaxed is None else ground.localization(move)
        multiplicity = abs(spins[k][0].shape[1] - spins[k][1].shape[1]) + 1
        kind = "" if move.hole is None else ground.describer.occupied(move.hole)
        named = irreps[k].name, kind, status
        ions.append(Ion(energy, levels[k], relaxed, end.strength, multiplicity, *named))
    return ions
