"""How low the searches get, how repeatably, and at what cost. Energies are printed in mEh."""

import argparse
import json
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import CASES, b3lyp_seconds, begin, molecule_of, named, timed, verdict
from pyscf import gto
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.transform import Rotation

import noft
from noft.base.options import CHOICES
from noft.base.resources import using_threads
from noft.solver.descent import Descent
from noft.solver.stability import hessian_product
from noft.solver.surface import Surface


def solve(case, search="standard", mol=None):
    mol = mol or molecule_of(case)
    nof = noft.NOF(mol, case["functional"], auxbasis=case["auxbasis"], search=search).run()
    assert nof.converged
    return nof


def label(case):
    return f"{case['name']:<17}{case['functional']:<7}{case['basis']:<8}"


def standard(cases):
    """The default search, against DoNOF, the lowest known energy, and B3LYP's time."""
    rows = []
    for case in cases:
        seconds, nof = timed(solve, case)
        seconds = min(seconds, timed(solve, case)[0])  # B3LYP is given two runs as well
        above = [1e3 * (nof.e_tot - case[key]) for key in ("donof_energy", "lowest_known")]
        rows.append([*above, seconds / b3lyp_seconds(nof.mol)])
        print(
            label(case),
            "above DoNOF {:9.3f}, above lowest {:6.3f}, {:.1f} x B3LYP,".format(*rows[-1]),
            f"{nof.evaluations} evaluations, {seconds:.2f} s",
            flush=True,
        )
    above_donof, above_lowest, cost = np.array(rows).T
    verdict("most above DoNOF", above_donof.max(), at_most=0.1)
    verdict("most above the lowest known", above_lowest.max(), at_most=1)
    verdict("median above the lowest known", np.median(above_lowest), at_most=0.05)
    verdict(f"largest time over B3LYP (median {np.median(cost):.1f})", cost.max(), at_most=4)


def thorough(cases):
    rows = []
    for case in cases:
        (plain, _), (seconds, nof) = timed(solve, case), timed(solve, case, "thorough")
        rows.append([1e3 * (nof.e_tot - case["lowest_known"]), seconds / plain])
        print(
            label(case),
            "above lowest {:6.3f}, {:.1f} x standard,".format(*rows[-1]),
            f"E = {nof.e_tot:.7f} Eh",
            flush=True,
        )
    above, cost = np.array(rows).T
    verdict("share within 0.05 of the lowest known", np.mean(above <= 0.05), at_least=0.9)
    verdict(f"largest time over standard (median {np.median(cost):.1f})", cost.max(), at_most=10)


def seeds(_):
    """The spread over eight seeds, for linear molecules with multiple bonds."""
    for basis, name in product(("cc-pvdz", "cc-pvtz"), ("n2", "co2", "hcn")):
        mol = named(name).build(basis=basis)
        energies = [noft.energy(mol, seed=seed).energy for seed in range(8)]
        verdict(f"{name} in {basis}, most above the lowest", 1e3 * np.ptp(energies), at_most=0.1)


def invariance(cases):
    """Run each case twice as it is, and once turned and with its atoms shuffled."""
    rng, repeats, shifts = np.random.default_rng(0), [], []
    for case in cases:
        atoms = [case["atoms"][k] for k in rng.permutation(len(case["atoms"]))]
        turn = Rotation.random(None, rng)
        moved = case | {"atoms": [[symbol, *turn.apply(position)] for symbol, *position in atoms]}
        first, second, third = (solve(each).e_tot for each in (case, case, moved))
        repeats.append(abs(second - first))
        shifts.append(1e3 * abs(third - first))
        print(label(case), f"moved by {shifts[-1]:.3f}", flush=True)
    verdict("largest change on repeating, Eh", max(repeats), at_most=1e-8)
    verdict("share moved by less than 0.1", np.mean(np.array(shifts) < 0.1), at_least=0.9)


def twisted_ethylene(degrees):
    x, y = 0.9289 * np.sin(np.radians(degrees)), 0.9289 * np.cos(np.radians(degrees))
    return (
        "C 0 0 0.6695; C 0 0 -0.6695; H 0 0.9289 1.2321; H 0 -0.9289 1.2321; "
        f"H {x} {y} -1.2321; H {-x} {-y} -1.2321"
    )


def curves(_):
    """Cold starts, against the lower envelope of a warm sweep from each end."""
    paths = {
        "N2": {f"{r:.1f}": f"N 0 0 0; N 0 0 {r}" for r in np.linspace(0.9, 3.0, 22)},
        "ethylene": {str(angle): twisted_ethylene(angle) for angle in range(0, 91, 10)},
    }
    for name, path in paths.items():
        mols = [gto.M(atom=atom, basis="cc-pvdz", verbose=0) for atom in path.values()]
        cold = np.array([noft.NOF(mol, auxbasis="jkfit").kernel() for mol in mols])
        sweeps = []
        for way in (1, -1):
            scanner = noft.NOF(mols[::way][0], auxbasis="jkfit").as_scanner()
            sweeps.append([scanner(mol) for mol in mols[::way]][::way])
        above = 1e3 * (cold - np.min(sweeps, axis=0))
        print(name, ", ".join(f"{at}: {gap:.2f}" for at, gap in zip(path, above, strict=True)))
        verdict("most above the envelope", above.max(), at_most=1)


def published(path, count):
    """A seeded sample of the DoNOF.jl energies in github.com/felipelewyee/DietGMTKN55-NOF."""
    entries = [
        (species, run) for species in json.loads(path.read_text()) for run in species["results"]
    ]
    above = []
    for index in np.random.default_rng(0).permutation(len(entries))[:count]:
        species, run = entries[index]
        nof = noft.NOF(
            molecule_of(species, "def2-qzvp"),
            run["functional"],
            auxbasis="def2-universal-jkfit",
            weak_per_pair=run["weak_per_pair"],
        ).run()
        above.append(1e3 * (nof.e_tot - run["energy"]) if nof.converged else np.inf)
        print(
            f"{species['name']:<16}{run['functional']:<6}{run['weak_per_pair']:3d} weak:",
            f"{above[-1]:8.3f} above, {nof.evaluations} evaluations",
            flush=True,
        )
    verdict("share at most 0.1 above", np.mean(np.array(above) <= 0.1), at_least=0.95)


def solvers(_):
    """Evaluations of each solver for PNOF5/cc-pVDZ, from the same start."""
    for name in ("h2", "water"):
        case = next(
            case
            for case in CASES
            if case["name"] == name and (name == "h2" or case["functional"] == "pnof5")
        )
        for solver in CHOICES["solver"]:
            nof = noft.NOF(
                named(name), "pnof5", auxbasis="jkfit", search="quick", solver=solver
            ).run()
            print(
                f"{name:<6}{solver:<20}{nof.evaluations:6d} evaluations,",
                f"{1e3 * (nof.e_tot - case['lowest_known']):.4f} above the lowest known",
                "" if nof.converged else "(not converged)",
            )


def newton(_):
    """Evaluations from a residual of 1e-5 to 1e-8, by L-BFGS and by Newton's method."""
    for name in ("water", "n2", "hcl", "ethylene", "formaldehyde"):
        result = noft.NOF(named(name), auxbasis="jkfit").run()._result
        state, counts = result.solution.state, []
        for finish in (partial(lbfgs_finish, memory=result.solution.memory), newton_finish):
            surface = Surface(result.hamiltonian, result.solution.coefficients.functional)
            with using_threads(None):
                counts.append(finish(surface, state) and surface.monitor.evaluations)
        print(f"{name:<13} L-BFGS {counts[0] or 'failed'}, Newton {counts[1] or 'failed'}")


def lbfgs_finish(surface, state, memory):
    return Descent(surface, state, memory).converge(1e-8, 1000)


def newton_finish(surface, state):
    point = surface.evaluate(state)
    while point.residual > 1e-8 and surface.monitor.evaluations < 1000:
        shape, diagonal = (surface.size,) * 2, np.maximum(np.abs(point.curvature), 3e-6)
        hessian = LinearOperator(shape, partial(hessian_product, surface, point), dtype=float)
        scaling = LinearOperator(shape, lambda vector, d=diagonal: vector / d, dtype=float)
        step = cg(hessian, -point.gradient, rtol=0.02, maxiter=50, M=scaling)[0]
        point = surface.evaluate(surface.move(point.state, step / max(1, 5 * np.abs(step).max())))
    return point.residual <= 1e-8


def main():
    parts = standard, thorough, seeds, invariance, curves, solvers, newton
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*parts, "published"])
    parser.add_argument("names", nargs="*", help="molecules of minima.json; by default all")
    parser.add_argument("--file", type=Path, help="for 'published': the table of energies")
    parser.add_argument("--count", type=int, default=40, help="for 'published': the sample's size")
    arguments = parser.parse_args()
    if arguments.part == "published" and not arguments.file:
        parser.error("'published' needs --file")
    begin()
    if arguments.part == "published":
        published(arguments.file, arguments.count)
    else:
        parts[arguments.part](
            [case for case in CASES if case["name"] in (arguments.names or [case["name"]])]
        )


if __name__ == "__main__":
    main()
