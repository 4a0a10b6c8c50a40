"""Newton's equations, on any potential. Piris, arXiv:2312.07163, section 7.

Beeman's step is ``x += v dt + (4 a - a_before) dt^2 / 6`` and ``v += (2 a_next + 5 a - a_before)
dt / 6``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from pyscf.data import nist

from noft.base.arrays import Array
from noft.base.checks import positive_number
from noft.base.errors import InputError, choose
from noft.nuclei.vibrations import rigid_motions

FEMTOSECOND = 1e-15 * nist.HARTREE2J / nist.HBAR
KELVIN = nist.BOLTZMANN / nist.HARTREE2J
ANGSTROM_PER_FS = 1 / (nist.BOHR * FEMTOSECOND)

LONGEST_STEP = 10.0  # femtoseconds
INTEGRATORS = ("beeman", "verlet")
THERMOSTATS = ("none", "bussi", "berendsen")


class Event(NamedTuple):
    """The followed solution `ended`, or a `lower` one was found and perhaps `switched` to.

    An excited state is `reordered` while it has another number than it began with.
    """

    step: int
    kind: str
    jump: float  # what this did to the total energy
    gap: float = 0.0  # how far the lower solution, or the ground state, lay below the followed one


class Potential(Protocol):
    """One point of an energy surface, from which the next can be reached."""

    @property
    def energy(self) -> float: ...

    @property
    def gradient(self) -> Array: ...

    def moved_to(self, positions: Array) -> tuple[Self, bool]:
        """Return the next point, and whether the surface broke off on the way."""

    def reconsidered(self, step: int, broke_off: bool) -> tuple[Self, Event | None]:
        """Return this point, or one of a lower surface at the same positions."""


P = TypeVar("P", bound=Potential)


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    step: int = 0
    positions: Array
    velocities: Array
    earlier_gradient: Array | None = None  # of the step before, if that was on the same surface
    heat: float = 0.0  # all that the thermostat has added
    events: tuple[Event, ...] = ()  # of the whole run so far


@dataclass(frozen=True, kw_only=True, eq=False)
class Propagator:
    masses: Array
    dt: float
    integrator: str = "beeman"
    thermostat: str = "none"
    temperature: float = 0.0  # as an energy
    time_constant: float = 1.0
    freedom: int = 1  # degrees of freedom
    seed: int = 0

    @classmethod
    def of(cls, daltons: Array, dt: float, integrator: str, **thermostat: Any) -> "Propagator":
        """`dt` is in femtoseconds."""
        if positive_number("dt", dt) > LONGEST_STEP:
            raise InputError(f"A step of {dt:g} fs is too long. Give femtoseconds, such as 0.25.")
        integrator, masses = choose("integrator", integrator, INTEGRATORS), daltons * nist.AMU2AU
        return cls(masses=masses, dt=dt * FEMTOSECOND, integrator=integrator, **thermostat)

    def kinetic(self, velocities: Array) -> float:
        return float(self.masses @ (velocities**2).sum(axis=1) / 2)

    def run(self, motion: Motion, potential: P) -> Iterator[tuple[Motion, P]]:
        """Yield step after step, without end."""
        while True:
            motion, potential = self._advance(motion, potential)
            yield motion, potential

    def _advance(self, motion: Motion, old: P) -> tuple[Motion, P]:
        kick, step = -self.dt / self.masses[:, None], motion.step + 1
        # Beeman's formulas are Verlet's plus terms in the change of the force.
        earlier = motion.earlier_gradient if self.integrator == "beeman" else None
        change = 0 if earlier is None else (old.gradient - earlier) / 6
        shift = self.dt * (motion.velocities + kick * (old.gradient / 2 + change))
        new, broke_off = old.moved_to(motion.positions + shift)
        mean = (old.gradient + new.gradient) / 2
        if earlier is not None:
            change -= (new.gradient - old.gradient) / 6
        velocities = motion.velocities + kick * (mean + change)

        events = []
        if broke_off:
            events.append(
                Event(step, "ended", new.energy - old.energy - float(np.vdot(mean, shift)))
            )
        new, event = new.reconsidered(step, broke_off)
        events += [event] if event else []
        kinetic = self.kinetic(velocities)
        heated = self._thermostatted(kinetic, step) if kinetic else 0.0
        return Motion(
            step=step,
            positions=motion.positions + shift,
            velocities=velocities * np.sqrt(heated / kinetic) if kinetic else velocities,
            earlier_gradient=None if any(event.jump for event in events) else old.gradient,
            heat=motion.heat + heated - kinetic,
            events=(*motion.events, *events),
        ), new

    def _thermostatted(self, kinetic: float, step: int) -> float:
        if self.thermostat == "none":
            return kinetic
        kept = np.exp(-self.dt / self.time_constant)
        bath = (1 - kept) * self.temperature / 2
        if self.thermostat == "berendsen":
            return float(kept * kinetic + bath * self.freedom)
        # Bussi's rescaling. Each step has its own numbers, so that a resumed run draws the same.
        noise = np.random.default_rng([self.seed, step]).normal(size=self.freedom)
        along = np.sqrt(kept * kinetic) + np.sqrt(bath) * noise[0]
        return float(along**2 + bath * noise[1:] @ noise[1:])


def thermal_velocities(
    positions: Array, masses: Array, temperature: float, rng: np.random.Generator
) -> Array:
    """Draw from Maxwell and Boltzmann's distribution, without translation or rotation."""
    roots = np.repeat(masses, 3) ** 0.5
    rigid = np.linalg.qr((rigid_motions(positions, masses) * roots).T)[0]
    drawn = np.sqrt(temperature) * rng.normal(size=len(roots))
    return ((drawn - rigid @ (rigid.T @ drawn)) / roots).reshape(-1, 3)
