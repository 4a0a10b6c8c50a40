"""The peak memory of a job whose factors are four times what it is allowed.

python benchmarks/memory.py [FILE.xyz]
"""

import sys

from common import HERE, verdict
from scale import alone, by_noft, molecule_in

from noft.hamiltonian.system import System

if __name__ == "__main__":
    path = sys.argv[1] if sys.argv[1:] else HERE.parent / "examples" / "naphthalene.xyz"
    plan = System(molecule_in(path), "ri", "cc-pvdz-jkfit").plan
    allowed = plan.factors * plan.size**2  # a quarter of the packed factors
    options = {"search": "quick", "tolerance": 1e-4, "memory": f"{allowed / 1e6}MB"}
    seconds, evaluations, _, peak, before, energy, _ = alone(by_noft, path, options)
    print(f"allowed {allowed / 1e6:.0f} MB; peak {1e3 * peak:.0f} MB, {1e3 * before:.0f} before")
    print(f"{seconds:.1f} s, {evaluations} evaluations, {energy:.6f} Eh")
    verdict(
        "peak beyond the interpreter's, over the allowance",
        1e9 * (peak - before) / allowed,
        at_most=1,
    )
