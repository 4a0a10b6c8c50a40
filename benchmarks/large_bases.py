"""GNOF with the default search and auxiliary basis, over density-fitted B3LYP, in four bases.

python benchmarks/large_bases.py [BASIS...] [--names NAME...]
"""

import argparse
import json

import numpy as np
from common import HERE, b3lyp_seconds, begin, named, timed, verdict

import noft

RECORDED = json.loads((HERE / "large_bases.json").read_text())["energies"]
TUNED_ON = {"water", "n2_stretched", "formaldehyde", "ozone", "ethylene", "ammonia", "c2"}
TUNED_ON |= {"ch2_triplet", "benzene", "co2", "hcl", "hcn", "n2"}
TARGETS = {"cc-pvtz": (2, 5), "aug-cc-pvtz": (8, 15), "def2-qzvp": (3, 5)}
"""The median and the largest time over B3LYP's."""


def measure(name, basis):
    """Return the time over B3LYP's, and the mEh above the recorded energy."""
    mol = named(name).build(basis=basis)
    seconds, found = timed(noft.energy, mol)
    assert found.converged
    row = seconds / b3lyp_seconds(mol), 1e3 * (found.energy - RECORDED[basis][name])
    print(
        f"{basis:<12}{name:<14}{'tuned on' if name in TUNED_ON else 'held out'}{mol.nao:5d}",
        f"functions {found.evaluations:5d} evaluations {seconds:7.2f} s",
        "{:6.2f} x B3LYP {:7.3f} mEh above".format(*row),
        flush=True,
    )
    return row


def summary(rows):
    cost, above = np.array(rows).T
    spread = f"{np.median(above):.2f} ({above.min():.2f} to {above.max():.2f})"
    return f"{len(rows)} | {np.median(cost):.1f} ({cost.max():.1f}) | {spread} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bases", nargs="*", default=list(RECORDED))
    parser.add_argument("--names", nargs="+", help="by default all that have a recorded energy")
    given = parser.parse_args()
    begin()
    for basis in given.bases:
        rows = {name: measure(name, basis) for name in given.names or RECORDED[basis]}
        print(f"| {basis} | all | {summary([*rows.values()])}")
        if held_out := [row for name, row in rows.items() if name not in TUNED_ON]:
            print(f"| {basis} | held out | {summary(held_out)}")
        cost, above = np.array([*rows.values()]).T
        if basis in TARGETS:
            verdict("median time over B3LYP", np.median(cost), at_most=TARGETS[basis][0])
            verdict("largest time over B3LYP", cost.max(), at_most=TARGETS[basis][1])
        verdict("median above the recorded energy", np.median(above), at_most=0.3)
        verdict("most above the recorded energy", above.max(), at_most=1)


if __name__ == "__main__":
    main()
