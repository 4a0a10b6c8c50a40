"""Electric moments."""

import numpy as np
from pyscf import gto

from noft.arrays import Array


def dipole(mol: gto.Mole, orbitals: Array, occupations: Array) -> Array:
    """Return the dipole about the origin of the coordinates, in atomic units."""
    with mol.with_common_origin((0, 0, 0)):
        position = mol.intor_symmetric("int1e_r")
    electrons = np.tensordot(position, (orbitals * occupations) @ orbitals.T, 2)
    return mol.atom_charges() @ mol.atom_coords() - electrons
