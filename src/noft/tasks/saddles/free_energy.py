"""Free energies along a mechanism, and those of the separate molecules of its ends."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist

from noft.base.arrays import Array
from noft.calculation.result import Result
from noft.molecule.fragments import BONDED, fragment, stretches
from noft.molecule.ground_states import stating_spin
from noft.molecule.molecule import by_atom, symbols_of
from noft.nuclei.conditions import Conditions
from noft.nuclei.samples import Sample
from noft.nuclei.thermochemistry import eyring_rate
from noft.properties.atoms import populations
from noft.properties.spin import spin_matrix
from noft.tasks.combination import KCAL_PER_MOL
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.frequencies import frequencies_of
from noft.tasks.paths import own_files
from noft.tasks.reactions.solving import SpeciesRequest
from noft.tasks.reactions.species import Species, formula_of
from noft.tasks.runner import Runner
from noft.tasks.subject import Subject
from noft.tasks.value import Entry

WHOLE = 0.35
"""The charge and the spin of a molecule in a complex are this near to whole numbers."""

ALIKE = 0.1
"""Bohr. Two molecules are computed once if all their distances agree so well."""


def thermal_entries(
    explorer: JournaledExplorer, sample: Sample, conditions: Conditions, is_saddle: bool
) -> dict[str, Any]:
    """Return one point's vibrations. The journal has a saddle's Hessian already."""
    masses, how = explorer.job.subject.masses(), {"is_saddle": is_saddle, "is_alone": False}
    draft: Any = frequencies_of(explorer, sample, masses, conditions, None, **how)
    return {name: draft.keywords[name] for name in ("frequencies", "thermochemistry")}


def free_energies(
    explorer: JournaledExplorer,
    points: Sequence[Entry],
    ends: Sequence[Sample],
    thermal: dict[str, Any],
) -> dict[str, Any]:
    """Return the job's entries, given its stationary points with their thermochemistry."""
    first, last, job = points[0], points[-1], explorer.job
    top = max(
        (x for x in points if x.kind == "saddle"), key=lambda x: x.thermochemistry.gibbs_energy
    )
    found = _differences([first], top, [last])
    found |= {"reverse_free_energy_barrier": _change([last], [top], "gibbs_energy")}
    apart = _separate(explorer, ends, thermal)
    if any(apart):
        reactants, products = (own or [end] for own, end in zip(apart, (first, last), strict=True))
        job.tally(*Conditions.of(**thermal).notes(solvated=job.options.solvent is not None))
        found["separate"] = _differences(reactants, top, products) | {
            "barrier": _change(reactants, [top]),
            "reaction_energy": _change(reactants, products),
            "reactants": apart[0],
            "products": apart[1],
        }
    return found | {"imaginary_frequency": top.frequency, "conditions": _conditions(top)}


def _conditions(point: Entry) -> dict[str, Any]:
    names = ("temperature", "pressure", "concentration", "quasi_harmonic")
    return {name: point.thermochemistry[name] for name in names}


def _change(before: Sequence[Entry], after: Sequence[Entry], name: str = "") -> float:
    """Return kcal/mol, of an entry of the thermochemistry or else of the energy."""

    def total(side: Sequence[Entry]) -> float:
        return sum(
            x.thermochemistry[name] if name else x.get("corrected_energy", x.energy) for x in side
        )

    return KCAL_PER_MOL * (total(after) - total(before))


def _differences(reactants: list[Entry], top: Entry, products: list[Entry]) -> dict[str, Any]:
    barrier = _change(reactants, [top], "gibbs_energy")
    return {
        "free_energy_barrier": barrier,
        "enthalpy_barrier": _change(reactants, [top], "enthalpy"),
        "reaction_free_energy": _change(reactants, products, "gibbs_energy"),
        "reaction_enthalpy": _change(reactants, products, "enthalpy"),
        **eyring_rate(barrier / KCAL_PER_MOL, len(reactants), top.thermochemistry),
    }


def _separate(
    explorer: JournaledExplorer, ends: Sequence[Sample], thermal: dict[str, Any]
) -> list[list[Entry]]:
    """Optimise the molecules of each end that has several, and return their results by end."""
    job, distinct = explorer.job, list[SpeciesRequest]()
    sides: list[list[SpeciesRequest]] = [[], []]
    for name, end, side in zip(("reactant", "product"), ends, sides, strict=True):
        assert end.snapshot is not None
        count, labels = connected_components(stretches(end.snapshot.mol) < BONDED)
        parts = [*_molecules(job.subject, explorer.result(end), labels)] if count > 1 else []
        if count > 1 and len(parts) < count:
            job.tally(
                f"Warning: the {name} has no energy as separate molecules, since they share their "
                "charge or spin. Give them to 'reaction', each with its own."
            )
            return [[], []]
        options, counts = job.options, end.snapshot.pairing.weak_counts
        if options.has_pairs and not options.protocol:  # all pairs have the complex's number
            options = replace(options, weak_per_pair=min(counts, default=1))
        for part in parts:
            if not (
                request := next((x for x in distinct if _is_alike(x.species.subject, part)), None)
            ):
                own = replace(options, **own_files(options, len(distinct) + 1))
                species = Species(formula_of(part.mol), 1, part)
                request = SpeciesRequest(species.name, own, species, optimize=True, thermal=thermal)
                distinct.append(request)
            side.append(request)
    if not distinct:
        return [[], []]
    with Runner(job.options, job.watcher, job.executor, detailed=True) as runner:
        records = dict(runner.run(distinct, job.plan.memory if job.plan else 0))
    job.tally(evaluations=runner.evaluations)
    for request, record in records.items():
        said = (x for x in record.found.notes if x not in job.notes and not x.startswith(_SHARED))
        job.tally(*(f"{request.name}: {note}" for note in said), converged=record.found.converged)
    if not all(record.found.converged for record in records.values()):
        return [[], []]
    return [[Entry(records[x].found, name=x.name) for x in side] for side in sides]


_SHARED = ("The standard state", "Warning: below polarised")
"""The job says these itself."""


def _molecules(subject: Subject, result: Result, labels: Array) -> Iterator[Subject]:
    """Yield those whose charge and spin are plain. Their spins may be opposed in the complex."""
    mol, orbitals = result.system.mol, result.mo_coeff
    charges = np.bincount(labels, populations(mol, result.density).mulliken_charges)
    density = orbitals @ spin_matrix(result.solution, not result.has_rdm2) @ orbitals.T
    spins = np.bincount(labels, by_atom(mol, np.sum(density * mol.intor("int1e_ovlp"), axis=1)))
    for label, own in enumerate(np.transpose([charges, np.abs(spins)])):
        atoms, (charge, spin) = np.flatnonzero(labels == label).tolist(), map(round, own)
        electrons = mol.atom_charges()[atoms].sum() - charge
        if np.abs(own - own.round()).max() < WHOLE and (electrons + spin) % 2 == 0:
            part = fragment(mol, atoms, charge, spin + 1, ghosts=False)
            part.nucprop = {k: {"mass": m} for k, m in enumerate(subject.masses()[atoms], start=1)}
            yield Subject("", stating_spin(part), subject.basis)


def _is_alike(first: Subject, second: Subject) -> bool:
    (a, x), (b, y) = (
        (
            (sorted(zip(symbols_of(s.mol), s.masses(), strict=True)), s.mol.nelec),
            s.mol.atom_coords(),
        )
        for s in (first, second)
    )
    return a == b and np.allclose(np.sort(pdist(x)), np.sort(pdist(y)), rtol=0, atol=ALIKE)
