"""The peak memory of jobs that are allowed a quarter of what their packed factors take.

python benchmarks/memory.py [FILE.xyz] [--jobs NAME...]
"""

import argparse
import io
from contextlib import redirect_stderr, redirect_stdout

import psutil
from common import HERE, timed, verdict
from scale import alone, molecule_in, peak

from noft.cli import main
from noft.hamiltonian.system import System

EXAMPLES = HERE.parent / "examples"
JOBS = {
    "descent": "energy --search quick",
    "search": "energy --search standard",
    "gradient": "gradient --search quick",
    "ionize": "ionize --search quick",
    "nof-mp2": "energy --search quick --functional pnof7s --correction nof-mp2",
}


def measure(job, path, allowed):
    """Return the seconds, and the bytes held before and at the peak. Water loads the code."""
    command, *options = f"{JOBS[job]} --auxbasis jkfit --tolerance 1e-4".split()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        main([command, str(EXAMPLES / "water.xyz"), *options])
        before = psutil.Process().memory_info().rss
        seconds, status = timed(main, [command, path, *options, "--memory", f"{allowed / 1e6}MB"])
    assert status == 0, errors.getvalue()
    return seconds, before, 1.024e9 * peak()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=str(EXAMPLES / "naphthalene.xyz"))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    arguments = parser.parse_args()
    plan = System(molecule_in(arguments.file), "ri", "jkfit").plan
    allowed = plan.factors * plan.size**2
    for job in arguments.jobs:
        seconds, before, after = alone(measure, job, arguments.file, allowed)
        print(
            f"{job}: {seconds:.0f} s; allowed {allowed / 1e6:.0f} MB; "
            f"peak {(after - before) / 1e6:.0f} MB above the interpreter's {before / 1e6:.0f}"
        )
        verdict("that over the allowance", (after - before) / allowed, at_most=1)
