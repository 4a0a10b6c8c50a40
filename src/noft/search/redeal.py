"""Dealing the weak orbitals anew, by many small trials in the model of the faint orbitals."""

from typing import NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.base.resources import parallel_map
from noft.search.faint import FaintModel, turned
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

STAKE = 3e-5
"""Hartree. Orbitals that are worth less are left to the random trials."""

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
    """Looks for better weak orbitals for the strong ones of a point."""

    def __init__(self, surface: Surface, point: Point, rng: np.random.Generator) -> None:
        self.surface, self.point, self.rng = surface, point, rng
        self.model = FaintModel.at(surface, point)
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
        swaps = self._cheap_swaps(int(RANKED * count), worth)
        pairs = np.full((count, size), -1)
        pairs[: len(swaps), :2] = np.where(swaps < pairing.n_weak, swaps // seats, -1)
        pairs = neighbours(self.surface, self.point, pairs, self.rng)
        empty = np.arange(pairing.n_weak, len(self.rotation))
        odds = self.rng.random((count, len(empty)))
        odds[: len(swaps)] += empty == swaps[:, 1:]
        weak = (seats * pairs[:, :, None] + np.arange(seats)).reshape(count, -1)
        orbitals = np.hstack([weak, empty[np.argsort(-odds)[:, :SPARE]]])
        places = (orbitals[: len(swaps), None] == swaps[:, :, None]).argmax(axis=2)
        stirred = self._stirred(roots[orbitals], size, places)

        def run(some: Array) -> tuple[Array, Array]:
            parts = self.model.parts(self.rotation, pairs[some], orbitals[some])
            energies, rotations = parts.relax(stirred[some], STEPS)
            return parts.evaluate(parts.unturned).energy - energies, rotations

        work = count * orbitals.shape[1] ** 2
        stacks = 2 * (1 + work // 120_000) if work > SHARED_WORK else 1  # each stays in cache
        found = parallel_map(run, np.array_split(np.arange(count), stacks))
        gains, rotations = map(np.concatenate, zip(*found, strict=True))
        owner = np.arange(orbitals.shape[1]) // seats
        stakes = np.vecdot((rotations**2 * (owner[:, None] != owner)).sum(axis=1), worth[orbitals])
        return [Trial(gains[k], stakes[k], orbitals[k], rotations[k]) for k in np.argsort(-gains)]

    def _cheap_swaps(self, count: int, worth: Array) -> Array:
        """Draw couples whose swap costs little of what the first is worth. The second may be empty."""
        prices = self.model.seat_prices(self.rotation)
        seated, rises = len(prices), prices.copy()
        rises[:, :seated] += prices[:, :seated].T
        owner, own = np.arange(len(worth)) // self.model.seats, worth[:seated, None]
        is_free = (worth > 0) | (np.arange(len(worth)) >= seated)  # solid ones are worth nothing
        allowed = (owner[:seated, None] != owner) & (own > np.maximum(worth, STAKE)) & is_free
        luck = self.rng.lognormal(sigma=0.5, size=rises.shape)
        costs = np.where(allowed, rises * luck / (own + STAKE), np.inf)
        first = np.argsort(costs.min(axis=1))[: min(count, allowed.any(axis=1).sum())]
        return np.column_stack([first, costs[first].argmin(axis=1)])

    def _stirred(self, roots: Array, pairs: int, swaps: Array) -> Array:
        """Return for each row of roots a rotation that swaps or mixes some of its orbitals.

        The first rows take the given `swaps`.
        """
        rng, seats, (count, size) = self.rng, self.model.seats, roots.shape
        owner = np.minimum(np.arange(size) // seats, pairs)
        rotations = np.tile(np.eye(size, dtype=np.float32), (count, 1, 1))
        for swap, rotation in zip(swaps, rotations, strict=False):
            rotation[swap] = rotation[swap[::-1]]
        for own, rotation in zip(
            roots[len(swaps) :].astype(float), rotations[len(swaps) :], strict=True
        ):
            odds = np.where(owner < pairs, own, np.median(own))
            # A pair's first weak orbital is its own antibond, which no other has a use for.
            antibonds = own[: pairs * seats].reshape(pairs, seats).argmax(axis=1)
            odds[antibonds + seats * np.arange(pairs)] *= 0.02
            kind = rng.integers(4)
            if kind < 2:
                for _ in range(kind + 1):
                    (first,) = _drawn(odds, 1, rng)
                    less, more = np.minimum(odds, odds[first]), np.maximum(odds, odds[first])
                    alike = odds * less / (more + 1e-9)
                    couple = [first, *_drawn(alike * (owner != owner[first]), 1, rng)]
                    rotation[couple] = rotation[couple[::-1]]
            else:
                some = _drawn(odds, min(5 if kind == 2 else 12, size - pairs), rng)
                rotation[some] = np.linalg.qr(rng.normal(size=(len(some),) * 2))[0] @ rotation[some]
        moving = (roots[:, None] > 0) & (roots[:, :, None] > 0)
        noise = 0.005 * moving * rng.standard_normal(rotations.shape, np.float32)
        return turned(rotations, (noise - noise.mT).astype(np.float32))


def redealt(descent: Descent, rng: np.random.Generator, sweeps: int = 0) -> Descent:
    """Go on from where the model puts the weak orbitals, unless that turns out to be worse."""
    weak_search = WeakOrbitalSearch(descent.surface, descent.point, rng)
    weak_search.improve(sweeps)
    onward = Descent(descent.surface, weak_search.state)
    onward.advance(1e-5, 3)
    return onward if onward.point.energy < descent.point.energy else descent


def neighbours(surface: Surface, point: Point, groups: Array, rng: np.random.Generator) -> Array:
    """Fill the places with -1, so that each row has pairs that overlap. Large holes count more."""
    strong, groups = surface.pairing.strong, groups.copy()
    exchange = np.abs(point.integrals.K[strong, strong])
    weights = np.minimum(1 - point.coefficients.n[strong], 0.01) + 1e-3
    for k, column in enumerate(groups.T):
        odds = weights * (exchange[groups[:, :k]].sum(axis=1) + 1e-12)
        np.put_along_axis(odds, groups[:, :k], 0, axis=1)
        drawn = (odds / rng.exponential(size=odds.shape)).argmax(axis=1)
        np.copyto(column, drawn, where=column < 0)
    return groups


def _drawn(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw without replacement. What has no odds is never drawn, so there may be fewer."""
    chosen = np.argsort(-odds / rng.exponential(size=len(odds)))[:count]
    return chosen[odds[chosen] > 0]
