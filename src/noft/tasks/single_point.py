"""`noft.energy` and `noft.analyze`."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import listed
from noft.base.errors import ConvergenceError
from noft.base.options import Options
from noft.calculation import observables, spin
from noft.calculation.result import Result
from noft.properties import atoms
from noft.properties import positivity as conditions
from noft.properties.moments import multipoles
from noft.properties.orbitals import canonical_orbitals, m_diagnostic
from noft.properties.polarizability import AXES, Fields
from noft.tasks.findings import Findings
from noft.tasks.job import Draft, Job, task
from noft.tasks.value import Entry


class Energy(Findings):
    _shown = ("energy_parts / Eh", "minima / Eh")


class Analysis(Findings):
    _shown = (
        "m_diagnostic",
        "dipole / au",
        "mulliken_charges, loewdin_charges",
        "rings",
        "frontier_orbitals",
        "polarizability / au",
        "positivity",
    )

    canonical_energies: Array
    canonical_occupations: Array
    m_diagnostic: float
    multipole_origin: Array
    dipole: Array
    quadrupole: Array
    octupole: Array
    mulliken_populations: Array
    mulliken_charges: Array
    loewdin_populations: Array
    loewdin_charges: Array
    delocalization_indices: Array | None = None
    rings: list[Entry] | None = None
    polarizability: Entry | None = None
    bond_orders: Array | None = None
    frontier_orbitals: list[Entry] | None = None
    positivity: Entry | None = None
    representability: Entry | None = None


@task
def energy(mol: Any, **options: Any) -> Energy:
    """Find the lowest energy, with its natural orbitals and occupations.

    Args:
        mol: A PySCF molecule or mean field, a model, or the value of an earlier function to go on
            from. Or a file's name or ASE's `Atoms`, with the keywords `basis`, `charge`,
            `multiplicity` and `cartesian`.
        **options: The command's flags with underscores, as `functional="pnof7"` or
            `weak_per_pair=1`, and `callback` and `executor`. Atoms are counted from 0.

    Returns:
        The total `energy` in hartree, the `occupations` from 0 to 2 and their orbitals `mo_coeff`.
        With a correction or a protocol, `corrected_energy` is the one to use. A job that does not
        converge still returns, so check `converged` and read the `notes`.

    Raises:
        InputError: The input was refused. The message names the cause and the fix.
    """
    with Job(mol, options, does=["energy"]) as job:
        result = job.solve()
        if job.options.is_perturbative:
            result = job.keep(observables.for_properties(result))
            add_correction(job, result, job.options)
        return job.finish(result, Energy)


def add_correction(job: Job, result: Result, options: Options) -> None:
    job.watcher.announce(f"computing {options.correction}")
    job.corrections[str(options.correction)] = observables.correction_parts(result, options)


@task
def analyze(
    mol: Any,
    *,
    ring: Sequence[Any] = (),
    polarizability: bool = False,
    positivity: bool = False,
    axes: str = AXES,
    field_step: float = defaults.FIELD_STEP,
    field_points: int = defaults.FIELD_POINTS,
    **options: Any,
) -> Analysis:
    """Compute moments, charges, bond indices and, from finite fields, polarisabilities.

    Args:
        mol: The molecule, as for `energy`.
        ring: The atoms of a ring in order, counted from 0, or several such rings.
        polarizability: Compute the polarisability and both hyperpolarisabilities too.
        positivity: Test the 2RDM by the D, Q and G conditions.
        axes: The directions of the fields for the polarisabilities.
        field_step: The weakest field, in atomic units.
        field_points: How often it is doubled.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `dipole`, `quadrupole`, `octupole`, `mulliken_charges`,
        `loewdin_charges`, `delocalization_indices`, `m_diagnostic`, the aromaticity indices of the
        `rings` and any `polarizability`. All are in atomic units. `positivity` has the lowest
        eigenvalue of each matrix, and `representability` their spectra, the error of the
        sum rule and the `spin_square`. The adaptive protocols give `bond_orders`,
        `frontier_orbitals` in eV, `spin_populations`, `d_shells` and the `irrep`.
    """
    fields, rings = Fields(axes, field_step, field_points), listed(ring)
    does = ["analyze", *["polarizability"] * bool(polarizability), *["rdm2"] * bool(positivity)]
    job = Job(mol, options, does=does)
    rings = [rings] if rings and isinstance(rings[0], Integral) else rings
    for each in rings:
        atoms.check_ring(each, job.mol)
    with job:
        result = job.keep(observables.for_properties(job.solve()))
        if result.method.corrects_surface:
            name = job.options.corrected_by
            job.tally(f"These properties are those of the NOF solution, without {name}.")
        overlaps, indices = observables.overlaps(result), None
        if result.has_rdm2:
            indices = atoms.delocalization_indices(overlaps, result.nof.coefficients)
        else:
            job.tally("Delocalisation indices need a 2RDM, which this protocol lacks.")
        draft = partial(
            analysis(job, result, fields if polarizability else None),
            delocalization_indices=indices,
            rings=[
                {"atoms": list(each), **atoms.aromaticity(overlaps, result.mo_occ, each)._asdict()}
                for each in rings
            ],
        )
        if not (result.has_rdm2 or job.options.state):  # other jobs have these for open shells only
            draft = partial(draft, **spin.spin_entries(result))
        if positivity:
            lowest, tests = conditions.positivity(result.nof.coefficients)
            draft = partial(draft, positivity=lowest, representability=tests)
        return job.finish(result, draft)


def analysis(job: Job, result: Result, fields: Fields | None) -> Draft[Analysis]:
    """Return all that takes no time, and the response to the fields."""
    mol, solution = result.system.mol, result.solution
    canonical = canonical_orbitals(solution, result.mo_coeff)
    moments = multipoles(mol, result.density)._asdict()
    return partial(
        Analysis,
        canonical_energies=canonical.mo_energy,
        canonical_occupations=canonical.mo_occ,
        m_diagnostic=m_diagnostic(solution),
        multipole_origin=moments.pop("origin"),
        polarizability=_response(job, result, fields) if fields else None,
        **moments,
        **({} if result.has_rdm2 else spin.orbital_entries(result)),
        **atoms.populations(mol, result.density)._asdict(),
    )


def _response(job: Job, result: Result, fields: Fields) -> Entry | None:
    try:
        response, evaluations = observables.polarizabilities(result, fields, job.watcher.announce)
    except ConvergenceError as error:
        job.tally(f"NOT CONVERGED: {error}", converged=False)
        return None
    job.tally(*response.notes, evaluations=evaluations)
    names = [name for name in (*vars(response), "isotropic", "anisotropy") if name != "notes"]
    return Entry({name: getattr(response, name) for name in names})
