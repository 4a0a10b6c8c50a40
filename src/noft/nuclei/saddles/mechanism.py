"""The chain of saddles and minima that joins two ends.

A band gives a saddle, and the way down each side gives a minimum. Where that is not the end that
was sought, it is an intermediate, and another band bridges the gap that is left.
"""

from typing import NamedTuple

import numpy as np

from noft.base.arrays import Array
from noft.nuclei.explorer import Explorer
from noft.nuclei.optimize import find_stationary, left_saddles
from noft.nuclei.saddles.band import TOLERANCE, Band, Top
from noft.nuclei.saddles.interpolation import Measure
from noft.nuclei.saddles.likeness import Atoms, aligned, deviation
from noft.nuclei.saddles.matching import are_isomorphic
from noft.nuclei.saddles.model import stepped
from noft.nuclei.saddles.summit import Summit, climb
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import MOVING, UNCONVERGED, Route, relax

SWEEPS = 10

CARES = (1, 6)
"""How far a band is relaxed at first, and if that has led to no saddle."""

MOST_SADDLES = 6

ZOOMS = 2
"""So often a band without a top is laid again, over the stretch next to its higher end."""

ARRIVED = 0.1
"""A side has reached an end that it is like, once this share of the way down to it is left."""

NEAR = 0.5
"""Bohr. No atom of a conformer lies farther from its place."""

PUSH, DROP = (0.3, 1.0), 1e-3
"""The first step from a saddle aims to fall by so many hartree, within these bounds in bohr. On a
flat top, a shorter one would meet too little force to go on."""

STRIDE = 0.15
"""Angstrom. Longer steps on the way down could leap over a shallow intermediate."""

NO_BARRIER = "the energy has no maximum on the way, so the reaction seems to have no barrier"


class Failed(Exception):
    """No saddle was found between two minima, for the reason given."""


class Step(NamedTuple):
    """A saddle, with the ways down from it. The first leads towards the reactant."""

    summit: Summit
    backward: Route
    forward: Route


class Mechanism:
    """All that has been found between two optimised ends, which a failure leaves in place."""

    def __init__(
        self, explorer: Explorer, reactant: Sample, product: Sample, images: int, max_steps: int
    ) -> None:
        self.chain: list[Sample | Step] = [reactant, product]
        """The minima in their order, with the step between each two if it has been found."""
        self.bands: list[Band] = []
        self.attempt: Summit | None = None  # the last climb
        self.failure = ""
        self.is_thermal = False  # free energies will be wanted
        self._explorer, self._images, self._max_steps = explorer, images, max_steps
        self._atoms, first, last = Atoms(explorer.mol), reactant.coordinates, product.coordinates
        self._near = min(NEAR, deviation(first, last) / 4)
        # Minima are told apart no more finely than the two ends need.
        self._by_shape = self._atoms.is_one_compound(first, last)
        self._by_label = self._by_shape or are_isomorphic(self._atoms, first, last)

    @property
    def steps(self) -> list[Step]:
        return [link for link in self.chain if isinstance(link, Step)]

    @property
    def minima(self) -> list[Sample]:
        return _minima(self.chain)

    def find(self) -> None:
        """Bridge each gap between two minima, until none is left or one cannot be bridged."""
        try:
            while (gap := self._gap()) is not None:
                if len(self.bands) == MOST_SADDLES:
                    raise Failed(f"{MOST_SADDLES} saddles did not join the ends")
                self._insert(gap, self._step_across(gap))
        except Failed as failure:
            self.failure = str(failure)

    def _gap(self) -> int | None:
        """Return the first place in the chain where a step is missing."""
        is_step = [isinstance(link, Step) for link in self.chain]
        return next((k for k in range(1, len(is_step)) if not any(is_step[k - 1 : k + 1])), None)

    def _is_like(self, one: Sample, other: Sample) -> bool:
        """Say whether two geometries count as one minimum of this reaction."""
        first, second = one.coordinates, other.coordinates
        if self._atoms.is_one_compound(first, second):
            return not self._by_shape or deviation(first, second) < self._near
        return not self._by_label and are_isomorphic(self._atoms, first, second)

    def _places(self, sample: Sample) -> list[int]:
        """Return where the chain has a minimum that is like this one."""
        links = enumerate(self.chain)
        return [k for k, link in links if isinstance(link, Sample) and self._is_like(sample, link)]

    def _insert(self, gap: int, step: Step) -> None:
        """Add a step and its new minima. One that reaches a known minimum cuts out the detour."""
        before, after = self.chain[:gap], self.chain[gap:]
        if causes := [way.failure or MOVING for way in step[1:] if not way.converged]:
            self.chain = [*before, step, *after]
            raise Failed(f"a way down from the saddle reached no minimum: {causes[0]}")
        first, last = self._places(step.backward.end), self._places(step.forward.end)
        before = self.chain[: first[0] + 1] if first else [*before, step.backward.end]
        after = self.chain[last[-1] :] if last else [step.forward.end, *after]
        self.chain = [*before, step, *after]

    def _step_across(self, gap: int) -> Step:
        explorer, reason = self._explorer, ""
        explorer.announce("laying a band" + " to an intermediate" * bool(self.bands))
        band = Band(explorer, *_minima(self.chain[gap - 1 : gap + 1]), count=self._images)
        self.bands.append(band)
        for care in CARES:
            band, top = self._topped(band, care)
            explorer.announce("refining the top of the band")
            start = top.nearest
            if top.coordinates is not start.coordinates:
                start = explorer.follow(start, top.coordinates, TOLERANCE)
            self.attempt = summit = climb(
                explorer, start, top.forward, self._max_steps, self.is_thermal
            )
            if summit.failure:
                reason = f"the top of the band did not become a saddle: {summit.failure}"
            elif step := self._descended(summit, top.forward, gap):
                return step
            else:
                reason = "both sides of the saddle lead to one end"
        if not (summit.failure or self._by_shape):  # the top may be a change of conformation
            self._by_shape = True
            if step := self._descended(summit, top.forward, gap):
                return step
        raise Failed(reason)

    def _topped(self, band: Band, care: float) -> tuple[Band, Top]:
        """Relax a band. If it has no top, look for a low barrier beside its higher end."""
        for zoom in range(ZOOMS + 1):
            if zoom:
                images = band.images
                stretch = images[:2] if images[0].energy > images[-1].energy else images[-2:]
                band = Band(self._explorer, *stretch, count=3)
            band.relax(min(SWEEPS, self._max_steps), care * 3**zoom)
            if not band.converged:
                raise Failed(f"{UNCONVERGED} at an image of the band")
            if top := band.top():
                return band, top
        raise Failed(NO_BARRIER)

    def _descended(self, summit: Summit, forward: Array, gap: int) -> Step | None:
        """Go down both sides. Return None if they lead to the same side of the gap."""
        assert summit.curvature is not None
        assert summit.modes is not None
        self._explorer.announce("going down both sides of the saddle")
        mode = summit.modes.modes[0] * np.copysign(1, np.vdot(summit.modes.modes[0], forward))
        fall = -mode.ravel() @ summit.curvature.hessian @ mode.ravel() / 2
        here, ends = summit.sample.coordinates, (end.coordinates for end in self.minima)
        room = min(np.linalg.norm(aligned(end, here) - here) for end in ends)
        push = min(np.clip(np.sqrt(DROP / fall), *PUSH), room / 2) * mode
        ways = self._way_down(summit.sample, -push), self._way_down(summit.sample, push)
        if not all(way.converged for way in ways):
            return Step(summit, *ways)
        one, other = (np.sign(sum(k - gap + 0.5 for k in self._places(way.end))) for way in ways)
        if one == other and (one or self._is_like(ways[0].end, ways[1].end)):
            return None
        return Step(summit, *ways) if one <= other else Step(summit, *ways[::-1])

    def _way_down(self, saddle: Sample, push: Array) -> Route:
        """Go down from a saddle until a known minimum is near, or else to a new one."""
        explorer, gap = self._explorer, Measure(self._atoms).gap

        def has_arrived(sample: Sample) -> bool:
            return any(
                sample.energy - end.energy < ARRIVED * (saddle.energy - end.energy)
                and gap(sample.coordinates, end.coordinates)
                < gap(saddle.coordinates, end.coordinates) / 2
                and self._is_like(sample, end)
                for end in self.minima
            )

        there = stepped(self._atoms, saddle.coordinates, push)
        start = explorer.follow(saddle, there, TOLERANCE)
        route = relax(explorer, start, (), self._max_steps, until=has_arrived, tmax=STRIDE)
        if route.converged and not self._places(route.end):
            route = route.then(find_stationary(explorer, route.end, max_steps=self._max_steps)[0])
            route = left_saddles(explorer, route, self._max_steps, tight=False)
        return route


def _minima(links: list[Sample | Step]) -> list[Sample]:
    return [link for link in links if isinstance(link, Sample)]
