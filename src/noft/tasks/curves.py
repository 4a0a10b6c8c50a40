"""The excited states along a scan, joined by their character."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV
from scipy.optimize import linear_sum_assignment

from noft.base.resources import using_threads
from noft.calculation.driver import calculate
from noft.calculation.result import Result
from noft.calculation.vertical.excited import Spectrum
from noft.calculation.vertical.ground import Ground
from noft.nuclei.samples import Sample
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import state_entries
from noft.tasks.value import Entry

JOINED = 0.2
"""States of neighbouring points are one curve only if their squared overlap is larger."""


def followed_entries(explorer: JournaledExplorer, samples: Sequence[Sample]) -> Iterator[Any]:
    """Yield where the state that a scan follows lies at each point."""
    for sample in samples:
        placing = sample.snapshot and sample.snapshot.placed
        if sample.converged and not placing:
            placing = explorer.derived(sample, "placing", lambda result: result.placing)
        yield state_entries(placing or {}, sample.energy)


def order_notes(points: Sequence[Entry]) -> Iterator[str]:
    known = [(x.value, x.excited_state["number"]) for x in points if "excited_state" in x]
    for (start, before), (stop, after) in pairwise(known):
        if before != after:
            now = "is none of the low ones" if after is None else f"becomes state {after}"
            yield f"Between {start:.6g} and {stop:.6g} the state changes places, and {now}."


def curve_entries(
    explorer: JournaledExplorer, samples: Sequence[Sample], count: int
) -> tuple[list[list[Entry]], list[Entry]]:
    """Return the lowest excited states of each point, and the curves that they lie on."""
    job, points, curves = explorer.job, list[list[Entry]](), list[dict[str, Any]]()
    earlier: list[Any] = []
    for place, sample in enumerate(samples):
        found: dict[str, Any] = {"states": [], "converged": False}
        if sample.converged:
            found = explorer.derived(sample, f"{count} states", partial(_spectrum, count))
        if not found["converged"]:
            job.tally(f"NOT CONVERGED: the excited states of point {place + 1}.", converged=False)
        states = [dict(state) for state in found["states"]]
        overlaps = np.array([[_overlap(x, y) for y in earlier] for x in states])
        overlaps = overlaps.reshape(len(states), len(earlier))
        for row, column in zip(*linear_sum_assignment(overlaps, maximize=True), strict=True):
            if overlaps[row, column] > JOINED:
                states[row]["curve"] = earlier[column]["curve"]
        for state in states:
            if state.setdefault("curve", len(curves)) == len(curves):
                name = {key: state[key] for key in ("irrep", "kind")}
                curves.append(name | {"energies": [None] * len(samples)})
            total = found["ground_energy"] + state["energy"] / HARTREE2EV
            curves[state["curve"]]["energies"][place] = total
        earlier = states
        points.append([Entry({k: x for k, x in each.items() if k != "pairs"}) for each in states])
    if doubtful := [
        k for k, own in enumerate(points, 1) if any(x.status != "relaxed" for x in own)
    ]:
        job.tally(
            f"Warning: at point {', '.join(map(str, doubtful))} a state failed to relax, and has "
            "the response's energy."
        )
    return points, [*map(Entry, curves)]


def _spectrum(count: int, result: Result) -> dict[str, Any]:
    """The orbitals of each state's pairs are over Loewdin's functions, which move too."""
    if (options := result.options).state:
        options = replace(options.without_files, state=0)
        result = calculate(result.system.mol, options, reference=result.system.mean_field)
    with using_threads(options.threads):
        states = (spectrum := Spectrum(Ground(result))).states(count)
    turn = result.system.loewdin
    entries = [
        state.entry(result.multiplicity)
        | {
            "pairs": [
                (x.channel, x.amplitude, turn @ x.hole, turn @ x.particle) for x in state.pairs
            ]
        }
        for state in states
    ]
    converged = spectrum.converged and result.solution.converged
    return {"states": entries, "ground_energy": result.solution.energy, "converged": converged}


def _overlap(first: dict[str, Any], second: dict[str, Any]) -> float:
    if (first["response_energy"] is None) != (second["response_energy"] is None):
        return 0.0  # one is a double
    terms = (
        a * b * np.dot(hole, other) * np.dot(particle, partner)
        for own, a, hole, particle in first["pairs"]
        for channel, b, other, partner in second["pairs"]
        if own == channel
    )
    return float(sum(terms) ** 2)
