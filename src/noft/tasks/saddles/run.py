"""`noft.saddle`: from two ends to the transition state between them."""

from dataclasses import replace
from typing import Any

from noft.base import defaults
from noft.base.checks import whole_number
from noft.base.errors import InputError, choose
from noft.base.files import FilePath
from noft.base.limits import check_count
from noft.nuclei.conditions import Conditions
from noft.nuclei.saddles.mechanism import Mechanism
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import MOVING, Route
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import Findings
from noft.tasks.job import Job, options_in, task
from noft.tasks.saddles.ends import ATOM_ORDERS, Ends
from noft.tasks.saddles.outcome import Outcome, Saddle
from noft.tasks.structures import check_optimizable, checked_minimum
from noft.tasks.subject import Subject


@task
def saddle(
    reactant: Any,
    product: Any,
    *,
    atom_order: str = "auto",
    images: int = defaults.IMAGES,
    max_steps: int = defaults.MAX_STEPS,
    free_energy: bool = False,
    temperature: float | str = defaults.TEMPERATURE,
    pressure: float | str | None = None,
    concentration: float | str | None = None,
    quasi_harmonic: bool = False,
    output: FilePath | None = None,
    trajectory: FilePath | None = None,
    **options: Any,
) -> Saddle:
    """Find the transition state between two geometries of the same atoms, and its barrier.

    Both ends are optimised, and a band of geometries between them leads to the saddle. It uses the
    protocol `adaptive` unless a functional or another protocol is named.

    Args:
        reactant: The first end, as for `energy`. The value of an earlier function keeps its method.
        product: The other end, likewise.
        atom_order: keep if the product's atoms are in the reactant's order, match if they are to be
            matched, and auto to judge that.
        images: How many geometries the band has.
        max_steps: The most steps of one optimisation.
        free_energy: Add the thermochemistry of each point, and of an end's separate molecules.
        temperature: For that, in kelvin or as a text with a unit, as `"25C"`.
        pressure: Its standard state, in pascal or as a text such as `"1bar"`. By default 1 atm.
        concentration: The standard state of a solution in place of that pressure, in mol/L.
        quasi_harmonic: Give modes below about 100 cm-1 the entropy of free rotors.
        output: Write the saddle to this XYZ file.
        trajectory: Write the path from the reactant to the product to this XYZ file.
        **options: As for `energy`.

    Returns:
        What `energy` does at the highest saddle, with the `barrier`, `reverse_barrier` and
        `reaction_energy` in kcal/mol, the `frequencies` in cm-1, any `intermediates` and the
        `path`. `connects` says whether the saddle's two sides lead to the two ends. A free
        energy adds the `free_energy_barrier`, the `reaction_free_energy`, Eyring's `rate_constant`
        and, if an end has several molecules, the same from the `separate` ones.
    """
    thermal: dict[str, Any] = {"temperature": temperature, "pressure": pressure}
    thermal |= {"concentration": concentration, "quasi_harmonic": quasi_harmonic}
    Conditions.for_free_energy(free_energy, **thermal)
    atom_order = choose("atom_order", atom_order, ATOM_ORDERS)
    check_count("geometries", images := whole_number("images", images, 3))
    max_steps = whole_number("max_steps", max_steps, 1)
    if options.get("minimum") is not None:
        raise InputError("'minimum' is for one geometry, and not for two ends. Leave it out.")
    if isinstance(product, Findings):  # its subject has the isotopes
        product = replace(product.subject, mol=product.mol, notes=(), reference=None)
    last = Subject.of(product)
    if not isinstance(reactant, Findings):  # whose own method goes on
        options = _with_method(options)
    files = [output, trajectory]
    job = Job(
        reactant,
        options,
        files,
        inputs=last.files,
        does=["saddle", *["frequencies"] * bool(free_energy)],
    )
    ends = Ends(job.subject, last, atom_order)
    check_optimizable(job, saddle=True)
    job.tally(*ends.notes)
    with job:
        for note in ends.notes:
            job.watcher.announce(note, keep=True)
        explorer = JournaledExplorer(job)
        mechanism = _mechanism(explorer, ends, images, max_steps, free_energy)
        outcome = Outcome(explorer, ends, mechanism, thermal if free_energy else None)
        explorer.write_geometries(output, [outcome.final])
        explorer.write_geometries(trajectory, outcome.frames)
        draft = outcome.draft()
        return job.finish(explorer.conclude(outcome.final), draft)


def _with_method(options: dict[str, Any]) -> dict[str, Any]:
    if options.get("functional") or options.get("protocol") or options.get("as_stored"):
        return options
    try:
        options_in(options := options | {"protocol": defaults.MECHANISM_PROTOCOL})
    except InputError as error:
        cause = "A saddle uses the protocol adaptive unless you name a 'functional'. "
        raise InputError(cause * ("protocol" in str(error)) + str(error)) from None
    return options


def _mechanism(
    explorer: JournaledExplorer, ends: Ends, images: int, max_steps: int, is_thermal: bool
) -> Mechanism:
    """Optimise the ends, and join them if that succeeds."""

    def optimized(first: Sample) -> Route:
        return checked_minimum(explorer, first, max_steps)

    explorer.announce("optimising the reactant")
    routes = {"reactant": optimized(explorer.begin())}
    explorer.announce("optimising the product")
    routes["product"] = optimized(explorer.search_at(ends.product))
    first, last = (route.end for route in routes.values())
    explorer.job.tally(*(f"{n.title()}: {note}" for n in routes for note in routes[n].notes))
    explorer.job.tally(*ends.drifts(first.coordinates, last.coordinates))
    mechanism = Mechanism(explorer, first, last, images, max_steps)
    mechanism.is_thermal = is_thermal
    mechanism.failure = "; ".join(
        f"the {name} reached no minimum: {route.failure or MOVING}"
        for name, route in routes.items()
        if not route.converged
    )
    if not mechanism.failure:
        ends.check_optimized(first.coordinates, last.coordinates)
        mechanism.find()
    return mechanism
