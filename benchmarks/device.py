"""Whole jobs on a GPU, beside the same jobs on all the processor's cores.

python benchmarks/device.py FILE.xyz [JOB ...] [--device cuda]
"""

import argparse

import numpy as np
from common import begin, named, timed

import noft

ADAPTIVE = {"protocol": "adaptive"}

JOBS = {
    "descent": (noft.energy, "cc-pvdz", {"search": "quick", "auxbasis": "jkfit"}),
    "search": (noft.energy, "cc-pvdz", {"auxbasis": "jkfit"}),
    "gradient": (noft.gradient, "def2-tzvp", ADAPTIVE),
    "second-order": (noft.energy, "def2-tzvpp", {"protocol": "adaptive-pt2"}),
    "singlets": (noft.excite, "def2-svpd", ADAPTIVE | {"states": 5}),
    "frequencies": (noft.frequencies, "def2-svp", ADAPTIVE),
}

COMPARED = ("energy", "gradient", "excitation_energies", "frequencies")


def run(job, path, device):
    function, basis, options = JOBS[job]
    return timed(lambda: function(named(path).build(basis=basis), device=device, **options))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    parser.add_argument("--device", default="cuda")
    given = parser.parse_args()
    begin()
    for job in given.jobs:
        run(job, "water", given.device)  # CuPy compiles its kernels on first use
        (there, ours), (here, usual) = (run(job, given.file, x) for x in (given.device, "cpu"))
        assert ours.converged
        assert usual.converged
        differences = (
            f"{name} {np.abs(np.subtract(getattr(ours, name), getattr(usual, name))).max():.1e}"
            for name in COMPARED
            if getattr(ours, name, None) is not None
        )
        print(
            f"{job}: {there:.1f} s over {here:.1f} s is {there / here:.2f}. Differences:",
            ", ".join(differences),
            flush=True,
        )


if __name__ == "__main__":
    main()
