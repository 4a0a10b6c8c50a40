"""Factors of the repulsion integrals by density fitting."""

import numpy as np
from pyscf import df, gto
from scipy.linalg import lapack

from noft.arrays import Array
from noft.resources import parallel_for

DEPENDENCE = 1e-11
"""A fitting function is dropped when the others leave less than this share of its norm."""

COLUMNS = 512


def metric_root(auxmol: gto.Mole) -> Array:
    """Return W, with ``W.T @ W`` the inverse Coulomb metric of the independent functions."""
    metric = auxmol.intor("int2c2e", hermi=1)
    scale = metric.diagonal() ** -0.5
    factor, pivots, rank, _ = lapack.dpstrf(metric * np.outer(scale, scale), DEPENDENCE, lower=True)
    root = np.zeros((rank, len(metric)))
    root[:, pivots[:rank] - 1] = np.tril(lapack.dtrtri(factor[:rank, :rank], lower=True)[0])
    return root * scale


def fitted_factors(mol: gto.Mole, auxmol: gto.Mole, root: Array) -> Array:
    """Return the factors over atomic orbitals, each a packed lower triangle."""
    integrals = df.incore.aux_e2(mol, auxmol, "int3c2e", aosym="s2ij").T

    def fit(start: int) -> None:
        columns = integrals[:, start : start + COLUMNS]
        columns[: len(root)] = root @ columns

    parallel_for(fit, range(0, integrals.shape[1], COLUMNS))
    return integrals[: len(root)]
