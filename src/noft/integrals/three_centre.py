"""Integrals of two atomic orbitals with a fitting function, and their derivatives, from libcint."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor
from scipy.linalg import block_diag

from noft.base.arrays import Array

FAINT_EXPONENT = 33
"""A product of primitives counts for nothing below e to minus this. Libcint's own limit is 60."""


def three_centre(
    mol: gto.Mole, auxmol: gto.Mole, name: str = "int3c2e"
) -> Callable[[int, int], Array]:
    """Return a function that gives the integrals of a range of fitting shells.

    Plain ones have a packed triangle for each fitting function. Derivatives are indexed by
    component, fitting function, the second atomic orbital and the first.
    """
    shells, numbers = _merged(mol)
    tables = gto.conc_env(mol._atm, shells, numbers, auxmol._atm, auxmol._bas, auxmol._env)
    symmetry, name, count = (
        "s2ij" if name == "int3c2e" else "s1",
        mol._add_suffix(name),
        len(shells),
    )
    prepared = moleintor.make_cintopt(tables[0], tables[1][:count], tables[2], name)

    def integrals(first: int, last: int) -> Array:
        some = 0, count, 0, count, count + first, count + last
        found = moleintor.getints(name, *tables, some, aosym=symmetry, cintopt=prepared)
        return found.T if found.ndim == 2 else found.transpose(0, 3, 2, 1)

    return integrals


def _merged(mol: gto.Mole) -> tuple[Array, Array]:
    """Return libcint's tables, with an atom's shells of one l as one general contraction.

    The functions and their order are the same. Fewer calls save a quarter of the time.
    """
    shells, numbers = [], mol._env.tolist()
    numbers[gto.PTR_EXPCUTOFF] = FAINT_EXPONENT
    for kind, run in groupby(range(mol.nbas), lambda shell: tuple(mol._bas[shell, :2])):
        own = list(run)
        weights = block_diag(*map(mol._libcint_ctr_coeff, own))
        shells.append([*kind, *weights.shape, 0, len(numbers), len(numbers) + len(weights), 0])
        numbers += [*np.concatenate([*map(mol.bas_exp, own)]), *weights.T.flat]
    return np.array(shells, np.int32), np.array(numbers)
