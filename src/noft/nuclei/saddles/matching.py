"""Which atom of the product is which atom of the reactant.

The best match changes the fewest bonds, then inverts the fewest centres, and then moves the atoms
least. From each of many orientations, linear assignments improve a match in turn: each rewards an
atom for lying near its partner, and for having the neighbours that the last one gave it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from noft.base.arrays import Array
from noft.nuclei.saddles.interpolation import Measure
from noft.nuclei.saddles.likeness import Atoms, aligned

STARTS, ROUNDS = 120, 8

TRIED = 12
"""So many matches have their ways measured."""

Order = tuple[int, ...]

PLAUSIBLE = 4
"""So many bonds may change in a step that is meant, as when water relays a proton."""

NEARER = 0.95
"""A match that changes as many bonds as the given one must shorten the way by this factor."""


def best_match(atoms: Atoms, reactant: Array, symbols: Sequence[str], product: Array) -> Array:
    """Return the product's atom for each of the reactant's. `symbols` are the product's."""
    by_element = np.empty(len(symbols), int)
    by_element[np.argsort(atoms.symbols, kind="stable")] = np.argsort(symbols, kind="stable")
    product = product[by_element]
    orders = {tuple(order.tolist()) for order in _candidates(atoms, reactant, product)}
    measure = Measure(atoms)

    def shortlist(orders: Iterable[Order]) -> list[Order]:
        costs = {order: _changes(atoms, reactant, product[[*order]]) for order in sorted(orders)}
        least = min(costs.values())
        fewest = [order for order, cost in costs.items() if cost == least]
        return sorted(fewest, key=lambda order: measure.gap(reactant, product[[*order]]))[:TRIED]

    twins = _twins(atoms, reactant, product)
    tried = shortlist({each for order in shortlist(orders) for each in twins(order)})
    best = min(tried, key=lambda order: _way(atoms, reactant, product[[*order]]))
    return by_element[[*best]]


def is_meant(atoms: Atoms, reactant: Array, given: Array, best: Array) -> bool:
    """Say whether the product's order of atoms is a mechanism, and not an accident of its file."""
    (changes, inversions), (fewest, needed) = (_changes(atoms, reactant, x) for x in (given, best))
    if inversions > needed:
        return False
    if changes > fewest:
        return changes <= PLAUSIBLE
    # Without a change of bonds, the order is all that tells how far a methyl group should turn.
    return not changes or _way(atoms, reactant, best) > NEARER * _way(atoms, reactant, given)


def are_isomorphic(atoms: Atoms, one: Array, other: Array) -> bool:
    """Say whether two geometries are one compound, once like atoms may trade places."""
    ours, theirs = (
        sorted(zip(atoms.symbols, atoms.bonds(each).sum(axis=0), strict=True))
        for each in (one, other)
    )
    if ours != theirs:
        return False
    return atoms.is_one_compound(one, other[best_match(atoms, one, list(atoms.symbols), other)])


def _changes(atoms: Atoms, reactant: Array, product: Array) -> tuple[int, int]:
    return atoms.changes(reactant, product), atoms.inversions(reactant, product)


def _way(atoms: Atoms, reactant: Array, product: Array) -> float:
    measure = Measure(atoms)
    return float(measure.positions(measure.way(reactant, product, roughly=True))[-1])


def _twins(atoms: Atoms, reactant: Array, product: Array) -> Callable[[Order], Iterator[Order]]:
    def variants(order: Order) -> Iterator[Order]:
        """Exchange like atoms that hang on one reacting centre, as the hydrogens of a CH2 do."""
        ours, theirs = atoms.bonds(reactant), atoms.bonds(product[[*order]])
        couples = [
            [i, j]
            for centre in np.flatnonzero((ours != theirs).any(axis=1))
            for i, j in combinations(np.flatnonzero(theirs[centre] & (theirs.sum(axis=0) == 1)), 2)
            if atoms.symbols[i] == atoms.symbols[j]
        ][:6]
        for count in range(len(couples) + 1):
            for chosen in combinations(couples, count):
                new = list(order)
                for i, j in chosen:
                    new[i], new[j] = new[j], new[i]
                yield tuple(new)

    return variants


def _candidates(atoms: Atoms, reactant: Array, product: Array) -> Iterator[Array]:
    """Yield orders of a product whose elements are already in the reactant's order."""
    reactant, product = reactant - reactant.mean(axis=0), product - product.mean(axis=0)
    alike = atoms.symbols[:, None] == atoms.symbols
    ours, theirs = (0.4 ** shortest_path(atoms.bonds(each)) for each in (reactant, product))
    # How much of each element surrounds an atom tells it from others before any is matched.
    elements = np.unique(alike, axis=1)
    unlike = cdist(ours @ elements, theirs @ elements, "cityblock") + 1e6 * ~alike
    ours, theirs = ours - np.eye(len(ours)), theirs - np.eye(len(ours))
    yield np.arange(len(product))
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(STARTS, 4))).as_matrix()
    for number, turn in enumerate(turns):
        placed, shared, pull = product @ turn, np.zeros_like(ours), 0.5 * 0.3 ** (number % 3)
        for _ in range(ROUNDS):
            costs = pull * cdist(reactant, placed) + number % 2 * unlike + 1e6 * ~alike
            order = linear_sum_assignment(costs - 4 * shared)[1]
            yield order
            placed[order] = aligned(product[order], reactant)
            # The earlier rounds keep a share, or two neighbours would trade places for ever.
            shared = shared / 2 + ours @ theirs[order]
