"""Polarisability and hyperpolarisabilities from the dipoles in finite fields.

Along one axis, ``mu(F) = mu(0) + alpha F + beta F^2 / 2 + gamma F^3 / 6``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import positive_number, whole_number
from noft.base.errors import ConvergenceError, InputError
from noft.base.target import LOST
from noft.hamiltonian.factorized import Hamiltonian
from noft.solver.descent import Descent, Goal
from noft.solver.holding import is_lost
from noft.solver.solution import Solution
from noft.solver.surface import Monitor, Surface
from noft.terms.field import DipoleOperator

AXES = "xyz"
FEWEST_STEPS = 3
WANTED = 1e-9
STRONGEST = 0.25
"""Atomic units. No molecule keeps its electrons in a stronger field."""


@dataclass(frozen=True, eq=False)
class Response:
    """Atomic units. Row k is the response of the whole dipole to a field along ``axes[k]``."""

    axes: str
    alpha: Array
    beta: Array
    gamma: Array
    alpha_error: Array
    beta_error: Array
    gamma_error: Array
    notes: list[str]

    @property
    def isotropic(self) -> float | None:
        return float(self.alpha.trace() / 3) if self.axes == AXES else None

    @property
    def anisotropy(self) -> float | None:
        if self.isotropic is None:
            return None
        traceless = (self.alpha + self.alpha.T) / 2 - self.isotropic * np.eye(3)
        return float(np.sqrt(1.5) * np.linalg.norm(traceless))


@dataclass(frozen=True)
class Fields:
    """The fields ``step 2^k`` for k up to `points`, of both signs, along each axis."""

    axes: str = AXES
    step: float = defaults.FIELD_STEP
    points: int = defaults.FIELD_POINTS

    def __post_init__(self) -> None:
        given = set(str(self.axes).lower()) - {","}
        if not given or given - set(AXES):
            raise InputError(f"'axes' cannot be {self.axes!r}. Give some of x, y and z, as xz.")
        object.__setattr__(self, "axes", "".join(sorted(given)))
        step = positive_number("field_step", self.step)
        if np.log2(STRONGEST / step) < whole_number("field_points", self.points, FEWEST_STEPS):
            raise InputError(
                f"Doubling a field of {step:g} {self.points} times passes {STRONGEST} atomic "
                "units. Take a smaller step or fewer points."
            )

    @property
    def strengths(self) -> Array:
        return self.step * 2.0 ** np.arange(self.points + 1)


Walk = Callable[[Array], Iterator[Array]]
"""Yields the dipole in each of some growing fields, for as long as the solution converges."""


def pair_walk(
    hamiltonian: Hamiltonian,
    solution: Solution,
    operator: DipoleOperator,
    goal: Goal,
    monitor: Monitor,
) -> Walk:
    """Return the walk of a natural orbital functional."""
    functional = solution.coefficients.functional
    surface = Surface(hamiltonian, functional, monitor)
    centre = Descent(surface, solution.state, solution.memory, precise=True)
    settled = centre.refine(WANTED, goal)

    def walk(fields: Array) -> Iterator[Array]:
        state, memory = centre.point.state, centre.memory
        for field in fields if settled else ():
            surface = Surface(hamiltonian.in_field(operator, field), functional, monitor)
            descent = Descent(surface, state, memory, precise=True)
            if not descent.refine(WANTED, goal):
                return
            if is_lost(surface, solution.state, descent.point.state):
                raise ConvergenceError(f"In a field: {LOST}")
            state, memory = descent.point.state, descent.memory
            density = 2 * (state.orbitals * descent.point.coefficients.n) @ state.orbitals.T
            yield operator.nuclear - np.tensordot(operator.position, density, 2)

    return walk


def field_response(
    walk: Walk, fields: Fields, announce: Callable[[str], None] = lambda _: None
) -> Response:
    strengths, centre, rows, dropped = fields.strengths, [*walk(np.zeros((1, 3)))], [], 0
    for axis in fields.axes:
        announce(f"fields along {axis}")
        direction = np.eye(3)[AXES.index(axis)]
        sides = [walk(np.outer(strengths, sign * direction)) for sign in (1, -1)]
        found = np.array(list(zip(*sides, strict=False)) if centre else [])
        if len(found) <= FEWEST_STEPS:
            raise ConvergenceError(
                f"The solution did not converge in the weakest fields along {axis}. Allow more "
                "evaluations."
            )
        dropped += len(strengths) - len(found)
        rows.append(_derivatives(strengths[: len(found)], centre[0], *found.swapaxes(0, 1)))
    values, errors = np.transpose(rows, (2, 1, 0, 3))
    notes = [f"{dropped} of the strongest fields did not converge, and were left out."]
    alpha, beta, gamma = values
    return Response(
        fields.axes, alpha, beta, gamma, errors[0], errors[1], errors[2], notes * bool(dropped)
    )


def _derivatives(strengths: Array, centre: Array, up: Array, down: Array) -> list[Array]:
    s, odd, even = strengths[:-1, None], up - down, up + down - 2 * centre
    differences = (odd[:-1] / (2 * s), even[:-1] / s**2, (odd[1:] - 2 * odd[:-1]) / (2 * s**3))
    return [np.transpose([romberg(column) for column in table.T]) for table in differences]


def romberg(estimates: Array) -> tuple[float, float]:
    """Extrapolate estimates at doubling steps from where they agree best. Give the error too."""
    best, error = float("nan"), float("inf")
    for order in range(1, len(estimates)):
        changes = np.abs(np.diff(estimates))
        estimates = (4**order * estimates[:-1] - estimates[1:]) / (4**order - 1)
        if changes.min() < error:
            best, error = float(estimates[changes.argmin()]), float(changes.min())
    return best, error
