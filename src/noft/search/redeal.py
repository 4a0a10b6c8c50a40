"""Dealing the weak orbitals anew, by many small trials in the model of the faint orbitals."""

from typing import NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_map
from noft.search.faint import SOLID, FaintModel
from noft.search.stirring import STAKE, cheap_swaps, neighbours, stirred
from noft.solver.descent import Descent
from noft.solver.surface import Point, State, Surface

TRIALS_PER_PAIR = 6
STEPS = 12
SPARE = 2
"""Empty orbitals that take part in a trial."""

RANKED = 0.4
"""The share of the trials that begin with a swap which looks cheap. The others begin at random."""

NOTICEABLE = 5e-6
"""Hartree. A trial that ends nearer than this to where it began has fallen back."""

SHARED_WORK = 40_000
"""Elements in the rotations of a sweep, below which a second thread would only slow it."""

COMBINED, NEAR_MISSES = 20, 3
"""The best trials that may overlap one another, and the failed ones that get a second chance."""


class Trial(NamedTuple):
    gain: float
    stake: float  # the energy of the orbitals that it gave to another pair
    orbitals: Array
    rotation: Array  # of those orbitals

    def applied_to(self, rotation: Array) -> Array:
        rotation = rotation.copy()
        rotation[self.orbitals] = self.rotation @ rotation[self.orbitals]
        return rotation


class WeakOrbitalSearch:
    """Looks for better weak orbitals for the strong ones of a point.

    Those with an amplitude of `solid` or more stay where they are.
    """

    def __init__(
        self, surface: Surface, point: Point, rng: np.random.Generator, solid: float = SOLID
    ) -> None:
        self.surface, self.point, self.rng = surface, point, rng
        self.model = FaintModel.at(surface, point, solid)
        self.energy, self.rotation = self._relaxed(self.model.unturned, 120)

    @property
    def state(self) -> State:
        return self.model.state(self.surface, self.point, self.rotation)

    def improve(self, sweeps: int, patience: int = 2) -> float:
        """Take the trials that gain, until `patience` sweeps in a row fail. Return the gain."""
        before, idle = self.energy, 0
        for count in range(sweeps):
            trials = self._sweep(2 + count % 2)
            gaining = [trial for trial in trials if trial.gain > NOTICEABLE]
            rotation = self._combined(gaining) if gaining else self._second_chance(trials)
            if rotation is not None:
                self.energy, self.rotation = self._relaxed(rotation[None], 20)
            if (idle := idle + 1 if rotation is None else 0) == patience:
                break
        return before - self.energy

    def _relaxed(self, rotations: Array, steps: int) -> tuple[float, Array]:
        energies, rotations = self.model.relax(rotations, steps)
        return float(energies.min()), rotations[energies.argmin()]

    def _combined(self, trials: list[Trial]) -> Array:
        """Apply those that share no orbital, and then each other one that still gains."""
        rotation, busy, others = self.rotation, set[int](), []
        for trial in trials:
            if busy.isdisjoint(trial.orbitals):
                busy.update(trial.orbitals)
                rotation = trial.applied_to(rotation)
            else:
                others.append(trial)
        energy = self.model.evaluate(rotation[None]).energy[0]
        for trial in others[:COMBINED]:
            onward = trial.applied_to(rotation)
            if (lower := self.model.evaluate(onward[None]).energy[0]) < energy:
                energy, rotation = lower, onward
        return rotation

    def _second_chance(self, trials: list[Trial]) -> Array | None:
        """Let all other pairs answer the trials that lost least of their stake, which may gain."""
        lost = [trial for trial in trials if trial.gain < -NOTICEABLE and trial.stake > STAKE]
        lost = sorted(lost, key=lambda trial: -trial.gain / trial.stake)[:NEAR_MISSES]
        if not lost:
            return None
        energy, rotation = self._relaxed(np.array([t.applied_to(self.rotation) for t in lost]), 10)
        return rotation if energy < self.energy - NOTICEABLE else None

    def _sweep(self, size: int) -> list[Trial]:
        """Stir and relax many groups of `size` pairs, while all else stays. The best come first."""
        pairing, seats = self.surface.pairing, self.model.seats
        size, now = min(size, pairing.n_pairs), self.model.evaluate(self.rotation[None])
        count = 2 * max(8, TRIALS_PER_PAIR * pairing.n_pairs // size)
        roots, worth = now.roots[0], 2 * now.roots[0] ** 2 * now.levels[0]
        swaps = cheap_swaps(self.model, self.rotation, worth, int(RANKED * count), self.rng)
        pairs = np.full((count, size), -1)
        pairs[: len(swaps), :2] = np.where(swaps < pairing.n_weak, swaps // seats, -1)
        pairs = neighbours(self.surface, self.point, pairs, self.rng)
        empty = np.arange(pairing.n_weak, len(self.rotation))
        odds = self.rng.random((count, len(empty)))
        odds[: len(swaps)] += empty == swaps[:, 1:]
        weak = (seats * pairs[:, :, None] + np.arange(seats)).reshape(count, -1)
        orbitals = np.hstack([weak, empty[np.argsort(-odds)[:, :SPARE]]])
        places = (orbitals[: len(swaps), None] == swaps[:, :, None]).argmax(axis=2)
        starts = stirred(roots[orbitals], size, seats, places, self.rng)

        def run(some: Array) -> tuple[Array, Array]:
            parts = self.model.parts(self.rotation, pairs[some], orbitals[some])
            energies, rotations = parts.relax(starts[some], STEPS)
            return parts.evaluate(parts.unturned).energy - energies, rotations

        work = count * orbitals.shape[1] ** 2
        stacks = 2 * (1 + work // 120_000) if work > SHARED_WORK else 1  # each stays in cache
        found = parallel_map(run, np.array_split(np.arange(count), stacks))
        gains, rotations = map(np.concatenate, zip(*found, strict=True))
        owner = np.arange(orbitals.shape[1]) // seats
        stakes = np.vecdot((rotations**2 * (owner[:, None] != owner)).sum(axis=1), worth[orbitals])
        return [Trial(gains[k], stakes[k], orbitals[k], rotations[k]) for k in np.argsort(-gains)]


def redealt(descent: Descent, rng: np.random.Generator, sweeps: int = 0) -> Descent:
    """Go on from where the model puts the weak orbitals, unless that turns out to be worse."""
    weak_search = WeakOrbitalSearch(descent.surface, descent.point, rng)
    weak_search.improve(sweeps)
    onward = Descent(descent.surface, weak_search.state)
    onward.advance(1e-5, 3)
    return onward if onward.point.energy < descent.point.energy else descent
