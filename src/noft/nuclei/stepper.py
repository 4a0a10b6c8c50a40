"""One run of geomeTRIC, on one followed solution."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import nist

from noft.base.arrays import Array
from noft.base.defaults import MAX_STEPS
from noft.base.errors import InputError, import_extra
from noft.base.resources import using_threads
from noft.molecule.molecule import symbols_of
from noft.nuclei.coordinates import Constraint
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import FORCE_TOLERANCE
from noft.nuclei.samples import Sample
from noft.solver.descent import Goal

UNCONVERGED = "the electrons did not converge"
MOVING = "the geometry is still moving, so allow more steps"


@dataclass(frozen=True, eq=False)
class Route:
    """The geometries that were gone through."""

    samples: list[Sample]
    converged: bool = False
    failure: str = ""  # why it could not go on; empty if it converged or merely ran out of steps
    undercut: float = 0.0  # by how much another solution is lower at its end, beside a cusp
    notes: tuple[str, ...] = ()  # on the check that showed what kind of point its end is

    @property
    def end(self) -> Sample:
        return self.samples[-1]

    @property
    def steps(self) -> int:
        return len(self.samples) - 1

    def then(self, leg: "Route") -> "Route":
        """Add a leg that began at this route's end."""
        return Route(self.samples + leg.samples[1:], leg.converged, leg.failure)


class _Arrived(Exception):
    """The way out of geomeTRIC's loop, for a route that has gone far enough."""


def is_isotropic(explorer: Explorer) -> bool:
    """Say whether the energy stays as it is when the whole molecule is turned or shifted."""
    return explorer.options.field is None and not hasattr(explorer.reference, "mm_mol")


def load_geometric() -> Any:
    geometric = import_extra("geometric", "optimize")
    logger = logging.getLogger("geometric")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return geometric


def relax(
    explorer: Explorer,
    start: Sample,
    constraints: Sequence[Constraint] = (),
    max_steps: int = MAX_STEPS,
    *,
    tight: bool = False,
    hessian: Array | None = None,
    until: Callable[[Sample], bool] = lambda _: False,
    **settings: Any,
) -> Route:
    """Step until geomeTRIC's criteria are met, or `until`. `settings` are geomeTRIC's own."""
    samples, geometric = [start], load_geometric()
    if not start.converged:
        return Route(samples, failure=UNCONVERGED)
    if len(start.coordinates) == 1:
        return Route(samples, True)

    tolerance, group = FORCE_TOLERANCE if tight else Goal().tolerance, explorer.symmetry
    # A large force on a held atom would leak into geomeTRIC's test of the others.
    free = np.ones_like(start.coordinates)
    for held in (each for each in constraints if each.coordinate.kind == "position"):
        free[held.coordinate.atoms[0], ["xyz".index(axis) for axis in held.axes]] = 0

    class Engine(geometric.engine.Engine):  # type: ignore[name-defined]
        def calc(self, coordinates: Array, *_: Any, **__: Any) -> dict[str, Any]:
            # Within a group, geomeTRIC sees E(P x) and its gradient P g, where P projects on it.
            last = samples[-1]
            if group:
                coordinates = group.symmetrized(coordinates.reshape(-1, 3)).ravel()
            if np.abs(coordinates - last.coordinates.ravel()).max() > 1e-10:
                last = explorer.follow(last, coordinates.reshape(-1, 3), tolerance)
                samples.append(last)
            if not last.converged or last.gradient is None:
                raise RuntimeError(UNCONVERGED)
            if until(last):
                raise _Arrived
            gradient = group.symmetric_part(last.gradient) if group else last.gradient
            return {"energy": last.energy, "gradient": (free * gradient).ravel()}

    molecule = geometric.molecule.Molecule()
    molecule.elem, molecule.xyzs = symbols_of(explorer.mol), [start.coordinates * nist.BOHR]
    with (
        tempfile.TemporaryDirectory() as folder,
        using_threads(explorer.options.threads),
        warnings.catch_warnings(),
    ):
        # A step that breaks down ends the route, which then says why.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="geometric|numpy")
        parameters = geometric.params.OptParams(
            maxiter=max(1, max_steps - 1),  # geomeTRIC takes one more
            xyzout=str(Path(folder) / "steps.xyz"),
            convergence_set="GAU_TIGHT" if tight else "GAU",
            enforce=0.1 if constraints else 0,
            frequency=False,
            subfrctor=int(is_isotropic(explorer) and free.all()),  # or a true torque is lost
            **settings,
        )
        if hessian is not None:
            parameters.hess_data = hessian
        try:
            system = _internal_coordinates(geometric, molecule, constraints)
            origin = start.coordinates.flatten()
            geometric.optimize.Optimize(
                origin, molecule, system, Engine(molecule), folder, parameters
            )
        except _Arrived:
            pass
        except geometric.errors.GeomOptNotConvergedError:
            return Route(samples)
        except InputError:
            raise
        except (geometric.errors.Error, RuntimeError, ValueError) as error:
            return Route(samples, failure=" ".join(str(error).split()) or type(error).__name__)
    for constraint in constraints:
        if not constraint.is_met(samples[-1].coordinates, start.coordinates):
            return Route(samples, failure=f"the {constraint.coordinate} could not be held as asked")
    return Route(samples, True)


def _internal_coordinates(geometric: Any, molecule: Any, constraints: Sequence[Constraint]) -> Any:
    molecule.build_topology()
    held, values = None, [None]
    if constraints:
        held, values = geometric.prepare.parse_constraints(
            molecule, "\n".join(map(_spelt, constraints))
        )
    return geometric.internal.DelocalizedInternalCoordinates(
        molecule, build=True, constraints=held, cvals=values[0]
    )


def _spelt(constraint: Constraint) -> str:
    coordinate, value = constraint.coordinate, constraint.value
    kind = {"position": constraint.axes, "bond": "distance"}.get(coordinate.kind, coordinate.kind)
    atoms = " ".join(str(atom + 1) for atom in coordinate.atoms)
    return f"$freeze\n{kind} {atoms}" if value is None else f"$set\n{kind} {atoms} {value:.10f}"
