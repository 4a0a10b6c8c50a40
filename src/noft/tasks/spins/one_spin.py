"""The two sides of a crossing within one spin.

Near their crossing, two stationary singlets would both become the lowest state. So the two open
orbitals of the excited one are localised, and the lowest state has both electrons in one of them.
That is the two-electron model of a biradical, whose cone lies where those two determinants have one
energy and do not couple.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from noft.base.arrays import Array
from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.base.options import Options
from noft.base.protocols import PROTOCOLS
from noft.calculation.methods.excited import likeness
from noft.nuclei.samples import Sample
from noft.nuclei.seam import Approach
from noft.solver.descent import Goal
from noft.tasks.combination import KCAL_PER_MOL
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.job import Job
from noft.tasks.paths import own_files
from noft.tasks.spins.solving import minimum_of, state_entry
from noft.tasks.structures import Gradient, checked_minimum
from noft.tasks.value import Entry

MERGED = 0.25
"""Two determinants with a larger squared overlap are not two states."""


def options_of(options: Options, states: Any) -> list[Options]:
    """Each state has a checkpoint of its own, with its number added to the name."""
    numbers = [whole_number("states", each, 0) for each in listed(states)]
    if len(numbers) != 2 or numbers[0] == numbers[1]:
        raise InputError(f"'states' cannot be {numbers}. Give two, such as 0 and 1.")
    if not (options.protocol and PROTOCOLS[options.protocol].excited):
        raise InputError("A crossing of two 'states' needs the 'protocol' adaptive. Give it.")
    return [replace(options, state=number, **own_files(options, number)) for number in numbers]


class _Closing(JournaledExplorer):
    """It follows the broken pair of another explorer, and closes that at each geometry."""

    def __init__(self, job: Job, broken: JournaledExplorer) -> None:
        super().__init__(job)
        self._broken, self._partners = broken, dict[str, Sample]()

    def closed(self, partner: Sample, tolerance: float) -> Sample:
        sample = super().follow(partner, partner.coordinates, tolerance)
        self._partners[sample.key] = partner
        return sample

    def follow(
        self, origin: Sample, coordinates: Array, tolerance: float, *, gradient: bool = True
    ) -> Sample:
        partner = self._broken.follow(self._partners[origin.key], coordinates, tolerance)
        return self.closed(partner, tolerance)


def begin(jobs: Sequence[Job]) -> tuple[list[JournaledExplorer], list[Sample]]:
    """Return the explorer of each job's state, and its sample at the start."""
    low, high = sorted(jobs, key=lambda job: job.options.state)
    if not low.options.state:
        high.options = replace(high.options, _diabat="broken")
    second = (upper := JournaledExplorer(high)).begin()
    assert second.snapshot is not None
    if not low.options.state and not low.mol.spin and second.snapshot.minima[0].amplitudes.any():
        low.options = replace(low.options, _diabat="closed")
        lower: JournaledExplorer = (closing := _Closing(low, upper))
        first = closing.closed(second, Goal().tolerance)
    else:
        low.options = replace(low.options, _diabat="" if low.options.state else "held")
        first = (lower := JournaledExplorer(low)).begin()
    order = 1 if jobs[0] is low else -1
    return [lower, upper][::order], [first, second][::order]


def concluded(
    explorers: Sequence[JournaledExplorer], approach: Approach, max_steps: int, tight: bool
) -> tuple[Approach, list[Entry], float | None]:
    """Return the search, both states with the ground state's minimum, and any coupling."""
    entries, occupied, couplings = [], [], approach.end.couplings
    coupling = KCAL_PER_MOL * abs(couplings[0]) / 2 if couplings else None
    for explorer, end in zip(explorers, approach.end.samples, strict=True):
        job, result = explorer.job, explorer.conclude(end)
        spins = result.method.determinant(result)[1].determinant.unrestricted
        occupied.append([result.system.loewdin @ each for each in spins.occupied])
        result = replace(result, options=replace(result.options, state=0, _diabat="held"))
        there = job.finish(result, partial(Gradient, gradient=job.kept(cast(Array, end.gradient))))
        entries.append(dict(state_entry(there), state=explorer.options.state))
    if not approach.failure and likeness(*occupied) > MERGED:
        approach = replace(approach, failure="the two states have merged, and do not cross here")
    job.notes, job.evaluations, job.converged = [], 0, True
    job.watcher.announce("optimising the ground state", keep=True)
    lowest = explorer.of_lowest_state()
    route = checked_minimum(lowest, lowest.begin(), max_steps, tight)
    minimum = state_entry(minimum_of(lowest, route, max_steps))
    for entry, end in zip(entries, approach.end.samples, strict=True):
        is_known = minimum.converged and not approach.failure
        entry["height"] = KCAL_PER_MOL * (end.energy - route.end.energy) if is_known else None
    return approach, [Entry(entry, minimum=minimum) for entry in entries], coupling
