"""N(4S) + H2 -> NH + H with GNOF/cc-pVDZ: the barrier, and the two orbitals that change.

python examples/n_h2.py barrier
python examples/n_h2.py orbitals PREFIX PICTURE    (after `noft collide --snapshots PREFIX`)
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from pyscf import gto
from pyscf.data.nist import HARTREE2EV
from pyscf.tools import molden
from scipy.optimize import minimize_scalar, root

import noft


def in_line(nitrogen, bond):
    """N, H and H on the z axis, with these two distances in angstrom."""
    atoms = [("N", (0, 0, 0)), ("H", (0, 0, nitrogen)), ("H", (0, 0, nitrogen + bond))]
    return gto.M(atom=atoms, basis="cc-pvdz", spin=3, verbose=0)


def barrier():
    # The reactants are one calculation too, so that they have the pairs of the saddle.
    apart = noft.NOF(in_line(15, 0.76), search="thorough").as_scanner()
    reactants = minimize_scalar(lambda bond: apart(in_line(15, bond)), (0.74, 0.78), tol=1e-4)
    forces = noft.NOF(in_line(1.2, 1.0), search="thorough").Gradients().as_scanner()
    saddle = root(
        lambda lengths: forces(in_line(*lengths))[1][::2, 2],
        (1.2, 1.0),
        tol=1e-5,
        options={"eps": 1e-6},
    )
    height = noft.NOF(in_line(*saddle.x), search="thorough").kernel() - reactants.fun
    print(f"saddle: N-H {saddle.x[0]:.3f}, H-H {saddle.x[1]:.3f} angstrom")
    print(f"barrier: {HARTREE2EV * height:.3f} eV")


def orbitals(prefix, picture, count=5):
    paths = sorted(Path(prefix).parent.glob(f"{Path(prefix).name}-*.molden"))
    frames = [molden.load(path) for path in paths]
    # The orbitals that change are those whose centres move most against the nitrogen atom.
    centres = [
        np.einsum("xmn,mp,np->px", mol.intor("int1e_r"), mo_coeff, mo_coeff) - mol.atom_coord(0)
        for mol, _, mo_coeff, *_ in (frames[0], frames[-1])
    ]
    moves = np.abs(np.subtract(*np.linalg.norm(centres, axis=2))) * (frames[0][3] > 0.5)
    shortest = np.argmin([gto.inter_distance(mol)[0, 1:].sum() for mol, *_ in frames])
    shown = np.clip(shortest + 4 * np.arange(count) - 6, 0, len(frames) - 1)

    figure, ticks = Figure((2 * count, 3.6), layout="constrained"), np.mgrid[-3:7:90j, -4:4:70j]
    for column, index in zip(figure.subplots(2, count).T, shown, strict=True):
        mol, _, mo_coeff, mo_occ, *_ = frames[index]
        arms = mol.atom_coords() - mol.atom_coord(0)
        plane, triangle = np.linalg.qr(np.transpose([arms[1] + arms[2], arms[1] - arms[2]]))
        plane *= np.sign(triangle.diagonal())
        values = mol.eval_gto("GTOval", mol.atom_coord(0) + ticks.reshape(2, -1).T @ plane.T)
        for axes, orbital in zip(column, np.sort(np.argsort(moves)[-2:]), strict=True):
            field = (values @ mo_coeff[:, orbital]).reshape(ticks[0].shape)
            axes.contourf(*ticks, field, np.linspace(-0.33, 0.33, 12), cmap="RdBu", extend="both")
            for symbol, place in zip(mol.elements, arms @ plane, strict=True):
                badge = {"boxstyle": "circle,pad=0.1", "facecolor": "white", "linewidth": 0.4}
                axes.text(
                    *place, symbol, ha="center", va="center", fontsize=7, bbox=badge, clip_on=True
                )
            axes.set_title(f"step {int(paths[index].stem[-6:])}: {mo_occ[orbital]:.3f}", fontsize=9)
            axes.set(aspect="equal", xticks=[], yticks=[])
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    {"barrier": barrier, "orbitals": orbitals}[sys.argv[1]](*sys.argv[2:])
