"""Jumps from one minimum towards another, which no descent would make."""

from collections.abc import Callable, Iterator

import numpy as np

from noft.base.arrays import Array
from noft.search.faint import LARGE_HOLE, SOLID
from noft.search.policy import Policy
from noft.search.starts import CORRELATED, Recipe, canonical, deal, pair_amplitudes, shaken
from noft.solver.surface import Point, State, Surface

ANTIBOND = 0.085
"""The least amplitude of one."""


class Moves:
    """Proposes states near one minimum, at random."""

    def __init__(self, surface: Surface, point: Point, fock: Array, rng: np.random.Generator):
        self.surface, self.point, self.fock, self.rng = surface, point, fock, rng
        self.pairing = surface.pairing
        self.holes = 1 - point.coefficients.n[self.pairing.strong]
        self._dealt = Policy(surface).deals  # the weak orbitals then need no moves
        self._swaps = [] if self._dealt else _ranked_swaps(surface, point)
        self._leaders = self.pairing.leading(point.state.amplitudes)
        self._flips = list(np.flatnonzero(point.state.amplitudes[self._leaders] > CORRELATED))

    def propose(self) -> State:
        several = self.pairing.n_pairs > 1
        # The odds follow the energy that each move gained per evaluation, over many molecules.
        menu: list[tuple[Callable[[Array, Array], None], float]] = [
            (self._swap_weak, 7.0 * bool(self._swaps)),
            (self._deal_again, 0.5 * (not self._dealt)),
            (self._mix_strong, 1.0 * several),
            (self._swap_strong, 1.5 * several),
            (self._shake, 0.5 if self._dealt else 2.0),
            (self._flip_hole, 3.0 * bool(self._flips)),
        ]
        odds = np.array([weight for _, weight in menu])
        orbitals, amplitudes = (array.copy() for array in self.point.state)
        move, _ = menu[self.rng.choice(len(menu), p=odds / odds.sum())]
        move(orbitals, amplitudes)
        return shaken(self.surface, self.point, State(orbitals, amplitudes), self.rng)

    def _neighbours(self, count: int | None = None) -> Array:
        """Pick valence pairs that overlap one another: so many, or else two to four."""
        count = count or int(self.rng.integers(2, 5))
        exchange = self.point.integrals.K[self.pairing.strong, self.pairing.strong]
        valence = np.minimum(self.holes, 0.01) + 1e-9
        chosen: list[int] = []
        while len(chosen) < min(count, len(valence)):
            odds = valence * (exchange[chosen].sum(axis=0) + 1e-12)
            odds[chosen] = 0
            chosen.append(self.rng.choice(len(odds), p=odds / odds.sum()))
        return np.array(chosen)

    def _swap_weak(self, orbitals: Array, amplitudes: Array) -> None:
        """Give a weak orbital to another pair, or replace it by an empty one. Cheap swaps first."""
        rank = min(int(self.rng.exponential(8)), len(self._swaps) - 1)
        first, second, first_amplitude, second_amplitude = self._swaps.pop(rank)
        couple = self.pairing.n_occupied + np.array([first, second])
        orbitals[:, couple] = orbitals[:, couple[::-1]]
        amplitudes[first] = first_amplitude
        if second < len(amplitudes):
            amplitudes[second] = second_amplitude

    def _deal_again(self, orbitals: Array, amplitudes: Array, pairs: Array | None = None) -> None:
        """Pool the weak orbitals of neighbouring pairs with the empty ones, and deal them anew."""
        pairing = self.pairing
        pairs = self._neighbours() if pairs is None else pairs
        seats = [pairing.seats[pair] for pair in pairs]
        seats = [own[np.argsort(-amplitudes[own])] for own in seats]
        empty = np.arange(pairing.n_active, pairing.n_orbitals)
        pool = np.concatenate([pairing.n_occupied + np.concatenate(seats), empty])
        virtual = canonical(self.fock, orbitals[:, pool])
        strong = orbitals[:, pairing.n_frozen + pairs]
        bids = pair_amplitudes(self.surface.hamiltonian, self.fock, strong, virtual)
        counts = [len(own) for own in seats]
        orbitals[:, pool] = virtual @ deal(
            list(bids), len(pool), counts, Recipe.at_random(self.rng), self.rng
        )

    def _mix_strong(self, orbitals: Array, amplitudes: Array) -> None:
        """Localise neighbouring pairs in another way."""
        pairs = self._neighbours()
        strong = self.pairing.n_frozen + pairs
        rotation = np.linalg.qr(self.rng.normal(size=(len(pairs), len(pairs))))[0]
        orbitals[:, strong] = orbitals[:, strong] @ rotation
        self._deal_again(orbitals, amplitudes, pairs)

    def _swap_strong(self, orbitals: Array, amplitudes: Array) -> None:
        """Let two pairs trade all their weak orbitals."""
        strong = self.pairing.n_frozen + self._neighbours(2)
        orbitals[:, strong] = orbitals[:, strong[::-1]]

    def _shake(self, orbitals: Array, amplitudes: Array) -> None:
        surface, pairing = self.surface, self.pairing
        loose = np.isin(pairing.subspace, pairing.n_frozen + self._neighbours(3))
        loose[pairing.singles] = loose[pairing.n_active :] = True
        size = 1.0 * (loose[surface.rows] & loose[surface.columns])
        orbitals[:] = shaken(surface, self.point, self.point.state, self.rng, size).orbitals

    def _flip_hole(self, orbitals: Array, amplitudes: Array) -> None:
        """Put a pair in its other well."""
        pair = self._flips.pop(self.rng.integers(len(self._flips)))
        amplitudes[self._leaders[pair]] = 0.1 if self.holes[pair] > LARGE_HOLE else 0.5


def handed_over(surface: Surface, point: Point) -> Iterator[State]:
    """Yield states in which an antibond has changed places with a rival pair's first weak orbital.

    A pi* orbital of CO2, say, correlates both bonds. The one that has it is polarised towards it,
    so no descent or deal would part them.
    """
    pairing, (orbitals, t) = surface.pairing, point.state
    own = np.arange(pairing.n_weak), pairing.owner
    shares = point.integrals.K[pairing.weak, pairing.strong]
    shares = shares / (shares[own][:, None] + 1e-12)
    leaders = pairing.leading(t)
    shares[own] = shares[(t < ANTIBOND) | (t > SOLID)] = shares[:, t[leaders] < ANTIBOND / 3] = 0
    least, most = Policy(surface).rivals
    antibonds, rivals = np.nonzero(shares > least)
    # Strong orbitals that overlap would only turn into one another, so distant ones come first.
    nearness = point.integrals.K[pairing.strong, pairing.strong][pairing.owner[antibonds], rivals]
    for k in np.argsort(nearness / shares[antibonds, rivals])[:most]:
        order, seats = np.arange(pairing.n_weak), [antibonds[k], leaders[rivals[k]]]
        order[seats] = seats[::-1]
        state = State(orbitals.copy(), t[order])
        state.orbitals[:, pairing.weak] = orbitals[:, pairing.n_occupied + order]
        state.amplitudes[antibonds[k]] /= 2
        yield state


def _ranked_swaps(surface: Surface, point: Point) -> list[tuple[int, int, float, float]]:
    """List swaps of two virtual orbitals with their new amplitudes, the most promising first."""
    pairing = surface.pairing
    energy, amplitude = _seat_prices(surface, point)
    n_weak, n_virtual = energy.shape
    worth, rise = np.zeros(n_virtual), np.zeros((n_virtual, n_virtual))
    worth[:n_weak] = -energy.diagonal()
    rise[:n_weak] = energy + worth[:n_weak, None]
    stake, subspace = np.maximum.outer(worth, worth), pairing.subspace[pairing.n_occupied :]
    # A well filled weak orbital is its pair's own antibond, which no other pair has a use for.
    movable = np.ones(n_virtual, bool)
    movable[:n_weak] = point.state.amplitudes < 0.1
    allowed = np.triu(subspace[:, None] != subspace) & (stake > 3e-5) & np.outer(movable, movable)
    first, second = np.nonzero(allowed)
    order = np.argsort((rise + rise.T)[first, second] / stake[first, second] ** 0.7)[:200]
    return [
        (p, q, amplitude[p, q], amplitude[q, p] if q < n_weak else 0.0)
        for p, q in zip(first[order], second[order], strict=True)
    ]


def _seat_prices(surface: Surface, point: Point) -> tuple[Array, Array]:
    """Return the energy and best amplitude of each virtual orbital in each weak orbital's role.

    The energy is nearly a parabola in one amplitude, whose terms follow from J, K and H alone.
    """
    c, (core, J, K, *_), weak = point.coefficients, point.integrals, surface.pairing.weak
    pair = c.block("pair")
    exchange, own = c.B + pair, pair.diagonal().copy()
    np.fill_diagonal(pair, 0)
    linear = 2 * (pair[weak] @ K - pair[weak] * (K.diagonal() - K[weak]))
    quadratic = 2 * (np.outer(c.n[weak], core) + c.A[weak] @ J - exchange[weak] @ K)
    quadratic += np.outer(own[weak], J.diagonal())
    linear, quadratic = linear[:, weak.start :], quadratic[:, weak.start :]
    # What the rest of the pair pays is the same for any orbital, and stationarity gives it.
    quadratic -= (quadratic.diagonal() + linear.diagonal() / 2)[:, None]
    scale = np.maximum(-linear, 0) / (2 * np.maximum(quadratic, 0.3 * c.n[weak, None] + 1e-30))
    return linear * scale / 2, np.minimum(scale * point.state.amplitudes[:, None], 1)
