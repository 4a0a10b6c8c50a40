"""A loose band of images between two minima, whose top is a guess at the saddle.

Each image takes Newton steps across the way, on the model Hessian as its own gradients have
corrected it. It rests once it has little to gain beside its depth below the top, so the gradients
are spent where the saddle is.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import null_space

from noft.base.arrays import Array
from noft.nuclei.explorer import WORTH_SWITCHING, Explorer
from noft.nuclei.saddles.interpolation import Measure
from noft.nuclei.saddles.likeness import Atoms, aligned
from noft.nuclei.saddles.model import internal_motions, model_hessian, stepped
from noft.nuclei.samples import Sample
from noft.nuclei.updates import damped_bfgs
from noft.solver.descent import Goal

REACH = 0.35
"""Bohr, of one atom in one step."""

SLACK, HEIGHT = (1e-3, 6e-3), 0.3
"""The top may have this share of its height left to gain, within these bounds in hartree."""

DEPTH = 0.5
"""Another image may have this share of its depth below the top left to gain, besides."""

UNEVEN = 0.5
"""An image is put back on its place if it has slid by this share of the spacing."""

MEMORY = 5

DISTINCT = 1e-3
"""Hartree. Solutions that differ by less at one geometry count as one state."""

TOLERANCE = Goal().tolerance


class Top(NamedTuple):
    """The highest point of a curve through the images."""

    nearest: Sample
    coordinates: Array
    forward: Array  # the direction of the way there


class Band:
    """The images, with both ends. Half of them take their electrons from each end at first."""

    def __init__(self, explorer: Explorer, first: Sample, last: Sample, *, count: int) -> None:
        self._explorer, self._atoms = explorer, Atoms(explorer.mol)
        self._measure = Measure(self._atoms)
        way = self._measure.way(first.coordinates, last.coordinates)
        inner = [self._measure.along(way, k / (count + 1)) for k in range(1, count + 1)]
        images = {0: first, count + 1: last}
        while missing := [k for k in range(count + 1) if k not in images]:
            origins = {missing[-1]: missing[-1] + 1, missing[0]: missing[0] - 1}
            steps = [(images[origin], inner[k - 1]) for k, origin in origins.items()]
            images.update(zip(origins, self._follow(steps), strict=True))
        self.images = [images[k] for k in sorted(images)]
        self._earlier: list[list[Sample]] = [[] for _ in self.images]
        self._seams = {(count + 1) // 2}
        """The images whose next neighbour may be in another state."""
        for k in range(1, count + 1):
            self._doubt(k)
        self._mend()

    @property
    def converged(self) -> bool:
        """Whether the electrons have, at every image."""
        return all(image.converged for image in self.images)

    @property
    def changes_state(self) -> bool:
        """Whether two neighbours are in different states, each the lower at its own geometry."""
        return bool(self._seams)

    def relax(self, sweeps: int, care: float) -> None:
        """Step until every image is at rest. With `care`, they have so many times less to gain."""
        for sweep in range(1, sweeps + 1):
            if not (self.converged and (moves := self._moves(care))):
                break
            self._explorer.announce(f"band, sweep {sweep}: {len(moves)} images move")
            found = self._follow([(self.images[k], there) for k, there in moves.items()])
            for k, new in zip(moves, found, strict=True):
                self._earlier[k].append(self.images[k])
                self.images[k] = new
                self._doubt(k)
            if not self.converged:
                self._mend()
        self._mend()

    def top(self) -> Top | None:
        """Return the highest summit between the ends, if there is one."""
        if (k := self._peak()) is None:
            return None
        # Slopes on a coarse band are rough, so they only place the top beside the highest image.
        near = self.images[k - 1 : k + 2]
        frames = [image.coordinates for image in near]
        positions, slopes = self._measure.positions(frames), map(self._slope, (k - 1, k, k + 1))
        curve = CubicHermiteSpline(positions, [image.energy for image in near], list(slopes))
        grid = np.linspace(0, positions[-1], 41)
        offset = np.interp(grid[curve(grid).argmax()], positions, (-1, 0, 1))
        before, here, after = (aligned(frame, frames[1]) for frame in frames)
        if abs(offset) < 0.1:
            return Top(near[1], frames[1], after - before)
        there = self._measure.between(here, after if offset > 0 else before, min(abs(offset), 0.5))
        return Top(near[1], there, after - before)

    def _peak(self) -> int | None:
        """Return the highest image that lies above both its neighbours."""
        energies = [image.energy for image in self.images]
        inner = range(1, len(energies) - 1)
        peaks = [k for k in inner if energies[k] >= max(energies[k - 1], energies[k + 1])]
        return max(peaks, key=energies.__getitem__, default=None)

    def _follow(self, steps: Sequence[tuple[Sample, Array]]) -> list[Sample]:
        return self._explorer.follow_together(steps, TOLERANCE, gradient=True)

    def _doubt(self, k: int) -> None:
        """If an image has left its state or has not converged, set a seam on each side of it."""
        if self.images[k].jump > DISTINCT or not self.images[k].converged:
            self._earlier[k] = []
            self._seams |= {k - 1, k}

    def _mend(self) -> None:
        """Carry each solution across its seams, and on for as long as it is the lower."""
        pending, self._seams = sorted(self._seams), set()
        for seam in pending:
            across = [self._spread(seam, 1), self._spread(seam + 1, -1)]
            self._seams |= {each for each in across if each is not None}

    def _spread(self, k: int, way: int) -> int | None:
        """Hand image k's solution on in one direction. Return the seam that stops it, if any."""
        while 0 < k + way < len(self.images) - 1 and self.images[k].converged:
            own = self.images[k + way]
            new = self._explorer.follow(self.images[k], own.coordinates, TOLERANCE, gradient=False)
            gain = own.ranking_energy - new.ranking_energy if own.converged else np.inf
            if not new.converged or gain < WORTH_SWITCHING:
                return min(k, k + way) if new.converged and gain < -DISTINCT else None
            k += way
            self.images[k] = replace(self._follow([(new, own.coordinates)])[0], jump=new.jump)
            self._earlier[k] = []
        return None

    def _tangent(self, k: int) -> Array:
        """Return the gradient of the position along the way.

        It leans to the higher neighbour, without which a band on a steep slope kinks.
        """
        before, here, after = self.images[k - 1 : k + 2]
        lean = np.sign(after.energy - here.energy) + np.sign(here.energy - before.energy)
        ahead = self._measure.towards(here.coordinates, after.coordinates)
        behind = self._measure.towards(here.coordinates, before.coordinates)
        return ((4 + lean) * ahead - (4 - lean) * behind).ravel() / 8

    def _slope(self, k: int) -> float:
        """Return the slope of the energy along the way, with the other coordinates relaxed."""
        is_end = k in (0, len(self.images) - 1)
        return 0.0 if is_end else float(self.images[k].slope @ self._steps(k)[0])

    def _steps(self, k: int) -> tuple[Array, Array, Array]:
        """Return the softest step of unit length along the way, and the modes across it."""
        image, tangent = self.images[k], self._tangent(k)
        free, hessian = internal_motions(image.coordinates), self._hessian(k)
        slide = free @ np.linalg.solve(free.T @ hessian @ free, tangent @ free)
        across = free @ null_space([tangent @ free])
        curvatures, vectors = np.linalg.eigh(across.T @ hessian @ across)
        return slide / (tangent @ slide), curvatures, across @ vectors

    def _moves(self, care: float) -> dict[int, Array]:
        """Return the next geometry of each image that is not at rest."""
        higher_end, moves = max(self.images[0].energy, self.images[-1].energy), {}
        level = higher_end if (peak := self._peak()) is None else self.images[peak].energy
        slack = np.clip(HEIGHT * (level - higher_end), *SLACK)
        for k, image in enumerate(self.images[1:-1], start=1):
            _, curvatures, modes = self._steps(k)
            slopes = image.slope @ modes
            gain = np.sum(slopes**2 / curvatures) / 2
            if care * gain > slack + DEPTH * abs(level - image.energy):
                shifts = [0, *np.geomspace(1e-3, 1e3, 60)]
                steps = (-modes @ (slopes / (curvatures + shift)) for shift in shifts)
                step = next(each for each in steps if _reach(each) < REACH)
                moves[k] = stepped(self._atoms, image.coordinates, step)
        frames = [moves.get(k, image.coordinates) for k, image in enumerate(self.images)]
        return moves | self._evened(frames) if moves else {}

    def _evened(self, frames: list[Array]) -> dict[int, Array]:
        """Return a new geometry for each frame that has slid far from its place on the way."""
        positions, moves = self._measure.positions(frames), {}
        wanted = np.linspace(0, positions[-1], len(frames))
        for k in np.flatnonzero(np.abs(positions - wanted) > UNEVEN * wanted[1]).tolist():
            before, share = divmod(np.interp(wanted[k], positions, range(len(frames))), 1)
            there = self._measure.between(frames[int(before)], frames[int(before) + 1], share)
            moves[k] = aligned(there, frames[k])
        return moves

    def _hessian(self, k: int) -> Array:
        """Return the model Hessian of an image, after BFGS updates by its last steps."""
        visited = [*self._earlier[k][-MEMORY:], self.images[k]]
        hessian = model_hessian(self._atoms, visited[-1].coordinates)
        for old, new in pairwise(visited):
            step = (new.coordinates - old.coordinates).ravel()
            hessian = damped_bfgs(hessian, step, new.slope - old.slope, 0.3)
        return hessian


def _reach(step: Array) -> float:
    return float(np.linalg.norm(step.reshape(-1, 3), axis=1).max())
