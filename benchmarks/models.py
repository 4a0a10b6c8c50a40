"""PNOF7 and GNOF beside published energies of Hubbard lattices and hydrogen chains.

python benchmarks/models.py

The lattices' are exact, from github.com/varbench/varbench at 390a21e (Apache-2.0). The chains' are
from github.com/simonsfoundation/hydrogen-benchmark-PRX at b99a183 (CC BY 4.0).
"""

from pyscf import gto

import noft

LATTICES = [  # periodic: shape, electrons, U, energy
    ((14,), 8, 1, -12.762823),
    ((14,), 8, 10, -9.945094),
    ((4, 4), 8, 4, -17.534898),
    ((4, 4), 8, 8, -16.460627),
    ((4, 4), 10, 4, -19.580938),
    ((4, 4), 10, 8, -17.510367),
]
CHAINS = [  # open: atoms, spacing in bohr, basis, method, energy
    (10, 1.8, "sto-6g", "FCI", -5.42438538),
    (10, 3.6, "sto-6g", "FCI", -4.81870081),
    (10, 1.8, "cc-pvdz", "DMRG", -5.6141),
    (10, 3.6, "cc-pvdz", "DMRG", -5.1238),
    (50, 1.8, "sto-6g", "DMRG", -27.03864),
    (50, 3.6, "sto-6g", "DMRG", -24.10276),
]


def row(labels, model, sites, reference):
    cells = [*labels, f"{reference / sites:.5f}"]
    for functional in ("pnof7", "gnof"):
        nof = noft.NOF(model, functional).run()
        cells.append(f"{1e3 * (nof.e_tot - reference) / sites:+.1f}" + "?" * (not nof.converged))
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    for shape, electrons, u, energy in LATTICES:
        model = noft.hubbard(shape, u, electrons=electrons, periodic=True)
        row(["x".join(map(str, shape)), electrons, u], model, model.nao, energy)
    for atoms, spacing, basis, method, energy in CHAINS:
        chain = [("H", (0, 0, k * spacing)) for k in range(atoms)]
        mol = gto.M(atom=chain, unit="bohr", basis=basis, verbose=0)
        row([f"H{atoms}", basis, spacing, method], mol, atoms, energy)
