"""Barriers from two ends alone, beside published ones, with the gradients that they take.

    python benchmarks/saddles.py [CASE ...] [--basis 6-31g] [--grid 1] [--refine BASIS]

The ends are drawn roughly, from usual bond lengths and angles. `--refine` adds single points in a
second basis, on the default grid. With `--checkpoints FOLDER`, a run takes up the one before.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from common import verdict
from pyscf import gto

import noft
from noft.tasks.combination import KCAL_PER_MOL


class Case(NamedTuple):
    reactant: str
    product: str
    published: float  # kcal/mol, without zero-point energy
    source: str
    apart: tuple[str, ...] = ()  # the molecules that the published barrier starts from


BUTADIENE = """C 0.61 0.40 0; C -0.61 -0.40 0; C 1.85 -0.11 0; C -1.85 0.11 0; H 0.47 1.48 0
    H -0.47 -1.48 0; H 2.73 0.53 0; H 2.02 -1.18 0; H -2.73 -0.53 0; H -2.02 1.18 0"""
ETHYLENE = "C 0.67 0 0; C -0.67 0 0; H 1.24 0.92 0; H 1.24 -0.92 0; H -1.24 0.92 0; H -1.24 -0.92 0"

CASES = {
    "hcn": Case(
        "C 0 0 0; N 0 0 1.16; H 0 0 -1.07",
        "C 0 0 0; N 0 0 1.17; H 0 0 2.17",
        48.14,
        "W4, in GSCDB137",
    ),
    "bergman": Case(
        """C 0.675 0 0; C -0.675 0 0; C 1.47 1.18 0; C -1.47 1.18 0; C 2.18 2.16 0; C -2.18 2.16 0
        H 1.19 -0.96 0; H -1.19 -0.96 0; H 2.79 3.03 0; H -2.79 3.03 0""",
        """C 0.71 0 0; C -0.71 0 0; C 1.34 1.22 0; C -1.34 1.22 0; C 0.71 2.44 0; C -0.71 2.44 0
        H 1.26 -0.94 0; H -1.26 -0.94 0; H 1.26 3.38 0; H -1.26 3.38 0""",
        29.5,
        "CCSD(T)/6-31G(d,p), Kraka and Cremer 1994",
    ),
    "diels-alder": Case(
        """C 0.72 0 0.12; C -0.72 0 -0.12; C 1.53 1.05 -0.09; C -1.53 1.05 0.09; C 0.67 1.2 3.5
        C -0.67 1.2 3.55; H 1.15 -0.94 0.47; H -1.15 -0.94 -0.47; H 2.59 0.99 0.13
        H 1.15 1.99 -0.48; H -2.59 0.99 -0.13; H -1.15 1.99 0.48; H 1.24 0.28 3.5
        H 1.24 2.12 3.46; H -1.24 0.28 3.59; H -1.24 2.12 3.55""",
        """C 0.67 0 0; C -0.67 0 0; C 1.5 1.26 0.04; C -1.5 1.26 -0.04; C 0.67 2.49 0.37
        C -0.67 2.49 -0.37; H 1.2 -0.95 -0.02; H -1.2 -0.95 0.02; H 2.3 1.15 0.78
        H 2.0 1.39 -0.93; H -2.3 1.15 -0.78; H -2.0 1.39 0.93; H 0.49 2.49 1.45
        H 1.23 3.41 0.14; H -0.49 2.49 -1.45; H -1.23 3.41 -0.14""",
        22.44,
        "W3lite-F12, in GMTKN55's BHPERI",
        (BUTADIENE, ETHYLENE),
    ),
}


def molecule(atoms, basis):
    if not isinstance(atoms, str):
        atoms = [(symbol, place) for symbol, *place in atoms]
    return gto.M(atom=atoms, basis=basis, verbose=0)


def run(name, case, basis, method, refine, folder):
    files = {}
    if folder:
        path = folder / "-".join(map(str, (name, basis, *method.values(), "saddle.h5")))
        files = {"checkpoint": path, "restart": path if path.exists() else None}
    found = noft.saddle(*(molecule(end, basis) for end in case[:2]), **method, **files)
    print(f"{name}, {basis}: published {case.published} kcal/mol ({case.source})")
    print(found, flush=True)
    verdict("gradients", found.gradient_count, at_most=399)
    if not found.converged:
        return
    starts = [noft.optimize(molecule(each, basis), **method) for each in case.apart]
    if starts:
        height = KCAL_PER_MOL * (found.energy - sum(each.energy for each in starts))
        print(f"above the separate molecules: {height:.2f} kcal/mol", flush=True)
    if refine:
        top, *ends = (
            noft.energy(molecule(each.geometry, refine), protocol="adaptive").energy
            for each in (found, *(starts or [found.reactant]))
        )
        print(f"single points in {refine}: {KCAL_PER_MOL * (top - sum(ends)):.2f} kcal/mol")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--basis", default="6-31g")
    parser.add_argument("--grid", type=int)
    parser.add_argument("--refine")
    parser.add_argument("--checkpoints", type=Path)
    given = parser.parse_args()
    method = {"protocol": "adaptive", "grid": given.grid}
    for name in given.cases:
        run(name, CASES[name], given.basis, method, given.refine, given.checkpoints)
