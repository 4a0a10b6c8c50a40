"""`noft.frequencies`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noft.base import defaults
from noft.base.arrays import Array
from noft.calculation.symmetry import has_symmetry
from noft.molecule.molecule import symbols_of
from noft.nuclei import vibrations as harmonic
from noft.nuclei.conditions import Conditions
from noft.nuclei.samples import Sample
from noft.nuclei.thermochemistry import thermochemistry
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import Findings
from noft.tasks.job import Draft, Job, task
from noft.tasks.value import Entry
from noft.writers.molden import format_modes


class Frequencies(Findings):
    """Its own entries are None if the electrons did not converge."""

    @property
    def _shown(self) -> tuple[str, ...]:  # type: ignore[override]
        doubts = ", reliable_modes" * (not all(self.reliable_modes or ()))
        modes = f"frequencies / cm-1, intensities / km/mol{doubts}"
        return "hessian_method", modes, "thermochemistry / Eh and K"

    gradient: Array | None = None
    hessian: Array | None = None
    hessian_method: str | None = None
    displacement: float | None = None
    masses: Array | None = None
    frequencies: Array | None = None
    intensities: Array | None = None
    modes: Array | None = None
    static_polarizability: Array | None = None
    thermochemistry: Entry | None = None
    reliable_modes: list[bool] | None = None


@task
def frequencies(
    mol: Any,
    *,
    displacement: float | None = None,
    mass: Mapping[int, float] | None = None,
    temperature: float | str = defaults.TEMPERATURE,
    pressure: float | str | None = None,
    concentration: float | str | None = None,
    quasi_harmonic: bool = False,
    symmetry_number: int | None = None,
    **options: Any,
) -> Frequencies:
    """Compute harmonic frequencies, IR intensities and thermochemistry.

    Args:
        mol: The optimised geometry. Give the value of `optimize`, to keep to that solution.
        displacement: Take finite differences with this step in bohr. By default the Hessian is
            analytic where it can be.
        mass: Atoms with their masses in daltons, as `{0: 17.99916}`.
        temperature: In kelvin, or a text with a unit, as `"25C"`.
        pressure: The standard state, in pascal or as a text such as `"1bar"`. By default 1 atm.
        concentration: The standard state of a solution in place of that pressure, in mol/L.
        quasi_harmonic: Give modes below about 100 cm-1 the entropy of free rotors.
        symmetry_number: For rotation. By default it is found from the geometry and masses.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `frequencies` in cm-1 (ascending, imaginary ones negative), the
        `intensities` in km/mol, the `modes`, the `hessian` in hartree/bohr^2 and the
        `thermochemistry` in hartree and kelvin. These are None if the electrons did not converge.
    """
    conditions = Conditions.of(
        temperature, pressure, symmetry_number, concentration, quasi_harmonic
    )
    harmonic.check_displacement(displacement)
    job = Job(mol, options, with_modes=True, does=["frequencies"])
    harmonic.check_real_atoms(job.mol)
    job.system.check_differentiable()
    masses = job.subject.masses(mass)
    with job:
        explorer = JournaledExplorer(job)
        centre = explorer.begin()
        draft = frequencies_of(explorer, centre, masses, conditions, displacement)
        return job.finish(explorer.conclude(centre), draft)


def frequencies_of(
    explorer: JournaledExplorer,
    centre: Sample,
    masses: Array,
    conditions: Conditions,
    displacement: float | None = None,
    *,
    is_saddle: bool = False,
    is_alone: bool = True,
) -> Draft[Frequencies]:
    """A saddle's imaginary mode needs no note, nor the standard state if it cancels anyway."""
    job = explorer.job
    if not centre.converged:
        job.tally("NOT CONVERGED, so no frequencies were computed. Allow more evaluations.")
        return Frequencies
    found = harmonic.curvature(explorer, centre, displacement)
    modes = harmonic.vibrations(centre.coordinates, masses, found)
    energy = explorer.corrected(centre).energy
    thermal = thermochemistry(
        energy, centre.coordinates, masses, modes.frequencies, job.mol.spin + 1, conditions
    )
    job.modes = format_modes(symbols_of(job.mol), centre.coordinates, modes)
    centre = replace(centre, gradient=job.kept(centre.gradient))
    job.tally(*_warnings(centre, found, modes), converged=found.converged)
    job.tally(*_soft_modes(modes.frequencies[int(is_saddle) :], conditions))
    job.tally(*conditions.notes(solvated=job.options.solvent is not None and is_alone))
    return partial(
        Frequencies,
        gradient=centre.gradient,
        hessian=found.hessian,
        hessian_method=found.method,
        displacement=found.displacement,
        masses=masses,
        static_polarizability=found.polarizability,
        thermochemistry=Entry(thermal.entry(conditions)),
        reliable_modes=_reliable(job, centre, modes.modes),
        **vars(modes),
    )


def _reliable(job: Job, centre: Sample, modes: Array) -> list[bool] | None:
    """A solution without the group has images of equal energy, which part along such modes."""
    if (group := job.symmetry) is None or centre.snapshot is None:
        return None
    if has_symmetry(centre.snapshot, group, job.options):
        return [True] * len(modes)
    reliable = [bool(np.linalg.norm(group.symmetric_part(mode)) > 0.99) for mode in modes]
    if not all(reliable):
        job.tally(
            f"Warning: {reliable.count(False)} of the {len(modes)} modes break {group.name}, which "
            "the solution lacks. Their frequencies and intensities are unreliable, and so is their "
            "share of the thermochemistry."
        )
    return reliable


def _warnings(
    centre: Sample, found: harmonic.Curvature, modes: harmonic.Vibrations
) -> Iterator[str]:
    yield from found.notes
    if centre.force > harmonic.STATIONARY:
        yield (
            f"Warning: the geometry is not stationary; the largest force is {centre.force:.1e} "
            "hartree/bohr. Optimise it, and go on from that job's solution."
        )
    elif count := harmonic.unsettled_modes(modes, found.hessian, np.asarray(centre.gradient)):
        yield (
            f"Warning: the geometry is not at the minimum of {count} of its soft modes, so the "
            "free energy is unreliable. Optimise it with 'tight'."
        )
    if found.jumps:
        yield (
            f"Warning: the solution changed at {found.jumps} displaced points, so the "
            "frequencies are unreliable. Try a smaller displacement or a thorough search."
        )
    if not found.converged:
        yield "NOT CONVERGED: some displaced points did not converge. Allow more evaluations."


def _soft_modes(wavenumbers: Array, conditions: Conditions) -> Iterator[str]:
    noise = harmonic.NOISE

    def spelt(chosen: Array) -> str:
        values = (f"{abs(each):.0f}{'i' * int(each < 0)}" for each in wavenumbers[chosen])
        return f"{', '.join(values)} cm-1"

    if (imaginary := wavenumbers < -noise).any():
        yield f"Imaginary frequencies, which the thermochemistry leaves out: {spelt(imaginary)}."
    if (doubtful := (wavenumbers >= -noise) & (wavenumbers < 0)).any():
        yield (
            f"Warning: imaginary frequencies below {noise} cm-1 may be noise, and count as real in "
            f"the thermochemistry: {spelt(doubtful)}. Optimise with 'tight', or on a finer 'grid'."
        )
    if (soft := np.abs(wavenumbers) <= noise).any() and not conditions.quasi_harmonic:
        yield (
            f"Warning: modes below {noise} cm-1 make the harmonic entropy and the free energy "
            f"unreliable: {spelt(soft)}. Compare those of 'quasi_harmonic'."
        )
