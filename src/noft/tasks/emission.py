"""What the minimum of an excited state tells: absorption, emission, and the origin of both."""

from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV, HARTREE2WAVENUMBER

from noft.calculation.result import Result
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import Route
from noft.nuclei.vibrations import NOISE, curvature, vibrations
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import geometry_entry


def vertical_entries(explorer: JournaledExplorer, first: Sample, last: Result) -> dict[str, Any]:
    """Return the absorption at the start, and the emission at the end."""
    start = first.snapshot and first.snapshot.placed
    start = start or explorer.derived(first, "placing", lambda result: result.placing)
    emission = last.method.emission(last)
    return {"absorption_energy": start.get("surface_energy"), "emission_energy": emission}


def origin_entries(
    explorers: list[JournaledExplorer], excited: Sample, ground: Route, *, frequencies: bool
) -> dict[str, Any]:
    """Return the energy between the two minima. The ground state's explorer comes first."""
    job, ends = explorers[0].job, (ground.end, excited)
    job.tally(*(f"Ground state: {note}" for note in ground.notes))
    if not ground.converged:
        job.tally("NOT CONVERGED: the ground state's optimisation.", converged=False)
        return {}
    adiabatic = HARTREE2EV * (excited.energy - ground.end.energy)
    minimum = {
        "energy": ground.end.energy,
        "geometry": geometry_entry(job.mol, ends[0].coordinates),
    }
    if not frequencies:
        return {"adiabatic_energy": adiabatic, "ground_minimum": minimum}
    lower, upper = map(_frequencies, explorers, ends, ("ground", "excited"))
    change = (upper[upper > 0].sum() - lower[lower > 0].sum()) / (2 * HARTREE2WAVENUMBER)
    return {
        "adiabatic_energy": adiabatic,
        "zero_zero_energy": adiabatic + HARTREE2EV * change,
        "frequencies": upper,
        "ground_minimum": minimum | {"frequencies": lower},
    }


def _frequencies(explorer: JournaledExplorer, minimum: Sample, name: str) -> Any:
    explorer.job.watcher.announce(f"the frequencies of the {name} state", keep=True)
    found = curvature(explorer, minimum)
    wavenumbers = vibrations(
        minimum.coordinates, explorer.job.subject.masses(None), found
    ).frequencies
    if not found.converged:
        explorer.job.tally(f"NOT CONVERGED: the {name} state's frequencies.", converged=False)
    elif np.any(wavenumbers < -NOISE):
        explorer.job.tally(
            f"Warning: the {name} state has imaginary frequencies, which the 0-0 energy leaves out."
        )
    return wavenumbers
