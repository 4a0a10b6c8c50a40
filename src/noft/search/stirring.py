"""Where the trials of a deal begin: groups of pairs, whose weak orbitals are swapped or mixed."""

import numpy as np

from noft.base.arrays import Array
from noft.search.faint import FaintModel, turned
from noft.solver.surface import Point, Surface

STAKE = 3e-5
"""Hartree. Orbitals that are worth less are left to the random trials."""


def cheap_swaps(
    model: FaintModel, rotation: Array, worth: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw couples of orbitals whose swap costs little of what the first is `worth`.

    The second is worth less, and may be empty.
    """
    prices = model.seat_prices(rotation)
    seated, rises = len(prices), prices.copy()
    rises[:, :seated] += prices[:, :seated].T
    owner, own = np.arange(len(worth)) // model.seats, worth[:seated, None]
    is_free = (worth > 0) | (np.arange(len(worth)) >= seated)  # solid ones are worth nothing
    allowed = (owner[:seated, None] != owner) & (own > np.maximum(worth, STAKE)) & is_free
    luck = rng.lognormal(sigma=0.5, size=rises.shape)
    costs = np.where(allowed, rises * luck / (own + STAKE), np.inf)
    first = np.argsort(costs.min(axis=1))[: min(count, allowed.any(axis=1).sum())]
    return np.column_stack([first, costs[first].argmin(axis=1)])


def neighbours(surface: Surface, point: Point, groups: Array, rng: np.random.Generator) -> Array:
    """Replace each -1 by a pair that overlaps those before it. Large holes count more."""
    strong, groups = surface.pairing.strong, groups.copy()
    exchange = np.abs(point.integrals.K[strong, strong])
    weights = np.minimum(1 - point.coefficients.n[strong], 0.01) + 1e-3
    for k, column in enumerate(groups.T):
        odds = weights * (exchange[groups[:, :k]].sum(axis=1) + 1e-12)
        np.put_along_axis(odds, groups[:, :k], 0, axis=1)
        drawn = (odds / rng.exponential(size=odds.shape)).argmax(axis=1)
        np.copyto(column, drawn, where=column < 0)
    return groups


def stirred(roots: Array, pairs: int, seats: int, swaps: Array, rng: np.random.Generator) -> Array:
    """Return for each row of roots a rotation that swaps or mixes some of its orbitals.

    A row has the seats of so many pairs, and then empty orbitals. The first rows take the `swaps`.
    """
    (count, size), given = roots.shape, len(swaps)
    owner = np.minimum(np.arange(size) // seats, pairs)
    rotations = np.tile(np.eye(size, dtype=np.float32), (count, 1, 1))
    for swap, rotation in zip(swaps, rotations[:given], strict=True):
        rotation[swap] = rotation[swap[::-1]]
    for own, rotation in zip(roots[given:].astype(float), rotations[given:], strict=True):
        odds = np.where(owner < pairs, own, np.median(own))
        # A pair's first weak orbital is its own antibond, which the model cannot give away.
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


def _drawn(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw without replacement. What has no odds is never drawn, so there may be fewer."""
    chosen = np.argsort(-odds / rng.exponential(size=len(odds)))[:count]
    return chosen[odds[chosen] > 0]
