"""The lowest point on the seam where the surfaces of two states cross.

The mean energy is minimised under the constraint that the gap is zero, and any coupling too, by
sequential quadratic programming in geomeTRIC's internal coordinates. geomeTRIC's own search for
crossings puts a penalty on the gap, which leaves it open by far more than a chemist's tolerance.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf.data import nist
from scipy.linalg import orth

from noft.base.arrays import Array
from noft.base.errors import ConvergenceError
from noft.base.resources import using_threads
from noft.calculation.methods.interface import method_of
from noft.molecule.molecule import moved, symbols_of
from noft.nuclei.breaking import way_out
from noft.nuclei.complexes import is_apart
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.optimize import SEARCHES, gradient_change
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import UNCONVERGED, is_isotropic, load_geometric
from noft.nuclei.updates import damped_bfgs
from noft.nuclei.vibrations import rigid_motions
from noft.solver.descent import Goal

LIMITS = {False: (1e-5, 4.5e-4, 2e-6), True: (1e-6, 1.5e-5, 1e-7)}
"""The usual and tight limits on the gap, the force along the seam and the energy left to gain."""

LONGEST, SHORTEST = 0.25, 2e-3
"""Bohr. The bounds on the trust radius, which is how far an atom may move in a part of a step."""

PARALLEL = 1e-3
"""Hartree/bohr. Surfaces whose gradients differ by less hardly cross."""

HIGHEST = 0.5
"""Hartree above its start at which the search gives up."""

NOISE = 1e-6
"""Hartree. A step that loses less does not shorten the next."""

REMEMBERED = 20

_ELSEWHERE = "so they may not cross near here. Start from another geometry"


@dataclass(frozen=True, eq=False)
class Point:
    """Both states at one geometry, in atomic units."""

    samples: Sequence[Sample]
    gradients: Array  # of each energy and coupling, without what the nuclei are not to follow
    couplings: Sequence[float] = ()  # each times two, as it enters the gap of a cone

    @classmethod
    def of(cls, explorer: Explorer, samples: Sequence[Sample]) -> "Point":
        placed = (sample.snapshot and sample.snapshot.placed for sample in samples)
        coupled = [each for each in placed if each and "coupling" in each]
        slopes = [2 * np.reshape(each["slope"], (-1, 3)) for each in coupled]
        gradients = np.array([*(sample.gradient for sample in samples), *slopes])
        if group := explorer.symmetry:
            gradients = np.array([group.symmetric_part(each) for each in gradients])
        gradients, coordinates = gradients.reshape(len(gradients), -1), samples[0].coordinates
        if is_isotropic(explorer):  # a grid's torque is noise
            rigid = orth(rigid_motions(coordinates, np.ones(len(coordinates))).T)
            gradients -= gradients @ rigid @ rigid.T
        return cls(samples, gradients, [2 * each["coupling"] for each in coupled])

    @property
    def coordinates(self) -> Array:
        return self.samples[0].coordinates

    @property
    def converged(self) -> bool:
        return all(sample.converged for sample in self.samples)

    @property
    def energy(self) -> float:
        """The mean of the two states' energies."""
        return (self.samples[0].energy + self.samples[1].energy) / 2

    @property
    def gap(self) -> float:
        return self.samples[0].energy - self.samples[1].energy

    @property
    def misses(self) -> Array:
        """What must vanish on the seam."""
        return np.array([self.gap, *self.couplings])

    @property
    def slopes(self) -> Array:
        """The gradients of the mean energy and of the `misses`."""
        first, second, *others = self.gradients
        return np.array([(first + second) / 2, first - second, *others])

    @cached_property
    def slope(self) -> float:
        """The length of the gap's gradient."""
        return float(np.linalg.norm(self.gradients[0] - self.gradients[1]))

    @property
    def force(self) -> float:
        """The largest component of the mean gradient along the seam."""
        mean, across = self.slopes[0], orth(self.slopes[1:].T)
        return float(np.abs(mean - across @ (mean @ across)).max())


@dataclass(frozen=True, eq=False)
class Approach:
    """The geometries that the search went through."""

    points: list[Point]
    failure: str = ""  # why it ended short of the crossing
    switches: int = 0  # how often a search at its end found a lower solution, to go on from
    undercut: float = 0.0  # by how much another solution is lower at its end, beside a cusp

    @property
    def end(self) -> Point:
        return self.points[-1]


def find_crossing(
    explorers: Sequence[Explorer], starts: Sequence[Sample], max_steps: int, *, tight: bool
) -> Approach:
    """Go to the crossing, search both states again there, and go on if one has a lower solution.

    On a corrected surface each of two solutions can lead to where the other is the lower, so the
    first switch is then the last.
    """
    points: list[Point] = []
    for switches in range(SEARCHES):
        leg = _approach(explorers, Point.of(explorers[0], starts), max_steps, tight)
        points += leg.points
        if leg.failure:
            return Approach(points, leg.failure, switches)
        while (onward := _off_symmetry(explorers, leg.end, max_steps, tight)) is not None:
            points, leg = points + onward.points, onward
            if leg.failure:
                return Approach(points, leg.failure, switches)
        starts, gain = list(leg.end.samples), 0.0
        for place, (explorer, end) in enumerate(zip(explorers, leg.end.samples, strict=True)):
            if lowest := explorer.lower_than(end):
                starts[place], gain = lowest, max(gain, end.ranking_energy - lowest.ranking_energy)
        if not gain or (switches and method_of(explorers[0].options).corrects_surface):
            return Approach(points, "", switches, gain)
    return Approach(points, "every search found a lower solution", SEARCHES)


def _off_symmetry(
    explorers: Sequence[Explorer], end: Point, max_steps: int, tight: bool
) -> Approach | None:
    """Return the way to a lower crossing, if a symmetric one is a saddle of the seam."""
    first, second = end.gradients[:2]
    share = second @ (second - first) / max(end.slope**2, 1e-30)  # at which the forces cancel

    def rise(coordinates: Array) -> Array:
        couples = zip(explorers, end.samples, strict=True)
        one, other = (gradient_change(own, sample, coordinates) for own, sample in couples)
        return share * one + (1 - share) * other

    with suppress(ConvergenceError):
        if (there := way_out(explorers[0], end.coordinates, rise)) is not None:
            couples = zip(explorers, end.samples, strict=True)
            samples = [own.follow(sample, there, Goal().tolerance) for own, sample in couples]
            onward = _approach(explorers, Point.of(explorers[0], samples), max_steps, tight)
            return onward if onward.failure or onward.end.energy < end.energy - 1e-4 else None
    return None


def _approach(explorers: Sequence[Explorer], start: Point, max_steps: int, tight: bool) -> Approach:
    """Follow both solutions until they meet, and then down the seam."""
    points, trust, explorer = [start], LONGEST, explorers[0]
    tolerance = FORCE_TOLERANCE if tight else Goal().tolerance
    while (here := points[-1]).converged:
        explorer.announce(
            f"step {len(points) - 1}: gap {1e3 * here.gap:.3f} mEh, force along the seam "
            f"{here.force:.1e}"
        )
        with using_threads(explorer.options.threads):
            model = _Model(symbols_of(explorer.mol), points[-REMEMBERED:])
            coordinates = model.stepped(trust)
        is_met = np.all(np.less((abs(here.gap), here.force, model.gain), LIMITS[tight]))
        if is_met and np.all(np.abs(here.couplings) < 10 * LIMITS[tight][0]):
            merges = here.slope < PARALLEL and is_apart(moved(explorer.mol, here.coordinates))
            failure = "the states do not cross here, but merge as the molecule falls apart"
            return Approach(points, failure * merges)
        if trust <= SHORTEST and model.reach(model.across) > LONGEST:
            return Approach(points, f"the gap between the states narrows no further, {_ELSEWHERE}")
        if here.energy > start.energy + HIGHEST:
            return Approach(points, f"both states rise steeply before they meet, {_ELSEWHERE}")
        if len(points) > max_steps:
            return Approach(points, "the geometry is still moving, so allow more steps")
        if explorer.symmetry:
            coordinates = explorer.symmetry.symmetrized(coordinates)
        couples = zip(explorers, here.samples, strict=True)
        samples = [own.follow(sample, coordinates, tolerance) for own, sample in couples]
        points.append(there := Point.of(explorer, samples))
        # A step back to where the last one began is no gain.
        gained = model.merit(there) < min(map(model.merit, points[-3:-1])) + NOISE
        length = min(trust, np.linalg.norm(coordinates - here.coordinates, axis=1).max())
        trust = np.clip(1.5 * trust if gained else length / 3, SHORTEST, LONGEST)
    return Approach(points, UNCONVERGED)


class _Model:
    """The quadratic model at the last of some points, and its step to the lowest crossing.

    The coordinates are made anew each time, since bonds break and angles straighten on the way. The
    Hessian of the Lagrangian is geomeTRIC's guess, updated with the earlier points.
    """

    def __init__(self, symbols: list[str], points: Sequence[Point]) -> None:
        geometric, here = load_geometric(), points[-1]
        molecule = geometric.molecule.Molecule()
        molecule.elem, molecule.xyzs = symbols, [here.coordinates * nist.BOHR]
        molecule.build_topology()
        self._system: Any = geometric.internal.DelocalizedInternalCoordinates(molecule, build=True)
        self._origin = here.coordinates.flatten()
        self._to_cartesian = np.linalg.pinv(self._system.wilsonB(self._origin))
        gradients = [self._gradients(point) for point in points]
        hessian, latest = self._system.guess_hessian(self._origin), gradients[-1]
        for each in gradients:  # the sign of a coupling is arbitrary
            each[2:] *= np.sign(np.sum(each[2:] * latest[2:], axis=1, keepdims=True))
        mean, slopes = latest[0], latest[1:]
        weights = np.array([1, *_split(hessian, mean, slopes)[0]])
        for (old, before), (new, after) in pairwise(zip(points, gradients, strict=True)):
            step = self._system.calcDiff(new.coordinates.flatten(), old.coordinates.flatten())
            hessian = damped_bfgs(hessian, step, weights @ (after - before), 0.2)
        multipliers, self.along, closing = _split(hessian, mean, slopes)
        self.across = -closing @ here.misses
        self.gain = float(-mean @ self.along / 2)
        self._penalties = 2 * (np.abs(multipliers) + np.abs(closing.T @ hessian @ self.across))

    def _gradients(self, point: Point) -> Array:
        """Return the gradients of the mean energy and of the misses, in these coordinates."""
        where = point.coordinates.flatten()
        return np.array([self._system.calcGrad(where, each) for each in point.slopes])

    def reach(self, step: Array) -> float:
        """Return how far a step moves the atom that it moves the most."""
        return float(np.linalg.norm((self._to_cartesian @ step).reshape(-1, 3), axis=1).max())

    def stepped(self, trust: float) -> Array:
        """Return the geometry after the steps across and along the seam, each cut to the radius."""
        parts = self.across, self.along
        step = sum(part * trust / max(trust, self.reach(part)) for part in parts)
        return np.reshape(self._system.newCartesian(self._origin, step, verbose=0), (-1, 3))

    def merit(self, point: Point) -> float:
        """Return a measure that falls along a short enough step."""
        return float(point.energy + self._penalties @ np.abs(point.misses))


def _split(hessian: Array, mean: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """Return Lagrange's multipliers, Newton's step at fixed misses, and that per unit of each."""
    downhill, widening = np.linalg.solve(hessian, -mean), np.linalg.solve(hessian, slopes.T)
    closing = widening @ np.linalg.pinv(slopes @ widening)
    return -closing.T @ mean, downhill - closing @ slopes @ downhill, closing
