"""Whole jobs by `adaptive`, beside PySCF's density-fitted B3LYP doing the same.

python benchmarks/jobs.py [JOB ...] [--geometries FOLDER]

OMP_NUM_THREADS sets the threads of both. B3LYP has the better of two settings for its BLAS. The
folder has caffeine.xyz, FeP_triplet_3Eg.xyz and FeP_quintet_5A1g.xyz, which are not shipped.
"""

import argparse
from pathlib import Path

import numpy as np
from common import HERE, b3lyp, begin, best_blas_setting, named, timed, verdict
from pyscf import dft, gto
from pyscf.geomopt.geometric_solver import optimize
from scipy.linalg import eigh

import noft

CUPRATE = "Cu 0 0 0; Cl 2.26 0 0; Cl -2.26 0 0; Cl 0 2.26 0; Cl 0 -2.26 0"
DIMER = (
    "Cu 0 0 1.95; Cu 0 0 -1.95; F 0 0 0; F 1.6 0 2.85; F -1.6 0 2.85; F 1.6 0 -2.85; F -1.6 0 -2.85"
)
TRIPLE, DOUBLE = {"basis": "def2-tzvp"}, {"basis": "def2-svp"}

JOBS = {
    "furan-gradient": (noft.gradient, "furan.xyz", TRIPLE, 0.5),
    "naphthalene-gradient": (noft.gradient, "naphthalene.xyz", TRIPLE, 0.8),
    "acrolein-frequencies": (noft.frequencies, "acrolein.xyz", DOUBLE, 0.7),
    "benzene-frequencies": (noft.frequencies, "benzene.xyz", DOUBLE, 0.7),
    "caffeine-optimisation": (noft.optimize, "caffeine.xyz", DOUBLE, 0.6),
    "cuprate-energy": (noft.energy, CUPRATE, DOUBLE | {"charge": -2, "spin": 1}, 2),
    "dimer-singlet": (noft.energy, DIMER, DOUBLE | {"charge": -1}, 2),
    "dimer-triplet": (noft.energy, DIMER, DOUBLE | {"charge": -1, "spin": 2}, 2),
    "porphyrin-triplet": (noft.energy, "FeP_triplet_3Eg.xyz", DOUBLE | {"spin": 2}, 2),
    "porphyrin-quintet": (noft.energy, "FeP_quintet_5A1g.xyz", DOUBLE | {"spin": 4}, 2),
}

MEGABYTES = 12_000
"""PySCF's default would send the larger jobs' integrals to disk."""


def molecule(job, folder):
    """Return None if the geometry is neither an example nor in the folder."""
    _, atoms, settings, _ = JOBS[job]
    if atoms.endswith(".xyz"):
        paths = HERE.parent / "examples" / atoms, folder / atoms
        atoms = next((str(path) for path in paths if path.exists()), None)
    return atoms and gto.M(atom=atoms, verbose=0, max_memory=MEGABYTES, **settings)


def same_state(mol, found):
    """Run B3LYP from the atoms' density, which is given the spin density of noft's state.

    The porphyrin diverges from there. It starts from noft's whole density, which favours B3LYP.
    """
    up, down = (
        found.result.system.basis @ each
        for each in found.result.solution.point.determinant.unrestricted.occupied
    )
    spin, field = up @ up.T - down @ down.T, dft.UKS(mol, xc="b3lyp").density_fit()
    half = up @ up.T - spin / 2 if "Fe" in mol.elements else field.get_init_guess().mean(axis=0)
    field.kernel(np.array([half + spin / 2, half - spin / 2]))
    overlap, count, own = field.get_ovlp(), max(mol.spin, 1), np.subtract(*field.make_rdm1())
    ours, theirs = (eigh(each, overlap, type=2)[1][:, -count:] for each in (spin, own))
    return (
        f"; {found.evaluations} evaluations, {field.cycles} cycles, converged {field.converged}, "
        f"open shells alike to {np.sum((ours.T @ overlap @ theirs) ** 2) / count:.2f}"
    )


def optimised(mol, found):
    steps = []
    optimize(b3lyp(mol), callback=steps.append)
    return f"; {len(found.steps)} geometries over {len(steps)}"


THEIRS = {
    noft.energy: same_state,
    noft.gradient: lambda mol, _: b3lyp(mol).run().nuc_grad_method().kernel(),
    noft.frequencies: lambda mol, _: b3lyp(mol).run().Hessian().kernel(),
    noft.optimize: optimised,
}


def measure(job, mol):
    function, *_, target = JOBS[job]
    ours, found = timed(lambda: function(mol, protocol="adaptive"))
    assert found.converged
    with best_blas_setting(mol if mol.nao < 240 else named("benzene").build(**TRIPLE)):
        theirs, note = timed(THEIRS[function], mol, found)
    note = note if isinstance(note, str) else ""
    verdict(f"{job}, {ours:.1f} s over {theirs:.1f} s{note}", ours / theirs, at_most=target)


def differences():
    """Set acrolein's analytic frequencies beside those from differences of the gradient."""
    analytic = noft.frequencies(named("acrolein").build(**DOUBLE), protocol="adaptive")
    other = noft.frequencies(analytic, displacement=0.005)
    verdict("cm-1", np.abs(analytic.frequencies - other.frequencies).max(), at_most=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[*JOBS, "differences"])
    parser.add_argument("--geometries", type=Path, default=Path())
    given = parser.parse_args()
    begin()
    noft.gradient(named("water"), protocol="adaptive")
    for job in given.jobs:
        if job == "differences":
            differences()
        elif (mol := molecule(job, given.geometries)) is None:
            print(f"{job} is left out: give --geometries, with {JOBS[job][1]}")
        else:
            measure(job, mol)


if __name__ == "__main__":
    main()
