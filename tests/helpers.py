"""Molecules and small tools that several test files share."""

import json
from pathlib import Path

import numpy as np
from pyscf import gto

from noft.hamiltonian.system import System
from noft.solver.surface import State, Surface
from noft.theory.functionals import Functional
from noft.theory.pairing import Pairing

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
BENT_WATER = "O 0.02 0.01 0.12; H 0.1 0.80 -0.47; H -0.05 -0.73 -0.44"
METHYLENE = "C 0.02 0 0.1; H 0.1 1.0 -0.3; H 0 -0.95 -0.35"
MINIMA = json.loads((ROOT / "benchmarks" / "minima.json").read_text())["cases"]


def molecule(atom, basis="cc-pvdz", **keywords):
    return gto.M(atom=atom, basis=basis, verbose=0, **keywords)


def molecule_of(case):
    atoms = [(symbol, position) for symbol, *position in case["atoms"]]
    return molecule(atoms, case["basis"], charge=case["charge"], spin=case["multiplicity"] - 1)


def known_case(name, functional="gnof"):
    return next(c for c in MINIMA if (c["name"], c["functional"]) == (name, functional))


def surface_of(mol, functional="gnof", integrals="exact", **pairing):
    system = System(mol, integrals, "jkfit")
    divided = Pairing.divide(system.size, mol.nelectron, mol.spin + 1, **pairing)
    return Surface(system.hamiltonian(), Functional(functional, divided)), system


def random_state(surface, rng):
    size = surface.pairing.n_orbitals
    orbitals = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return State(orbitals, rng.uniform(0.02, 0.2, surface.pairing.n_weak))


def write_xyz(path, atom, comment=""):
    rows = [row.strip() for row in atom.split(";")]
    path.write_text("\n".join([str(len(rows)), comment, *rows, ""]))
    return str(path)
