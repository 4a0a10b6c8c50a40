"""Merged shells and the thinned long-range set, beside PySCF's plain integrals."""

import numpy as np
import pytest
from helpers import BENT_WATER, molecule
from pyscf import df, scf

from noft.integrals.fitting import attenuated_set, metric_root
from noft.integrals.three_centre import three_centre


@pytest.mark.parametrize("name", ["int3c2e", "int3c2e_ip1", "int3c2e_ipvip1"])
@pytest.mark.parametrize(
    "mol",
    [
        molecule(BENT_WATER, "cc-pvtz"),
        molecule("I 0 0 0; H 0.3 0 1.6; ghost-O 0 4 0", "def2-svp", ecp={"I": "def2-svp"}),
        molecule(BENT_WATER, "6-31g*", cart=True).set(omega=0.3),
    ],
)
def test_the_integrals_are_pyscfs(mol, name):
    auxmol, every = df.make_auxmol(mol, "def2-universal-jkfit"), (0, mol.nbas) * 2
    symmetry = "s2ij" if name == "int3c2e" else "s1"
    plain = df.incore.aux_e2(mol, auxmol, name, symmetry, shls_slice=(*every, 3, 30))
    plain = plain.T if plain.ndim == 2 else plain.transpose(0, 3, 2, 1)
    assert np.allclose(three_centre(mol, auxmol, name)(3, 30), plain, rtol=1e-11, atol=1e-11)


def test_the_thinned_set_gives_the_long_range_exchange_of_the_whole_one():
    mol = molecule(BENT_WATER, "def2-tzvp")
    field, whole = scf.RHF(mol).density_fit("def2-universal-jkfit").run(), "def2-universal-jkfit"
    density, occupied = field.make_rdm1(), field.mo_coeff[:, :5]
    expected = np.vdot(field.get_k(dm=density, omega=0.3), density) / 4

    thinned = attenuated_set(auxmol := df.make_auxmol(mol, whole), 0.3)
    integrals = occupied.T @ df.incore.aux_e2(mol.set(omega=0.3), thinned).T @ occupied
    shares = np.sum(np.tensordot(metric_root(thinned), integrals, 1) ** 2, axis=(1, 2))
    assert thinned.nao < 0.85 * auxmol.nao
    assert shares.sum() == pytest.approx(expected, abs=1e-7)
    leading = len(metric_root(thinned, 1e-5))
    assert leading < 0.7 * len(shares)
    assert shares[:leading].sum() == pytest.approx(expected, abs=5e-5)
