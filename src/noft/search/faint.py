"""A cheap model of the energy as a function of the weak orbitals alone.

While the occupied orbitals stay, a weak orbital w of pair g, with ``c = sqrt(n)``, adds

    2 c^2 <w|F_g|w> - 2 c <w|X_g|w>

to the energy. F_g is the field of the other pairs and X_g the exchange that correlates g. Both are
frozen, so the model needs no integrals, and each c follows from its orbital. It only proposes
states: the real energy judges them.
"""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, cast

import numpy as np

from noft.base.arrays import Array, orthonormalized
from noft.base.resources import parallel_map
from noft.solver.surface import Point, State, Surface
from noft.theory.functionals import PairCoefficients

SOLID = 0.2
"""A weak orbital with a larger amplitude is not faint. It stays as it is, like an occupied one."""

LARGE_HOLE = 0.04
"""Past this hole, a pair has left the well in which GNOF's dynamic terms hold it."""

WELL = 100
"""Hartree. Roughly the second derivative of the energy by a hole within that well."""

SELF = 0.95
"""The share of an orbital's repulsion with itself that is not also felt by one in its place."""

RANK = 3
"""The columns of a faint orbital's exchange matrix that count, for each orbital of its pair.
A solid one has four times as many."""

SHARED_FROM = 250
"""Virtual orbitals. With so many, reading the operators is worth two threads."""

SMALLEST_LEVEL, TINY = 0.2, 1e-10


class ModelPoint(NamedTuple):
    energy: Array
    gradient: Array  # by the rotations between all orbitals
    roots: Array  # c of each orbital, 0 for the empty ones
    levels: Array  # <w|F_g|w>


@dataclass(frozen=True, eq=False)
class FaintModel:
    """A stack of such problems, each over m orbitals: `seats` for each pair, then empty ones.

    Orbitals are the rows of a rotation of those in which the operators are given.
    """

    seats: int
    operators: Array  # (problem, pair, m, 2 m): F_g beside X_g
    holes: Array  # (problem, pair): what the faint orbitals held when the operators were frozen
    stiffness: Array  # (problem, pair): the hole h adds ``stiffness (h - h_0)^2 / 2``
    static: Array  # and ``static (sqrt(h) - sqrt(h_0))^2``, which keeps a core's hole small
    _: KW_ONLY
    solid: float = SOLID

    @staticmethod
    def suits(surface: Surface) -> bool:
        pairing, storage = surface.pairing, surface.hamiltonian.factors.storage
        counts, virtual = set(pairing.weak_counts), pairing.n_orbitals - pairing.n_occupied
        return (
            surface.functional.is_separable
            and pairing.n_pairs > 1
            and len(counts) == 1
            and min(counts) > 1
            and 32 * pairing.n_occupied * virtual**2 < storage.room
        )

    @classmethod
    def at(cls, surface: Surface, point: Point, solid: float = SOLID) -> "FaintModel":
        pairing, t, n = surface.pairing, point.state.amplitudes, point.coefficients.n
        fields, exchanges = _operators(surface, point, solid)
        own = np.arange(pairing.n_weak)
        c = np.sqrt(n[pairing.weak]) * (t < solid)
        holes = pairing.sum_by_pair(c * c) + TINY
        # What the rest of the pair pays for its hole follows from the real slope by the amplitudes.
        slope = point.gradient[surface.n_rotations :] * t * (t < solid) / 4
        slope += c * (exchanges[pairing.owner, own, own] / 2 - c * fields[pairing.owner, own, own])
        price = pairing.sum_by_pair(slope) / holes
        np.einsum("gaa->ga", fields)[:] += price[:, None]
        in_well = surface.functional.has_dynamic_terms & (1 - n[pairing.strong] < LARGE_HOLE)
        phi = np.sqrt(n * (1 - n))
        apart = pairing.apart[pairing.strong]
        static = (apart * point.integrals.K[pairing.strong]) @ phi / (phi[pairing.strong] + TINY)
        arrays = np.concatenate([fields, exchanges], axis=2), holes, WELL * in_well, static
        operators, *others = (np.asarray(array, np.float32)[None] for array in arrays)
        return cls(pairing.weak_counts[0], operators, *others, solid=solid)

    @property
    def unturned(self) -> Array:
        count, _, size, _ = self.operators.shape
        return np.tile(np.eye(size, dtype=np.float32), (count, 1, 1))

    def parts(self, rotation: Array, pairs: Array, orbitals: Array) -> "FaintModel":
        """Embed small problems in this single one: a row of `pairs` and of `orbitals` for each."""
        size, rows = len(rotation), rotation[orbitals]
        operators = np.empty((*pairs.shape, rows.shape[1], 2, rows.shape[1]), np.float32)
        for pair in np.unique(pairs):
            problems, places = np.nonzero(pairs == pair)
            own = rows[problems]
            half = (own.reshape(-1, size) @ self.operators[0, pair]).reshape(len(own), -1, size)
            operators[problems, places] = (half @ own.mT).reshape(-1, *operators.shape[2:])
        operators = operators.reshape(*operators.shape[:3], -1)
        others = (array[0, pairs] for array in (self.holes, self.stiffness, self.static))
        return FaintModel(self.seats, operators, *others)

    def evaluate(self, rotations: Array) -> ModelPoint:
        count, (_, pairs, size, _) = len(rotations), self.operators.shape
        weak = rotations[:, : pairs * self.seats].reshape(count, pairs, self.seats, size)
        halves = self.operators[..., :size], self.operators[..., size:]
        field, exchange = (parallel_map if size > SHARED_FROM else map)(weak.__matmul__, halves)
        f, x = np.vecdot(field, weak), np.maximum(np.vecdot(exchange, weak), 0)
        levels, price = np.maximum(f, SMALLEST_LEVEL), np.zeros((count, pairs), np.float32)
        for _ in range(2):  # Newton's method for the price of each hole
            n = (x / (2 * levels)) ** 2
            hole = n.sum(axis=2) + TINY
            static = self.static * np.sqrt(self.holes / hole)
            miss = (self.stiffness * (hole - self.holes) + self.static - static) / 2 - price
            price += miss / (1 + (self.stiffness + static / (2 * hole)) * (n / levels).sum(axis=2))
            levels = np.maximum(f + price[..., None], SMALLEST_LEVEL)
        c = x / (2 * levels)
        energy = 2 * np.sum(c * (c * f - x), axis=(1, 2), dtype=float)
        hole = np.vecdot(c, c)
        energy += np.vecdot(self.stiffness, (hole - self.holes) ** 2) / 2
        energy += np.vecdot(self.static, (np.sqrt(hole) - np.sqrt(self.holes)) ** 2)
        field *= 4 * (c * c)[..., None]
        field -= 4 * c[..., None] * exchange
        lagrangian, diagonals = np.zeros_like(rotations), np.zeros((2, count, size), np.float32)
        lagrangian[:, : pairs * self.seats] = field.reshape(count, -1, size) @ rotations.mT
        diagonals[:, :, : pairs * self.seats] = c.reshape(count, -1), levels.reshape(count, -1)
        return ModelPoint(energy, lagrangian - lagrangian.mT, *diagonals)

    def seat_prices(self, rotation: Array) -> Array:
        """Return how this single problem's energy rises if a seat, by row, takes another orbital.

        Nothing relaxes but the amplitudes of that pair.
        """
        now, (_, pairs, size, _) = self.evaluate(rotation[None]), self.operators.shape
        halves = parallel_map(
            lambda own: (rotation @ own).reshape(size, 2, size), self.operators[0]
        )
        f, x = np.stack([np.vecdot(half, rotation[:, None]).T for half in halves], axis=1)
        seat = np.arange(pairs * self.seats)
        owner, n, own = seat // self.seats, now.roots[0, seat] ** 2, now.levels[0, seat]
        levels = np.maximum(f[owner] + (own - f[owner, seat])[:, None], SMALLEST_LEVEL)
        new = (np.maximum(x[owner], 0) / (2 * levels)) ** 2
        stiffness = (self.stiffness + self.static / (2 * self.holes))[0, owner, None]
        give = np.bincount(owner, n / own)[owner, None] + new / levels
        strain = stiffness / (1 + stiffness * give) * (new - n[:, None]) ** 2 / 2
        return 2 * ((n * own)[:, None] - new * levels) + strain

    def relax(self, rotations: Array, steps: int, settled: float = 1e-6) -> tuple[Array, Array]:
        """Descend in all problems at once. Return the lowest energy of each, and its rotation.

        Barzilai and Borwein's step lengths need no line search, which a stack could not share.
        """
        pair = np.arange(rotations.shape[1]) // self.seats
        apart = np.where(pair[:, None] == pair, 0.12, 1.2).astype(np.float32)
        now, best = self.evaluate(rotations), rotations.copy()
        lowest = [now.energy]
        lengths: Array = np.full(len(best), 0.7, np.float32)
        for count in range(steps):
            c, f, gradient = now.roots[:, None], now.levels[:, None], now.gradient
            half = (c - c.mT) ** 2 * (4 * f) + apart * (c * c) + 1e-6
            diagonal = half + half.mT + np.abs(gradient)
            step = gradient / diagonal
            reach = np.sqrt(np.vecdot(step, step).max(axis=1)) + 1e-9
            step *= -np.minimum(lengths, 0.5 / reach)[:, None, None]
            rotations = turned(rotations, step)
            now = self.evaluate(rotations)
            lower = now.energy < lowest[-1]
            best[lower] = rotations[lower]
            lowest.append(np.minimum(now.energy, lowest[-1]))
            if count >= 8 and (lowest[-9] - lowest[-1]).max() < settled:
                break
            change = now.gradient - gradient
            product = _dot(step, change)
            if count % 2:
                lengths = _dot(step, step * diagonal) / (np.abs(product) + 1e-20)
            else:
                lengths = product / (_dot(change, change / diagonal) + 1e-20)
            lengths = np.where(product > 0, np.clip(lengths, 0.2, 20), 5)
        return lowest[-1], best

    def state(self, surface: Surface, point: Point, rotation: Array) -> State:
        """Return the real state for a rotation, given the point at which the model was made."""
        pairing, (orbitals, t) = surface.pairing, point.state
        roots = self.evaluate(rotation[None]).roots[0].astype(float)
        orbitals = orbitals.copy()
        orbitals[:, pairing.n_occupied :] @= orthonormalized(rotation.T, roots + 1e-2)
        strong = np.sqrt(point.coefficients.n[pairing.strong])[pairing.owner]
        faint = np.clip(roots[: pairing.n_weak] / strong, 1e-4, 1)
        return State(orbitals, np.where(t < self.solid, faint, t))


def turned(rotations: Array, angles: Array) -> Array:
    """Turn to second order, and restore orthogonality by a step of Newton and Schulz."""
    rotations = rotations + angles @ (rotations + 0.5 * (angles @ rotations))
    return 1.5 * rotations - 0.5 * (rotations @ (rotations.mT.copy() @ rotations))


def _dot(first: Array, second: Array) -> Array:
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))


def _operators(surface: Surface, point: Point, limit: float) -> tuple[Array, Array]:
    """Return F_g and X_g over the virtual orbitals, for each pair.

    Weak orbitals with an amplitude from `limit` on are solid.
    """
    pairing, hamiltonian, (orbitals, t) = surface.pairing, surface.hamiltonian, point.state
    first, size = pairing.n_occupied, pairing.n_orbitals - pairing.n_occupied
    A2, B1, B2 = cast(PairCoefficients, point.coefficients).faint_weights()
    held = np.flatnonzero(t >= limit)
    solid = np.concatenate([np.arange(first), first + held])
    faint = np.zeros(pairing.n_orbitals)
    faint[pairing.weak] = np.sqrt(point.coefficients.n[pairing.weak]) * (t < limit)
    # The weights of a pair's faint orbitals go as their roots, so one exchange matrix serves.
    members = pairing.subspace == np.arange(pairing.n_frozen, pairing.n_doubles)[:, None]
    by_pair = B1 @ (members * faint).T / (members @ faint**2 + 1e-12)
    # Their charge is small, and counts as if it were on the strong orbital.
    A2[:, pairing.strong] += A2 @ (members * (faint > 0)).T

    virtual = orbitals[:, first:]
    exchange = np.zeros((len(solid) + pairing.n_pairs, size, size), np.float32)
    rank = RANK * (1 + pairing.weak_counts[0])
    for k, rows in enumerate(hamiltonian.exchange_roots(orbitals[:, solid], virtual, 4 * rank)):
        exchange[k] = rows.T @ rows
    fields = hamiltonian.coulomb_matrices(orbitals[:, solid], A2[:, solid], virtual)
    own = np.empty(size, np.float32)
    for k, rows in enumerate(hamiltonian.exchange_roots(virtual, virtual, rank)):
        own[k] = SELF * rows[:, k] @ rows[:, k]
        if root := float(faint[first + k]):
            matrix = exchange[len(solid) + pairing.owner[k]]
            matrix += root * (rows.T @ rows)
            # An orbital's repulsion with itself goes where it goes, so it moves from X to F.
            matrix[k, k] -= root * own[k]
    fields += virtual.T @ hamiltonian.core @ virtual + np.diag(own / 2)
    fields -= np.tensordot(B2[:, solid].astype(np.float32), exchange[: len(solid)], 1)
    exchanges = np.tensordot(np.hstack([B1[:, solid], by_pair]).astype(np.float32), exchange, 1)
    for matrices in (fields, exchanges):  # nothing draws on the solid weak orbitals, so they stay
        matrices[:, held] = matrices[:, :, held] = 0
    return fields, exchanges
