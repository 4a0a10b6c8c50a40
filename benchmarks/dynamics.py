"""Water's dynamics at constant energy: drift, evaluations, and the time of a step beside B3LYP's.

python benchmarks/dynamics.py
"""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, at_best_blas_setting, b3lyp, begin, named, timed, verdict
from pyscf import md

from noft.cli import main

STEPS, DT, B3LYP_STEPS = 1000, 0.25, 20


def b3lyp_step():
    mol = named("water")
    velocities = md.distributions.MaxwellBoltzmannVelocity(mol, T=300, rng=np.random.default_rng(0))
    run = md.NVE(
        b3lyp(mol), dt=DT * 41.341, steps=B3LYP_STEPS, veloc=velocities, stdout=io.StringIO()
    )
    return timed(run.run)[0] / B3LYP_STEPS


if __name__ == "__main__":
    begin()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        options = f"--temperature 300 --dt {DT} --steps {STEPS}".split()
        files = ["--json", f"{folder}/md.json", "--trajectory", f"{folder}/md.xyz"]
        seconds, _ = timed(
            main, ["md", str(HERE.parent / "examples" / "water.xyz"), *options, *files]
        )
        record = json.loads(Path(files[1]).read_text())
    total, other = 1e3 * np.array(record["total_energies"]), at_best_blas_setting(b3lyp_step)
    print(f"a step, with its share of the searches: {seconds / STEPS:.3f} s; B3LYP {other:.3f} s")
    print(f"events: {record['events']}")
    verdict(
        "largest change of the total energy in mEh", np.abs(total - total[0]).max(), at_most=0.05
    )
    verdict("median evaluations in a step", np.median(record["step_evaluations"]), at_most=12)
    verdict("a step over B3LYP's", seconds / STEPS / other, at_most=0.5)
