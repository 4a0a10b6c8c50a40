"""The error of the fitted GNOF energy of water, in mEh, with every solution converged."""

import tempfile
from pathlib import Path

from common import named, verdict

import noft

if __name__ == "__main__":
    errors = []
    for basis in ("6-31g", "cc-pvdz", "cc-pvtz", "def2-qzvp"):
        mol = named("water").build(basis=basis)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "water.h5"
            auto = noft.NOF(mol, search="quick", checkpoint=path).kernel()
            exact = noft.NOF(mol, search="quick", restart=path, integrals="exact").kernel()
            jkfit = noft.NOF(mol, search="quick", restart=path, auxbasis="jkfit").kernel()
        errors.append(1e3 * (auto - exact))
        print(f"{basis:<10} auto {errors[-1]:7.3f}  jkfit {1e3 * (jkfit - exact):7.3f}", flush=True)
    verdict("largest error of auto", max(map(abs, errors)), at_most=0.1)
