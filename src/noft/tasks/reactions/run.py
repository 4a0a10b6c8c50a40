"""`noft.reaction`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.data import nist

from noft.base import defaults
from noft.base.checks import listed
from noft.base.errors import InputError
from noft.base.options import Options
from noft.calculation import support
from noft.calculation.progress import Watcher
from noft.molecule.molecule import moved
from noft.nuclei.conditions import Conditions
from noft.tasks.combination import one_rule
from noft.tasks.job import task
from noft.tasks.paths import check_outputs
from noft.tasks.reactions.outcome import Reaction, outcome_of
from noft.tasks.reactions.plan import Plan
from noft.tasks.reactions.solving import SpeciesRequest
from noft.tasks.reactions.species import Species, check_isotopes, species_of, with_regions
from noft.tasks.runner import Record, Runner


@task
def reaction(
    terms: Sequence[tuple[float, Any]],
    *,
    counterpoise: bool = False,
    extrapolate: str | Mapping[str, str] | None = None,
    region: Sequence[Any] | None = None,
    optimize: bool = False,
    tight: bool = False,
    free_energy: bool = False,
    ts: int | Sequence[int] = (),
    temperature: float | str = defaults.TEMPERATURE,
    pressure: float | str | None = None,
    concentration: float | str | None = None,
    quasi_harmonic: bool = False,
    **options: Any,
) -> Reaction:
    """Compute a reaction energy or a barrier, with one method for all species.

    It uses the protocol `balanced` unless a functional or another protocol is named.

    Args:
        terms: Each species with its coefficient, which is negative for a reactant, as `[(-1, n2),
            (-3, h2), (2, nh3)]`. The string `"e-"` is a free electron.
        counterpoise: Correct a complex or a saddle for the superposition of its parts' bases.
        extrapolate: Solve in this larger basis too, and extrapolate to a complete one.
        region: Correlate only the pairs on these atoms, counted from 0. It may hold one such list
            for each species, where None is all of its atoms.
        optimize: Optimise each species first.
        tight: Optimise until forces are below 1.5e-5 hartree/bohr and not 4.5e-4.
        free_energy: Optimise each species, and add the thermochemistry of its frequencies.
        ts: The places in `terms`, counted from 0, of the species to be optimised as saddles.
        temperature: For a free energy, in kelvin or as a text with a unit, as `"25C"`.
        pressure: Its standard state, in pascal or as a text such as `"1bar"`. By default 1 atm.
        concentration: The standard state of a solution in place of that pressure, in mol/L.
        quasi_harmonic: Give modes below about 100 cm-1 the entropy of free rotors.
        **options: As for `energy`, without exports.

    Returns:
        The `reaction_energy`, and with a free energy the `reaction_enthalpy` and
        `reaction_free_energy`. They are products minus reactants in kcal/mol, and None unless
        `converged`. `species` holds each one's own results. If the only product is a saddle,
        they are also the `barrier` and the `free_energy_barrier`, with Eyring's `rate_constant`.
    """
    species, saddles = with_regions(species_of(terms), region), listed(ts)
    thermal: dict[str, Any] = {"temperature": temperature, "pressure": pressure}
    thermal |= {"concentration": concentration, "quasi_harmonic": quasi_harmonic}
    Conditions.for_free_energy(free_energy, **thermal)
    if free_energy:
        check_isotopes(species)
    if any(isinstance(place, bool) or place not in range(len(species)) for place in saddles):
        raise InputError(f"'ts' cannot be {ts!r}. Give places in the equation, counted from 0.")
    if not (optimize := optimize or free_energy) and saddles:
        raise InputError("'ts' names a saddle to 'optimize'. Without that, leave it out.")
    if tight and not optimize:
        raise InputError("'tight' is for an optimisation. Give 'optimize' too, or leave it out.")
    if region is not None and (optimize or counterpoise):  # the table asks only if there is one
        support.check(Options(region=[0]), "optimize" if optimize else "counterpoise")
    watcher, executor = Watcher.of(options.pop("callback", None)), options.pop("executor", None)
    rule = one_rule(options, "A reaction")
    plan = Plan(rule, counterpoise, extrapolate)
    first = [
        replace(
            each,
            optimize=optimize,
            tight=tight,
            saddle=k in saddles,
            thermal=thermal if free_energy else None,
        )
        for k, each in enumerate(plan.requests(species, 0))
    ]
    read, further = [file for each in species for file in each.subject.files], plan.further(species)
    for checkpoint in [rule.checkpoint, *(each.options.checkpoint for each in first + further)]:
        check_outputs(read, [checkpoint, *watcher.outputs], None)
    memory = max(each.checked() for each in first + further)
    with Runner(rule, watcher, executor, detailed=True) as runner:
        records = _solved(first if optimize else first + further, runner, memory)
        if optimize and all(each.found.converged for each in records.values()):
            further = plan.further(list(map(_as_optimized, species, records.values())))
            records |= _solved(further, runner, memory)
    return outcome_of(plan, records, len(species))


def _solved(
    requests: list[SpeciesRequest], runner: Runner, memory: int
) -> dict[SpeciesRequest, Record]:
    # Workers start once the first tasks have shown that they are worth it, so small ones go first.
    records = dict(runner.run(sorted(requests, key=lambda each: each.species.mol.nao), memory))
    return {each: records[each] for each in requests}


def _as_optimized(species: Species, record: Record) -> Species:
    if species.is_bare:
        return species
    angstrom = np.array([row[1:] for row in record.found.geometry])
    subject = replace(species.subject, mol=moved(species.mol, angstrom / nist.BOHR))
    return replace(species, subject=subject)
