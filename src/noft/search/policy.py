"""How a search spends its effort, which follows from the pairing and the price of an evaluation.

`benchmarks/large_bases.py` set the constants for dealt weak orbitals, on the molecules that it
marks as tuned. The 48 cases of `benchmarks/search.py` and `benchmarks/scale.py` set the others.
"""

import numpy as np

from noft.molecule.fragments import has_straight_bonds
from noft.search.faint import FaintModel
from noft.search.starts import Shape
from noft.solver.surface import MANY_PAIRS, State, Surface

CHOICES, MOST_PAIRS, MOST_EFFORT = 500, 25, 3
"""The effort is 1 up to this sum of each pair's weak orbitals squared, over so many pairs."""

PER_PAIR, BUDGETS, SMALL_BASIS = 110, (600, 1100), 100
"""Evaluations, and their bounds. Beyond so many orbitals, the lower bound is the budget."""

DEALT, DEALT_BUDGETS, FEW_PAIRS = 500, (20, 120), 12
"""Evaluations times a pair's weak orbitals, their bounds, and the pairs of a small molecule."""

MOST_PATIENCE = 50

RIVALS = {True: (0.3, 3), False: (0.12, 6)}
"""With dealt weak orbitals and without: a rival pair's least exchange with an antibond, over that
of its own pair, and the most rivals that are tried."""

PI_BOND = 0.1
"""The amplitude of a pi bond's antibond is above this in any basis, as is a weak sigma bond's."""

SHAPES: dict[bool, tuple[Shape, ...]] = {
    True: ("canonical", "boys"),
    False: ("canonical", "boys", "canonical") * 2,
}
"""With dealt weak orbitals and without. Canonical orbitals take a shape by chance, so they are
worth several tries where evaluations are cheap."""


class Policy:
    """Where weak orbitals are dealt in the faint model, fewer starts and moves are needed."""

    def __init__(self, surface: Surface) -> None:
        pairing, pairs = surface.pairing, surface.pairing.n_pairs
        self._surface = surface
        self.deals = surface.is_dear and FaintModel.suits(surface)
        self.rivals = RIVALS[self.deals] if pairs <= FEW_PAIRS else (1, 0)
        # Many weak orbitals in each of many pairs mean more minima, and longer ways.
        choices = sum(n**2 for n in pairing.weak_counts) * min(1, MOST_PAIRS / max(1, pairs))
        self.effort = float(np.clip((choices / CHOICES) ** 2, 1, MOST_EFFORT))
        # `budget` counts evaluations, `patience` the moves in a row that may fail, and `recipes`
        # and `mixtures` the starts from the restricted field and from each high-spin one.
        if self.deals:  # the budget is for the moves alone, which reshape the strong orbitals
            self.budget = round(np.clip(DEALT / pairing.weak_counts[0], *DEALT_BUDGETS))
            # Later recipes differ only in the deal. Many canonical orbitals just localise again.
            self.patience, self.recipes, self.mixtures = pairs, 1 + (pairs <= FEW_PAIRS), 2
        else:
            # More pairs have more minima, until the N^4 of an evaluation weighs more.
            most = min(
                max(PER_PAIR * pairs, BUDGETS[0]), BUDGETS[pairing.n_orbitals <= SMALL_BASIS]
            )
            self.budget = round(most * self.effort * min(1, MANY_PAIRS / max(1, pairs)))
            self.patience, self.recipes, self.mixtures = min(MOST_PATIENCE, 2 + 3 * pairs**2), 4, 4

    def shapes(self, state: State) -> tuple[Shape, ...]:
        """Return the starts that a small molecule with two pi bonds on one atom also gets."""
        pairing, mol = self._surface.pairing, self._surface.hamiltonian.locality.mol
        bonds = np.sum(state.amplitudes[pairing.leading(state.amplitudes)] > PI_BOND)
        is_due = bonds > 1 and pairing.n_pairs <= FEW_PAIRS and FaintModel.suits(self._surface)
        return SHAPES[self.deals] * bool(is_due and (mol is None or has_straight_bonds(mol)))
