"""The adaptive protocol's search for its lowest determinant.

One descent from the atoms' Fock matrix is followed down every instability. That ends the work for
most molecules. Open pairs and open d shells have several minima, so they get more starts.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from noft.search.open_shells import open_shell_fields
from noft.search.respin import flipped, parallel
from noft.solver.adaptive.descent import DeterminantDescent
from noft.solver.adaptive.stability import Mode, proposed_modes, softest_mode
from noft.solver.adaptive.stationary import FixedSinglesDescent, SaddleSearch
from noft.solver.adaptive.surface import AdaptiveSurface, DeterminantPoint
from noft.solver.descent import Goal
from noft.solver.holding import KEPT, share
from noft.theory.determinant import Determinant

LOOSE = 4e-4
"""The residual at which minima are compared."""

TRIAL = 60
"""The evaluations that one start may take to get there."""

SAME = 2e-4
"""Hartree. Determinants that differ only in their orientation on the coarse grid are so near."""

UNSTABLE = {True: -1e-3, False: -3e-3}
"""The curvature that counts, for a closed shell and for an open one, which can turn freely."""

SOFT = 0.12
"""The curvature in the model below which another state may lie a quarter turn away."""

OPEN, BROKEN, SHUT = 0.1, 0.3, 1e-4
"""Electrons in a pair's weak orbital."""

LOW, HOPELESS = 0.02, 0.15
"""Hartree. A higher multiplicity within the first may have a lower state among its flipped spins,
and one that is nearly converged above the second will not come so low."""

RELEASED, HELD = 2e-3, 200
"""The residual at which a named state's singles are let go, and the evaluations to hold it."""

ESCAPES, RANDOM_STARTS = 5, 6


class Found(NamedTuple):
    point: DeterminantPoint
    converged: bool
    stable: bool | None = None
    arrivals: int = 1
    others: Sequence[tuple[Determinant, float, int]] = ()  # with their energies and arrivals


class Seeker:
    """Descents on one surface, within one budget of evaluations."""

    def __init__(self, surface: AdaptiveSurface, goal: Goal, seed: int = 0) -> None:
        self._surface, self._monitor, self._tolerance = surface, surface.monitor, goal.tolerance
        self._last = surface.monitor.evaluations + goal.max_evaluations
        self._rng = np.random.default_rng(seed)
        self._met: list[tuple[DeterminantPoint, int]] = []

    def descend(self, spins: Determinant) -> Found:
        """Go to the nearest minimum, or to the saddle that a named state is."""
        if not self._is_named:
            return self._finished(self._relaxed(spins))
        return self._minimised(spins) or self._held(spins)

    def follow(self, spins: Determinant) -> Found:
        """Go on from a solution at a nearby geometry."""
        if not self._is_named:
            return self.descend(spins)
        found = self._held(spins)
        return found if found.converged else self._minimised(spins) or found

    def _minimised(self, spins: Determinant) -> Found | None:
        """Descend from a named state, unless that leaves it."""
        descent = self._relaxed(spins)
        found = self._finished(descent) if _keeps(spins, descent.point) else None
        return found if found and _keeps(spins, found.point) else None

    def _held(self, spins: Determinant) -> Found:
        """Relax all but the singles, and then seek a zero of the gradient. They stay either way."""
        surface, last = self._surface, min(self._last, self._monitor.evaluations + HELD)
        (fixed := FixedSinglesDescent(surface, spins)).advance(RELEASED, last - 1)
        (search := SaddleSearch.roughly(surface, fixed.point.determinant)).advance(LOOSE, last - 1)
        converged = search.converge(self._tolerance, last)
        if _keeps(spins, search.point):
            return Found(search.point, converged)
        return Found(surface.evaluate(fixed.point.determinant), False)

    def tightened(self, point: DeterminantPoint) -> DeterminantPoint:
        """Converge further. A named state is never left, and never made worse."""
        descent = (SaddleSearch if self._is_named else DeterminantDescent)(self._surface, point)
        descent.converge(self._tolerance, self._last)
        is_better = descent.point.residual < point.residual and _keeps(
            point.determinant, descent.point
        )
        return descent.point if is_better or not self._is_named else point

    def checked(self, found: Found) -> Found:
        """Go on to a minimum if this is a saddle, as a closed shell becomes without any force."""
        if not found.converged or (onward := self._escaped(found.point.determinant)) is None:
            return found
        other = self._finished(self._settled(onward)[0])
        gain = found.point.energy - other.point.energy
        if other.converged:
            return other if gain > 0 else found
        return found._replace(stable=False) if gain > SAME else found

    def search(self, level: str, starts: Sequence[Determinant]) -> Found:
        """A quick search has one start: the first that is given, or else its own."""
        self._monitor.stage = "start"
        if self._is_named:
            return self.descend(next(chain(starts, self._open_shells())))
        starts = [*starts, self._aufbau()][: 1 if level == "quick" else None]
        each = [self._settled(self._relaxed(start)) for start in starts]
        best, stable = min(each, key=lambda own: own[0].point.energy)
        self._monitor.stage = "search"
        if level != "quick":  # a d shell's starts are the likeliest, and the rest go on from them
            best, stable = self._undercut(best, self._open_shells()) or (best, stable)
        for number in range(ESCAPES * (level != "quick")):
            trials = self._challengers(best.point, level == "thorough", not number)
            if not (lower := self._undercut(best, trials)):
                break
            best, stable = lower
        rough, is_cut_short = best.point.energy, self._monitor.evaluations >= self._last - 1
        found = self._finished(best)._replace(stable=stable)
        if is_cut_short:  # where symmetry fixes the orbitals, even a saddle has no residual
            found = found._replace(converged=False, stable=None)
        return self._with_others(rough, found)

    def _undercut(
        self, best: DeterminantDescent, starts: Iterator[Determinant]
    ) -> tuple[DeterminantDescent, bool] | None:
        """Return the lowest end of these starts as `_settled` does, if it beats the best."""
        lowest, tried = best, list[DeterminantPoint]()
        for start in map(self._surface.rough, starts):
            if not any(_are_images(start, other) for other in tried):
                tried.append(start)
                lowest = min(lowest, self._relaxed(start), key=lambda each: each.point.energy)
        is_lower = lowest.point.energy <= best.point.energy - _same(best.point)
        return self._settled(lowest) if is_lower else None

    @property
    def _is_named(self) -> bool:
        """Whether the user has chosen the singles. That state may be a saddle above another."""
        singles = self._surface.hamiltonian.locality.singles
        return singles is not None and singles.size > 0

    def _aufbau(self, raised: int = 0) -> Determinant:
        """Fill the levels of the atoms' Fock matrix, with so many more spins up than are wanted."""
        pairing, levels = self._surface.pairing, np.linalg.eigh(self._surface.model_fock)[1]
        up, down = pairing.n_occupied + raised, pairing.n_doubles - raised
        counts = (up,) if up == down else (up, down)
        return Determinant((levels,) * len(counts), counts)

    def _lacks_gap(self) -> bool:
        """Say whether the atoms' levels leave room for more spins up, as those of far atoms do."""
        pairing, levels = self._surface.pairing, np.linalg.eigvalsh(self._surface.model_fock)
        return bool(
            pairing.n_pairs and levels[pairing.n_occupied] - levels[pairing.n_doubles - 1] < LOW
        )

    def _recoupled(self, best: DeterminantPoint) -> Iterator[Determinant]:
        """Flip the spins of ever higher multiplicities, for as long as those lie low."""
        broken = int(np.sum(best.determinant.openings > BROKEN))
        for count in range(max(broken, 1 + (broken == 1)), self._surface.pairing.n_pairs + 1):
            start = parallel(best.determinant, count) if count == broken else self._aufbau(count)
            bar = np.inf if count == broken else best.energy + HOPELESS
            high = self._relaxed(start, bar=bar).point
            if count > broken and high.energy > best.energy + LOW:
                return
            yield flipped(self._surface.rounded[0], high.determinant, count)

    def _open_shells(self) -> Iterator[Determinant]:
        surface, pairing = self._surface, self._surface.pairing
        is_rough = surface.is_compressed and not self._is_named
        hamiltonian = surface.rounded[0] if is_rough else surface.hamiltonian
        for field in open_shell_fields(hamiltonian, pairing, self._rng):
            yield Determinant((field.orbitals,) * 2, (pairing.n_occupied, pairing.n_doubles))

    def _challengers(
        self, best: DeterminantPoint, is_thorough: bool, is_first: bool
    ) -> Iterator[Determinant]:
        hamiltonian, spins = self._surface.rounded[0], best.determinant
        openings = best.determinant.openings
        has_metal = bool(hamiltonian.locality.metal_shells)
        if is_first and (is_thorough or openings.max(initial=0) > BROKEN or self._lacks_gap()):
            yield from self._recoupled(best)
        if not (is_thorough or has_metal or openings.max(initial=0) > OPEN):
            return
        modes = proposed_modes(hamiltonian, spins)
        for mode in modes:
            if mode.curvature < SOFT or is_thorough:
                yield spins.turned(mode.step, np.pi / 4 if spins.is_closed else np.pi / 2)
        if is_thorough and modes:
            steps = np.array([mode.step for mode in modes])
            for _ in range(RANDOM_STARTS):
                yield spins.turned(self._rng.normal(size=len(steps)) @ steps, np.pi / 2)

    def _relaxed(
        self, start: Determinant | DeterminantPoint, soft: Mode | None = None, bar: float = np.inf
    ) -> DeterminantDescent:
        """Descend loosely, and remember where that ends if it is a state of this multiplicity.

        A descent is given up if its energy is above the `bar` when it has come near its end.
        """
        point = self._surface.rough(start) if isinstance(start, Determinant) else start
        descent = DeterminantDescent(self._surface, point)
        if soft:
            descent.expect(*soft)
        last = min(self._last - 1, self._monitor.evaluations + TRIAL)
        is_near = descent.advance(20 * LOOSE, last)
        arrived = is_near and descent.point.energy < bar and descent.advance(LOOSE, last)
        if arrived and point.determinant.counts[0] == self._surface.pairing.n_occupied:
            self._note(descent.point)
        return descent

    def _settled(self, descent: DeterminantDescent) -> tuple[DeterminantDescent, bool]:
        """Follow the instabilities of a descent's end, and say whether none is left."""
        for _ in range(ESCAPES):
            if self._monitor.evaluations >= self._last:
                break
            if (onward := self._escaped(descent.point.determinant)) is None:
                return descent, True
            if descent.point.energy - onward.point.energy < SAME / 10:
                # A pair that has only begun to open gains less than the noise.
                return (onward if descent.point.determinant.is_closed else descent), True
            descent = onward
        return descent, False

    def _escaped(self, spins: Determinant) -> DeterminantDescent | None:
        """Descend from a saddle, or return None if this is none."""
        mode = softest_mode(self._surface, spins)
        if mode is None or mode.curvature > UNSTABLE[spins.is_closed]:
            return None
        # The floor of a shallow quartic well curves twice as much as its top.
        soft = mode._replace(curvature=-2 * mode.curvature) if mode.curvature > -SOFT else None
        return self._relaxed(spins.turned(mode.step, min(np.sqrt(-mode.curvature), 0.6)), soft)

    def _finished(self, descent: DeterminantDescent) -> Found:
        self._monitor.stage = "descent"
        converged = descent.converge(self._tolerance, self._last)
        spins = descent.point.determinant
        may_close = not spins.is_closed and not self._surface.pairing.n_singles
        if may_close and spins.openings.max(initial=0) < SHUT:
            return self._finished(DeterminantDescent.roughly(self._surface, spins.closed))
        return Found(descent.point, converged)

    def _note(self, point: DeterminantPoint) -> None:
        for place, (known, arrivals) in enumerate(self._met):
            if abs(known.energy - point.energy) < _same(point):
                self._met[place] = known, arrivals + 1
                return
        self._met.append((point, 1))

    def _with_others(self, rough: float, found: Found) -> Found:
        """The other solutions keep their heights above the lowest on the coarse grid."""
        ranked, shift = sorted(self._met, key=lambda met: met[0].energy), found.point.energy - rough
        others = [
            (p.determinant, p.energy + shift, n) for p, n in ranked if p.energy > rough + _same(p)
        ]
        arrivals = sum(n for p, n in ranked if p.energy <= rough + _same(p))
        return found._replace(arrivals=max(arrivals, 1), others=others)


def _keeps(start: Determinant, point: DeterminantPoint) -> bool:
    orbitals, _, pairing = start.pairs()
    return share(orbitals[:, pairing.singles], point.state, pairing) > KEPT


def _are_images(first: DeterminantPoint, second: DeterminantPoint) -> bool:
    """Say whether symmetry makes two starts alike, so that one descent serves for both."""
    one, other = (np.linalg.norm(each.gradient) for each in (first, second))
    return bool(abs(first.energy - second.energy) < _same(first) and abs(one - other) < 2e-3 * one)


def _same(point: DeterminantPoint) -> float:
    """Return how near a rough energy is for the same solution. Large ones are rounded more."""
    return max(SAME, point.rounding / 2)
