"""The choice of a rough surface: points for a large molecule, and else compressed factors."""

from dataclasses import replace
from math import inf
from typing import NamedTuple, cast

import numpy as np

from noft.hamiltonian.hypercontracted import Hypercontracted
from noft.hamiltonian.natural_auxiliary import compress
from noft.solver.surface import State, Surface

ERROR = 1e-5
"""Hartree for each pair: see `fit_points`. It takes about six points for each orbital."""

WORTHWHILE = 9
"""An evaluation on compressed factors grows with the orbitals that are not empty, and one on points
with 14 plus a pair's weak orbitals. From this ratio on, points repay their fit and extra rounds."""

MOST_POINTS = 12
"""For each orbital. A molecule that needs more has its factors compressed instead."""


class Trust(NamedTuple):
    """How far a kind of rough surface is followed between evaluations of the full one."""

    rounds: int
    longest_round: float  # in evaluations
    reach: float
    """A round can end the descent if it begins within so many times the tolerance."""
    slack: float
    """The share of the tolerance that such a round leaves in every rotation. Slopes that slight
    would lead along flat valleys, which points do not render well enough to end on."""

    def steps(self, budget: int) -> int:
        """Return the part of a budget that one round may spend."""
        return int(min(budget, self.longest_round))


IN_FACTORS = Trust(rounds=3, longest_round=inf, reach=inf, slack=0.0)
IN_POINTS = Trust(rounds=20, longest_round=200, reach=8, slack=0.4)


def on_points(surface: Surface, state: State, error: float = ERROR) -> Surface:
    """Return the surface fitted on points near a state if that is the cheapest, or else itself."""
    full, pairing = surface.hamiltonian, surface.pairing
    seats = max(pairing.weak_counts, default=0)
    if not surface.functional.has_products or pairing.n_active < WORTHWHILE * (14 + seats):
        return surface
    n = pairing.occupations(state.amplitudes)
    rough = Hypercontracted.fitted(full, state.orbitals, n, error, MOST_POINTS * full.size)
    return surface if rough is None else surface.on(rough)


def compressed(surface: Surface, state: State) -> Surface:
    """Return the surface with the factors that matter near a state, if it has any to spare."""
    n = surface.pairing.occupations(state.amplitudes)
    small = compress(surface.hamiltonian, state.orbitals, n)
    return surface if small is surface.hamiltonian else surface.on(small)


def sketched(surface: Surface) -> Surface:
    """Return a compressed surface with the more important half of its factors, or else itself."""
    whole = surface.hamiltonian
    if not whole.is_ranked:
        return surface
    count = whole.factors.count
    return surface.on(replace(whole, factors=whole.factors.mixed(np.eye(count)[-(count // 2) :])))


def roughened(surface: Surface, state: State, error: float = ERROR) -> Surface:
    """Return the cheapest surface that is like this one near a state."""
    return compressed(on_points(surface, state, error), state)


def refitted(full: Surface, rough: Surface, state: State) -> Surface:
    """Return a finer surface in place of one on points that has led astray."""
    return roughened(full, state, cast(Hypercontracted, rough.hamiltonian).error / 4)


def is_on_points(surface: Surface) -> bool:
    return isinstance(surface.hamiltonian, Hypercontracted)


def trust_in(rough: Surface) -> Trust:
    return IN_POINTS if is_on_points(rough) else IN_FACTORS
