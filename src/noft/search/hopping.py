"""Racing starts and hopping between minima, with a log of the minima that were met."""

from dataclasses import dataclass, replace

import numpy as np

from noft.base.arrays import Array
from noft.search.faint import LARGE_HOLE
from noft.search.meanfield import MeanField
from noft.search.moves import ANTIBOND, Moves, handed_over
from noft.search.policy import Policy
from noft.search.redeal import WeakOrbitalSearch, redealt
from noft.search.starts import Recipe, correlates_core, paired_start
from noft.solver.descent import Descent
from noft.solver.rough import sketched
from noft.solver.surface import Point, State, Surface
from noft.theory.pairing import Pairing

SAME_ENERGY = 1e-5
"""Hartree. Minima closer than this count as one: they differ in the core's weak orbitals."""

SETTLED = 3e-6
"""Hartree. A descent that gains less than this in four steps has found its minimum."""

DEALS_SPREAD = 3e-3
"""Hartree. What a better deal may gain."""

HOPELESS = 0.03
"""Hartree. A branch this much higher is only listed, so its deal need not be the best."""

WORTH_MORE = 3e-4
"""Hartree. A handed antibond that gains less has only led to a luckier deal."""

SAME_SHAPE = 0.02
"""Strong orbitals whose repulsions and occupations agree so well need no second deal."""

LONGEST_TRIAL = 80
LOGGED = 12


@dataclass(eq=False)
class Visit:
    """A loosely converged minimum."""

    state: State
    energy: float
    branch: int  # the number of pairs with a large hole
    arrivals: int = 1  # from a start or from another minimum


def merge(visits: list[Visit]) -> list[Visit]:
    """Return the distinct minima, lowest first: the lowest few, and the lowest of each branch."""
    distinct: list[Visit] = []
    for visit in sorted(visits, key=lambda visit: visit.energy):
        if distinct and visit.energy - distinct[-1].energy < SAME_ENERGY:
            distinct[-1].arrivals += visit.arrivals
        else:
            distinct.append(visit)
    return shortlist(distinct, LOGGED)


def shortlist(visits: list[Visit], count: int) -> list[Visit]:
    branches = [visit.branch for visit in visits]
    return [each for k, each in enumerate(visits) if k < count or each.branch not in branches[:k]]


class Walker:
    """Holds the lowest point so far, and lets other states challenge it."""

    def __init__(self, surface: Surface, field: MeanField, rng: np.random.Generator) -> None:
        self.surface, self.field, self.rng = surface, field, rng
        self.visits: list[Visit] = []
        self.leader: Point | None = None
        self.policy = Policy(surface)
        self._deals = self.policy.deals
        # Before the deal only the strong orbitals take shape, for which half the factors will do.
        self._sketch = sketched(surface) if self._deals else surface
        self._anchor: Point | None = None
        self._shapes: list[Array] = []  # of the strong orbitals whose weak ones were dealt

    def enter(self, state: State, *, hopped: bool = False) -> bool:
        """Descend from a state until it settles or cannot catch up. Say whether it won."""
        descent = self._begun(state)
        if self.policy.deals:
            settled = DEALS_SPREAD * max(1, self.surface.pairing.n_pairs / 8)
            if not self._race(descent, hopped, settled, slack=DEALS_SPREAD):
                return False
            descent = descent.continued_on(self.surface)
            if not self._is_new_shape(descent.point):
                return False
            behind = self.leader and descent.point.energy > self.leader.energy + HOPELESS
            descent = redealt(descent, self.rng, sweeps=0 if behind else 3)
        return self._finish(descent, hopped)

    def relocalize(self) -> None:
        """Let multiple bonds take shape anew, and give each shape its best weak orbitals.

        Sigma and pi bonds, bent ones and other resonance structures differ by less than a deal
        does, and take dozens of steps to form. So a race would drop most of them too early.
        """
        if not self.leader or not (shapes := self.policy.shapes(self.leader.state)):
            return
        self._deals = True
        for shape in shapes:
            recipe = Recipe.at_random(self.rng)._replace(shape=shape)
            start = paired_start(self.surface, self.field, recipe, self.rng)
            self._race(descent := self._begun(start), False, 10 * SETTLED, slack=np.inf)
            descent = descent.continued_on(self.surface)
            is_near = descent.point.energy < self.leader.energy + 2 * DEALS_SPREAD
            if is_near and (not self.policy.deals or self._is_new_shape(descent.point)):
                self._finish(redealt(descent, self.rng, sweeps=3), hopped=False)

    def hand_over(self) -> None:
        """Try the leader's contested antibonds in their rival pairs, for as long as that gains.

        Such a state begins far higher, and may win only once all weak orbitals are dealt anew.
        """
        while self._deals and self.leader:
            if not any(map(self._wins_when_dealt, handed_over(self.surface, self.leader))):
                return

    def _wins_when_dealt(self, state: State) -> bool:
        before, point = self.visits[0].energy, self.surface.evaluate(state, precise=False)
        # Until its old pair has found other orbitals, the antibond would only be drawn back.
        (held := WeakOrbitalSearch(self.surface, point, self.rng, ANTIBOND)).improve(sweeps=2)
        if self._race(descent := self._begun(held.state), True, DEALS_SPREAD, slack=np.inf):
            self._finish(redealt(descent.continued_on(self.surface), self.rng, sweeps=2), True)
        return self.visits[0].energy < before - WORTH_MORE

    def deal(self) -> None:
        """Deal the leader's weak orbitals anew for as long as that gains."""
        while self._deals and self.leader:
            weak_search = WeakOrbitalSearch(self.surface, self.leader, self.rng)
            if weak_search.improve(sweeps=12, patience=3) < 2 * SAME_ENERGY:
                return
            if not self._finish(Descent(self.surface, weak_search.state), hopped=True):
                return

    def _begun(self, state: State) -> Descent:
        """Begin on the sketch, which is shifted so that it gives the leader its true energy."""
        leader, sketch = self.leader, self._sketch
        if leader and leader is not self._anchor and sketch is not self.surface:
            rough = sketch.evaluate(leader.state, precise=False, near=leader).energy
            constant = sketch.hamiltonian.constant + leader.energy - rough
            self._sketch = sketch.on(replace(sketch.hamiltonian, constant=constant))
            self._anchor = leader
        return Descent(self._sketch, state)

    def _race(self, descent: Descent, hopped: bool, settled: float, slack: float = 0.0) -> bool:
        """Go on until four steps gain less than `settled`. Say whether there is still hope."""
        pairing, leader = self.surface.pairing, self.leader
        # How many times its last gain may yet come.
        hope = 4 if hopped or self.policy.deals else 4 * self.policy.effort
        for _ in range(int(LONGEST_TRIAL * self.policy.effort)):
            if descent.advance(2e-5, 1):
                break
            point, energies = descent.point, descent.energies
            gain = energies[-5] - energies[-1] if len(energies) > 5 else np.inf
            if gain < settled:
                break
            if leader is None or point.energy < leader.energy:
                continue
            if hopped and len(energies) > 3 and same_roles(pairing, point.state, leader.state):
                return False
            # A new branch is worth knowing even where it is not the lowest.
            known = any(visit.branch == self._branch(point) for visit in self.visits)
            if known and point.energy - leader.energy > hope * gain + slack:
                return False
        return True

    def _finish(self, descent: Descent, hopped: bool) -> bool:
        leader = self.leader
        if not self._race(descent, hopped, SETTLED * (10 if self.policy.deals else 1)):
            return False
        point = descent.point
        if leader and correlates_core(self.surface, point.state):
            return False
        gained = leader.energy - point.energy if leader else np.inf
        arrivals = int(not hopped or abs(gained) > SAME_ENERGY)
        visit = Visit(point.state, point.energy, self._branch(point), arrivals)
        self.visits = merge([*self.visits, visit])
        if gained > 0:
            self.leader = point
        return gained > SAME_ENERGY

    def enter_at_random(self) -> bool:
        recipe = Recipe.at_random(self.rng)
        return self.enter(paired_start(self.surface, self.field, recipe, self.rng))

    def hop(self, budget: int, patience: int) -> None:
        """Try moves for `budget` evaluations, or until `patience` of them in a row have failed."""
        monitor, failures, moves = self.surface.monitor, 0, None
        last = monitor.evaluations + budget
        self.hand_over()
        self.deal()
        while self.leader and monitor.evaluations < last and failures < patience:
            moves = moves or Moves(self.surface, self.leader, self.field.fock, self.rng)
            failures += 1
            fresh = failures > patience / 3 and failures % 3 == 0  # moves alone seem to be stuck
            if self.enter_at_random() if fresh else self.enter(moves.propose(), hopped=True):
                failures, moves = 0, None
                self.deal()

    def _is_new_shape(self, point: Point) -> bool:
        """Log the strong orbitals, in a way that no symmetry or order changes, unless known."""
        occupied = slice(self.surface.pairing.n_frozen, self.surface.pairing.n_occupied)
        sizes = np.log(np.abs(point.integrals.K.diagonal()[occupied]) + 1e-9)
        shape = np.sort([sizes, 3 * point.coefficients.n[occupied]])
        if is_new := all(np.abs(shape - other).max() >= SAME_SHAPE for other in self._shapes):
            self._shapes.append(shape)
        return is_new

    def _branch(self, point: Point) -> int:
        return int(np.sum(1 - point.coefficients.n[self.surface.pairing.strong] > LARGE_HOLE))


def same_roles(pairing: Pairing, state: State, other: State) -> bool:
    """Say whether every orbital that matters is where it is in the other state, and as full."""
    n, other_n = pairing.occupations(state.amplitudes), pairing.occupations(other.amplitudes)
    role = pairing.subspace + pairing.mask(pairing.weak) / 2
    role[pairing.frozen], role[pairing.singles] = -1, -2
    kept = ((other.orbitals.T @ state.orbitals) ** 2 * (role[:, None] == role)).sum(axis=1)
    is_as_full = np.abs(n - other_n)[pairing.strong].max(initial=0) < 0.005
    return bool(is_as_full and kept[other_n > 1e-4].min() > 0.9)
