"""Scalar relativity: PySCF's spin-free, one-electron X2C takes the core Hamiltonian's place."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
from pyscf import gto, qmmm, scf
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from noft.base.errors import InputError
from noft.hamiltonian.mean_field import detached, has_x2c, replaced
from noft.molecule.basis import lowest_level, spelt_s

HEAVY = 37
"""Rubidium, from which the common bases come with a relativistic core potential."""

LIGHT, MISFIT = 10, 0.015
"""Up to neon the contraction hardly matters. Beyond it, the wrong one costs this many hartree."""


def check_x2c(mol: gto.Mole, mean_field: Any) -> None:
    if mol.has_ecp():
        raise InputError(
            "X2C cannot be combined with a core potential, which has its own share of relativity. "
            "Leave out 'relativity', or use an all-electron basis such as x2c-svpall or ano-rcc."
        )
    if not has_x2c(mean_field) and _has_own_core(mean_field):
        raise InputError(
            "The mean field's get_hcore was replaced, and X2C would replace it again. "
            "Leave out 'relativity'."
        )


def one_electron_terms(mean_field: Any, mol: gto.Mole, relativity: str | None) -> Any:
    """Return a mean field at the geometry of `mol`, with X2C if that is asked for."""
    own = detached(mean_field, mol)
    if not relativity or has_x2c(own):
        return own
    if isinstance(own, qmmm.itrf.QMMMSCF):  # X2C on top of point charges would hide them
        return qmmm.itrf.qmmm_for_scf(own.undo_qmmm().x2c(), own.mm_mol)
    return own.x2c()


def x2c_memory(mol: gto.Mole) -> int:
    """Return the bytes of PySCF's derivatives, which it takes over the uncontracted basis."""
    return 1100 * int(mol.decontract_basis(aggregate=True)[0].nao) ** 2


def nonrelativistic_notes(mol: gto.Mole, mean_field: Any) -> list[str]:
    bare = [atom for atom in np.flatnonzero(mol.atom_charges()) if not mol.atom_nelec_core(atom)]
    heavy = sorted({mol.atom_pure_symbol(atom) for atom in bare if mol.atom_charge(atom) >= HEAVY})
    if not heavy or has_x2c(mean_field) or _has_own_core(mean_field):
        return []
    return [
        f"Warning: relativity matters for {', '.join(heavy)}, and is left out. Give 'relativity' "
        "x2c with a basis made for it, or use a basis with a core potential, such as def2-svp."
    ]


def contraction_notes(mol: gto.Mole, relativity: str | None, mean_field: Any) -> list[str]:
    """Warn of a basis that was contracted for another treatment of relativity than this one."""
    x2c = bool(relativity) or has_x2c(mean_field)
    if not x2c and _has_own_core(mean_field):
        return []
    misfits = set()
    for label, atom in {mol.atom_symbol(k): k for k in np.flatnonzero(mol.atom_charges())}.items():
        element = mol.atom_pure_symbol(atom)
        if mol.atom_charge(atom) > LIGHT and not mol.atom_nelec_core(atom):
            shells = mol._basis.get(label) or mol._basis.get(element) or []
            if (1 if x2c else -1) * _leaning(element, spelt_s(shells)) > MISFIT:
                misfits.add(element)
    if not misfits:
        return []
    advice = (
        "without relativity, so X2C misses much of its effect. Use one such as cc-pvdz-dk or "
        "x2c-tzvpall, or uncontract it with unc-."
        if x2c
        else "for relativity, which is left out, so energies and their differences are off. Give "
        "'relativity' x2c, or use another basis."
    )
    return [f"Warning: the basis of {', '.join(sorted(misfits))} was contracted {advice}"]


@lru_cache(maxsize=256)
def _leaning(element: str, spelt_shells: str) -> float:
    """Return what contracting these s shells costs a 1s electron with X2C, less its cost without.

    It is positive for a nonrelativistic set, whatever its name, and zero for an uncontracted one.
    """
    if not (shells := json.loads(spelt_shells)):
        return 0.0
    shifts = []
    for basis in (shells, gto.uncontract(shells)):
        atom = gto.M(atom=element, basis={element: basis}, spin=None, verbose=0)
        cores = SpinFreeX2CHelper(atom).get_hcore(), scf.hf.get_hcore(atom)
        with_x2c, without = (lowest_level(atom, core) for core in cores)
        shifts.append(with_x2c - without)
    return float(shifts[0] - shifts[1])


def _has_own_core(mean_field: Any) -> bool:
    return mean_field is not None and bool(replaced(mean_field, ("get_hcore",)))
