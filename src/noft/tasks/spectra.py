"""`noft.ionize` and `noft.excite`."""

from dataclasses import replace
from functools import partial
from typing import Any

from pyscf.data.nist import HARTREE2EV

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import listed, whole_number
from noft.base.errors import InputError, choose
from noft.base.resources import using_threads
from noft.calculation import observables, support
from noft.calculation.driver import calculate
from noft.calculation.methods.interface import method_of
from noft.calculation.result import Result
from noft.calculation.vertical.ionized import core_atoms
from noft.properties.erpa.states import Request
from noft.properties.koopmans import attachment, core_notes, ionization
from noft.tasks.findings import Findings
from noft.tasks.job import Draft, Job, task
from noft.tasks.relaxed_spectra import (
    METHODS,
    check_spectrum,
    excitation_entries,
    ionization_entries,
)
from noft.tasks.value import Entry

ROUGH_AFFINITIES = "Affinities by attachment lack relaxation and are poor. Ask for the 'anion'."
IONIZATION_ERRORS = "A functional's first ionisation potential tends to be 0.4 to 2 eV too high."
EXCITATION_ERRORS = "A functional's excitation energies are often 1 to 2 eV too high."


class Ionization(Findings):
    _shown = ("ionization_potentials / eV, pole_strengths", "anion", "core_levels")

    ionization_potentials: Array
    pole_strengths: Array
    electron_affinities: Array
    attachment_pole_strengths: Array
    anion: Entry | None = None
    states: list[Entry] | None = None
    core_levels: list[Entry] | None = None


class Excitation(Findings):
    _shown = ("method, triplets", "excitation_energies / eV, oscillator_strengths", "states")

    method: str
    triplets: bool
    eigensolver: str
    excitation_energies: Array
    oscillator_strengths: Array
    transition_dipoles: Array
    transitions: list[list[Entry]]
    double_weights: Array
    rejected_roots: Entry
    states: list[Entry] | None = None


@task
def ionize(
    mol: Any,
    *,
    min_strength: float = defaults.MIN_STRENGTH,
    anion: bool = False,
    anion_multiplicity: int | None = None,
    core: Any = (),
    states: int | None = None,
    **options: Any,
) -> Ionization:
    """Compute ionisation potentials and electron affinities.

    With the protocol adaptive each ion is relaxed. A functional has the extended Koopmans theorem.

    Args:
        mol: The molecule, as for `energy`.
        min_strength: List the lines whose pole strength, from 0 to 1, is above this.
        anion: Solve the anion too. Its first ionisation potential is a better electron affinity.
        anion_multiplicity: By default 2 for a singlet, and else one less than the molecule's.
        core: With adaptive: give the 1s levels of these elements or atoms, as `["C", 3]`.
        states: With adaptive: how many valence ions to find. By default, all up to about 25 eV.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `ionization_potentials` and `electron_affinities` in eV, their
        `pole_strengths` and `attachment_pole_strengths`, and any `anion`. With adaptive, also the
        ions as `states`, and any `core_levels`.
    """
    observables.check_strength(min_strength)
    job, charged = Job(mol, options, does=["ionize"]), None
    if is_relaxed := _relaxes(job):
        atoms = core_atoms(job.mol, core)
        count = None if states is None else whole_number("states", states, 1)
        check_spectrum(job, 0)
    elif listed(core) or states is not None:
        raise InputError("'core' and 'states' need the 'protocol' adaptive. Give it.")
    if anion or anion_multiplicity is not None:
        charged = observables.anion_of(job.mol, job.options, anion_multiplicity)
    with job:
        if is_relaxed:
            with using_threads(job.options.threads):
                ground, entries = ionization_entries(job, count, atoms, min_strength)
            result, draft = ground.result, partial(Ionization, **entries)
        else:
            result = job.keep(observables.for_properties(job.solve()))
            draft = partial(ionization_of(job, result, min_strength))
            job.tally(*[ROUGH_AFFINITIES] * (charged is None), *_advice(job, IONIZATION_ERRORS))
        if charged is None:
            return job.finish(result, draft)
        ion = calculate(
            *charged, reference=job.reference, callback=job.watcher, workers=job.workers
        )
        return job.finish(result, partial(draft, anion=_anion_entry(job, result, ion)))


def _relaxes(job: Job) -> bool:
    """Say whether the method relaxes its states, or else refuse what its 2RDM cannot serve."""
    if "erpa" not in method_of(job.options).jobs:
        return True
    support.check(job.options, "erpa", mol=job.mol)
    return False


def _advice(job: Job, errors: str) -> list[str]:
    return [f"{errors} The 'protocol' adaptive is within about 0.2 eV."] * bool(job.mol.natm)


def ionization_of(job: Job, result: Result, min_strength: float) -> Draft[Ionization]:
    with using_threads(job.options.threads):
        out = ionization(result.nof, result.mo_coeff, min_strength)
        into = attachment(result.hamiltonian, result.nof, result.mo_coeff, min_strength)
    job.tally(*core_notes(out) if job.mol.natm else ())
    if result.multiplicity > 1:
        job.tally("A line from a paired orbital is an average over the ion's two spins.")
    if not job.mol.natm:
        job.tally(observables.MODEL_UNITS)
    return partial(
        Ionization,
        ionization_potentials=out.energies,
        pole_strengths=out.pole_strengths,
        electron_affinities=into.energies,
        attachment_pole_strengths=into.pole_strengths,
    )


def _anion_entry(job: Job, neutral: Result, anion: Result) -> dict[str, Any]:
    if _relaxes(job):
        affinity = HARTREE2EV * (neutral.solution.energy - anion.solution.energy)
    else:
        anion = observables.for_properties(anion)
        affinity = ionization(anion.nof, anion.mo_coeff).energies[0]
    solution, notes = anion.solution, [note for note in anion.notes if note not in neutral.notes]
    job.tally(*(f"Anion: {note}" for note in notes))
    job.tally(converged=solution.converged, evaluations=solution.evaluations)
    return {
        "electron_affinity": affinity,
        "energy": solution.energy,
        "multiplicity": anion.multiplicity,
        "converged": solution.converged,
    }


@task
def excite(
    mol: Any,
    *,
    method: str | None = None,
    states: int = defaults.STATES,
    triplets: bool = False,
    eigensolver: str = "auto",
    **options: Any,
) -> Excitation:
    """Compute vertical excitations.

    With the protocol adaptive, linear response finds the states, and each is then relaxed. A
    functional has the extended random phase approximation.

    Args:
        mol: The molecule, as for `energy`.
        method: erpa2, the default, erpa1 or erpa0. With adaptive: relaxed, the default, or tda.
        states: How many states to find.
        triplets: Find the triplets of a singlet, and not states of the ground state's spin.
        eigensolver: auto, dense or iterative.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `excitation_energies` in eV, ascending, their
        `oscillator_strengths`, `transition_dipoles` in atomic units and leading `transitions`.
        With adaptive, `states` has the irrep and the kind of each.
    """
    request = Request(states=states, triplets=triplets, eigensolver=eigensolver)
    job = Job(mol, options, does=["excite"], states=request.states)
    if _relaxes(job):
        return _relaxed_excitation(job, "relaxed" if method is None else method, request)
    if job.exports.orbitals == "transition" or str(method).lower() in METHODS:
        raise InputError(
            "Transition 'orbitals', and the 'method' relaxed or tda, need the 'protocol' adaptive. "
            "Give it."
        )
    request = request if method is None else replace(request, method=method)
    observables.check_excitable(job.system, job.options, request)
    with job:
        result = job.solve()
        job.watcher.announce("tightening the ground state")
        result = job.keep(observables.for_excitations(result))
        job.tally(*_advice(job, EXCITATION_ERRORS))
        return job.finish(result, excitation_of(job, result, request))


def _relaxed_excitation(job: Job, method: str, request: Request) -> Excitation:
    method = choose("method", method, METHODS)
    if request.eigensolver == "dense":
        raise InputError("The protocol has only the iterative 'eigensolver'. Leave it out.")
    observables.check_triplets(job.system, request)
    if job.system.size <= min(job.mol.nelec):
        raise InputError("The basis has no empty orbital to excite into. Use a larger one.")
    check_spectrum(job, request.states)
    with job, using_threads(job.options.threads):
        ground, entries = excitation_entries(job, method, request.states, request.triplets)
        entries |= {"method": method, "triplets": request.triplets, "eigensolver": "iterative"}
        rejected = Entry(spurious=0, imaginary=0, zero=0)
        return job.finish(ground.result, partial(Excitation, **entries, rejected_roots=rejected))


def excitation_of(job: Job, result: Result, request: Request) -> Draft[Excitation]:
    found = observables.excited_states(result, request, job.watcher.announce)
    job.tally(*found.notes, converged=found.converged)
    transitions: list[Any] = [[each._asdict() for each in state] for state in found.transitions]
    return partial(
        Excitation,
        method=request.method,
        triplets=request.triplets,
        eigensolver=found.eigensolver,
        excitation_energies=found.energies,
        oscillator_strengths=found.oscillator_strengths,
        transition_dipoles=found.transition_dipoles,
        transitions=transitions,
        double_weights=found.double_weights,
        rejected_roots=Entry(found.rejected),
    )
