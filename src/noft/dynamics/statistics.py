"""Probabilities, cross sections and product distributions from an ensemble's outcomes."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noft.dynamics.collision import DISSOCIATED, FAILED, Outcome

RINGS = 5
"""Of equal area, for the probability against the impact parameter."""


class Share(NamedTuple):
    """Some of the finished trajectories. The errors are standard errors."""

    trajectories: int
    probability: float | None  # None if no trajectory finished
    probability_error: float | None
    cross_section: float | None
    cross_section_error: float | None

    @classmethod
    def of(cls, count: int, finished: int, area: float) -> "Share":
        if not finished:
            return cls(count, None, None, None, None)
        probability = count / finished
        error = float(np.sqrt(probability * (1 - probability) / finished))
        return cls(count, probability, error, area * probability, area * error)


class Channel(NamedTuple):
    departing: int
    share: Share
    states: Counter[tuple[int, int]]  # trajectories by (v, j), each rounded to the nearest


class Tally(NamedTuple):
    finished: int
    failed: int
    reactive: Share
    dissociated: Share
    channels: list[Channel]  # by the atom that departs; the first is no reaction
    opacity: list[tuple[float, Share]]  # by the outer edge of a ring of impact parameters


def tally(outcomes: Sequence[Outcome], max_impact: float) -> Tally:
    """Areas are in the square of the unit of the impact parameters."""
    finished, area = [each for each in outcomes if each.fate != FAILED], np.pi * max_impact**2

    def share(count: int) -> Share:
        return Share.of(count, len(finished), area)

    channels = []
    for atom in range(3):
        own = [each for each in finished if each.departing == atom]
        states = Counter((max(0, round(each.v or 0)), round(each.j or 0)) for each in own)
        channels.append(Channel(atom, share(len(own)), states))
    opacity = []
    for ring in range(RINGS):
        own = [each for each in finished if int(RINGS * (each.impact / max_impact) ** 2) == ring]
        edge = float(max_impact * np.sqrt((ring + 1) / RINGS))
        opacity.append((edge, Share.of(sum(each.reactive for each in own), len(own), area / RINGS)))
    return Tally(
        len(finished),
        len(outcomes) - len(finished),
        share(sum(each.reactive for each in finished)),
        share(sum(each.fate == DISSOCIATED for each in finished)),
        channels,
        opacity,
    )
