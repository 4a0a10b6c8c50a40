"""Large molecules beside B3LYP: time, evaluations and peak memory, each in a process of its own.

python benchmarks/scale.py FILE.xyz... [--search quick standard] [--tolerance T] [--memory SIZE]
python benchmarks/scale.py --cubes 1.0 1.8 3.0
python benchmarks/scale.py FILE.xyz... --seeds COUNT
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import b3lyp, begin, best_blas_setting, named, timed, verdict
from pyscf import df, gto

import noft
from noft.base.resources import parse_memory
from noft.molecule.molecule import build_molecule
from noft.readers.geometry import read_geometry

TARGETS = {"quick": 0.7, "standard": 2.5}
"""The time over B3LYP's, up to 500 functions. Beyond that, a descent may take half of it."""


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def molecule_in(path):
    frame = read_geometry(path)
    return build_molecule(frame.symbols, frame.coordinates, multiplicity=frame.multiplicity)


def hydrogen_cube(spacing):
    atoms = [("H", spacing * np.array(place)) for place in product(range(6), repeat=3)]
    return gto.M(atom=atoms, basis="6-31g", verbose=0)


def auxiliary_basis(mol):
    """cc-pVDZ has no JKFIT set for metals."""
    return "def2-universal-jkfit" if 21 <= mol.atom_charges().max() <= 30 else "cc-pvdz-jkfit"


def by_noft(mol, options):
    begin(quiet=True)
    steps, began = [], time.perf_counter()

    def watch(progress):
        steps.append((time.perf_counter(), progress.evaluations))
        if len(steps) % 10 == 1 and mol.nao > 200:
            print(f"{steps[-1][0] - began:6.0f} s", *progress, file=sys.stderr, flush=True)

    seconds, nof = timed(
        noft.NOF(mol, auxbasis=auxiliary_basis(mol), callback=watch, **options).run
    )
    intervals, counts = np.diff(steps, axis=0).T
    each = np.median(intervals[counts == 1])
    n = np.sort(nof.mo_occ)[::-1]
    full, weak = n[: mol.nelec[1]], n[mol.nelec[0] :]
    print(
        f"    {options['search']}: {seconds:.1f} s, {nof.evaluations} evaluations, "
        f"most of {each:.3g} s, {peak():.2f} GB, {nof.e_tot:.6f} Eh, converged {nof.converged}\n"
        f"    occupations: strong from {full[-1]:.3f}, weak up to {weak[0]:.3f}, "
        f"{np.sum(weak > 0.02)} weak over 0.02, all weak {weak.sum():.2f}",
        flush=True,
    )
    return seconds, each


def by_b3lyp(mol, memory, most_seconds):
    begin(quiet=True)
    megabytes = parse_memory(memory or "8GB") / 1e6
    with best_blas_setting(named("benzene")):
        method = b3lyp(mol).set(max_memory=megabytes)
        method.with_df = df.DF(mol, auxiliary_basis(mol)).set(max_memory=megabytes)
        began, cycles = time.perf_counter(), []

        def watch(cycle):
            cycles.append(cycle["e_tot"])
            if time.perf_counter() > began + most_seconds:
                raise TimeoutError

        with suppress(TimeoutError):
            method.run(callback=watch)
    seconds = time.perf_counter() - began
    print(
        f"    B3LYP: {seconds:.1f} s, {len(cycles)} cycles, {peak():.2f} GB, {cycles[-1]:.6f} Eh, "
        f"converged {method.converged}",
        flush=True,
    )
    return seconds


def count_evaluations(path, seeds):
    mol = molecule_in(path)
    options = {"auxbasis": auxiliary_basis(mol), "search": "quick"}
    counts = [noft.NOF(mol, seed=seed, **options).run().evaluations for seed in range(seeds)]
    print(f"{Path(path).stem}: {counts} evaluations, median {np.median(counts):g}", flush=True)


def alone(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--cubes", nargs="+", type=float, default=[], help="spacings of H216")
    parser.add_argument("--search", nargs="+", default=["quick"])
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--memory")
    parser.add_argument("--checkpoint")
    parser.add_argument("--stop-at", type=float, default=1e-3, help="stop B3LYP below this ratio")
    parser.add_argument("--seeds", type=int, help="only count the evaluations of so many descents")
    options, evaluation = vars(parser.parse_args()), {}
    files, cubes, levels = map(options.pop, ("files", "cubes", "search"))
    stop_at, seeds = options.pop("stop_at"), options.pop("seeds")
    for spacing in cubes:
        print(f"216 hydrogen atoms, {spacing} angstrom apart", flush=True)
        alone(by_noft, hydrogen_cube(spacing), options | {"search": levels[0]})
    for path in files:
        if seeds:
            count_evaluations(path, seeds)
            continue
        mol, times = molecule_in(path), {}
        print(f"{Path(path).stem}, {mol.nao} functions", flush=True)
        for level in levels:
            times[level], each = alone(by_noft, mol, options | {"search": level})
            evaluation.setdefault(mol.nao, each)
        other = alone(by_b3lyp, mol, options["memory"], max(times.values()) / stop_at)
        for level in TARGETS.keys() & times:
            most = 0.5 if level == "quick" and mol.nao > 500 else TARGETS[level]
            verdict(f"{level} over B3LYP", times[level] / other, at_most=most)
    if evaluation and max(evaluation) > 1.5 * min(evaluation):
        power = np.polyfit(*np.log([*evaluation.items()]).T, 1)[0]
        verdict("power of N in a rough evaluation", power, at_most=3.2)


if __name__ == "__main__":
    main()
