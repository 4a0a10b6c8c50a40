"""A path swept in both directions, since a followed solution depends on where it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.nuclei.coordinates import Constraint, Coordinate
from noft.nuclei.explorer import Explorer
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import relax
from noft.nuclei.symmetric import set_symmetrically, with_equivalents
from noft.solver.descent import Goal

SAME_BRANCH = 1e-3
"""Hartree. Smaller gaps and jumps come from how weak orbitals are dealt, not from the branch."""

SAME_SOLUTION = 1e-7

Visit = Callable[[Sample, int], Sample]
"""Follows a sample's solution to the point of the scan with that index."""


class Crossing(NamedTuple):
    before: int  # the lower envelope changes branch between this point and the next
    position: float


@dataclass(frozen=True, eq=False)
class Sweeps:
    values: Array
    forward: list[Sample]
    backward: list[Sample]  # also in the order of `values`

    @cached_property
    def envelope(self) -> list[Sample]:
        """The sweep of lower NOF energy at each point. One that converged is preferred."""
        couples = zip(self.forward, self.backward, strict=True)
        return [min(both, key=lambda s: (not s.converged, s.ranking_energy)) for both in couples]

    @property
    def converged(self) -> bool:
        return all(sample.converged for sample in self.forward + self.backward)

    @cached_property
    def crossings(self) -> list[Crossing]:
        """Find the intervals across which neither sweep stays both lowest and unbroken."""
        couples = zip(self.forward, self.backward, strict=True)
        gaps = np.array([out.ranking_energy - back.ranking_energy for out, back in couples])
        found = []
        for k in range(len(gaps) - 1):
            here = gaps[k : k + 2]
            broken = [self.forward[k + 1].jump > SAME_BRANCH, self.backward[k].jump > SAME_BRANCH]
            if (here.max() < SAME_BRANCH and not broken[0]) or (
                here.min() > -SAME_BRANCH and not broken[1]
            ):
                continue
            share = 0.5 if any(broken) else here[0] / (here[0] - here[1])
            found.append(
                Crossing(k, float(self.values[k] + share * (self.values[k + 1] - self.values[k])))
            )
        return found

    def corrected(self, explorer: Explorer) -> "Sweeps":
        """Return them with the energies that are reported. Like solutions share one evaluation."""
        forward, backward = [*map(explorer.corrected, self.forward)], []
        for new, out, back in zip(forward, self.forward, self.backward, strict=True):
            is_same = out.converged and abs(out.energy - back.energy) < SAME_SOLUTION
            shifted = replace(back, energy=back.energy + (new.energy - out.energy))
            backward.append(shifted if is_same else explorer.corrected(back))
        return Sweeps(self.values, forward, backward)

    def completed(self, visit: Visit) -> "Sweeps":
        """Let each sweep take over the solutions that the other fell into too late."""
        onward = range(len(self.values))
        backward = _taken_over(self.backward, self.forward, onward[::-1], visit)
        return Sweeps(self.values, _taken_over(self.forward, backward, onward, visit), backward)


def _taken_over(own: list[Sample], other: list[Sample], order: range, visit: Visit) -> list[Sample]:
    """Return a sweep that changes to the other's solutions where they lead below both.

    A sweep jumps when its solution ends, which can be well after a lower one has appeared. So the
    solution that it jumps to is followed back, in the `order` of the `own` sweep.
    """
    own = list(own)
    for place, k in enumerate(order):
        if other[k].jump <= SAME_BRANCH or not _undercuts(other[k], own[k]):
            continue
        sample = other[k]
        for behind, j in pairwise(order[place:]):
            origin, sample = sample, visit(sample, j)
            if _undercuts(sample, own[j], other[j]):
                own[behind], own[j] = origin, sample
                continue
            if behind != k and _undercuts(sample, own[j]):
                own[j] = sample  # the crossing is interpolated from this point
            break
    return own


def _undercuts(sample: Sample, *others: Sample) -> bool:
    lowest = min(each.ranking_energy for each in others)
    return sample.converged and sample.ranking_energy < lowest - SAME_BRANCH


def scan_geometries(explorer: Explorer, geometries: Sequence[Array], values: Array) -> Sweeps:
    """Scan over fixed geometries, of which the explorer's own is the first.

    The two sweeps do not depend on each other, so they advance side by side.
    """
    tolerance = Goal().tolerance
    forward = [explorer.begin(gradient=False)]
    if explorer.options.state:  # its number may name another state at the far end
        for ahead in geometries[1:]:
            forward.append(explorer.follow(forward[-1], ahead, tolerance, gradient=False))
        return Sweeps(values, forward, forward)
    backward = [explorer.search_ahead(forward[0], geometries[1:], tolerance)]
    for ahead, behind in zip(geometries[1:], geometries[-2::-1], strict=True):
        steps = [(forward[-1], ahead), (backward[-1], behind)]
        one, other = explorer.follow_together(steps, tolerance, gradient=False)
        forward.append(one)
        backward.append(other)
    backward = [*map(Sample.rival, forward[::-1], backward)]  # labels may name another state there
    return Sweeps(values, forward, backward[::-1]).completed(
        lambda origin, k: explorer.follow(origin, geometries[k], tolerance, gradient=False)
    )


def scan_relaxed(
    explorer: Explorer,
    coordinate: Coordinate,
    values: Array,
    group: Array,
    constraints: Sequence[Constraint] = (),
) -> Sweeps:
    """Hold the coordinate at each value, by first moving `group`, and optimise all the others."""

    def visit(origin: Sample, index: int) -> Sample:
        geometry = set_symmetrically(
            explorer.symmetry, coordinate, values[index], origin.coordinates, group
        )
        first = explorer.follow(origin, geometry, Goal().tolerance)
        held = [Constraint(coordinate, values[index]), *constraints]
        route = relax(explorer, first, with_equivalents(explorer.symmetry, held, geometry))
        jump = max(sample.jump for sample in route.samples)
        return replace(route.end, converged=route.converged, jump=jump)

    def sweep(sample: Sample, indices: range) -> list[Sample]:
        return [sample := visit(sample, index) for index in indices]

    # The way back begins at the geometry that the way out has relaxed to.
    forward = sweep(explorer.begin(), range(len(values)))
    far_end = explorer.search_again(forward[-1])
    backward = sweep(far_end, range(len(values))[::-1])
    return Sweeps(values, forward, backward[::-1]).completed(visit)
