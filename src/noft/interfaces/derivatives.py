"""The objects through which PySCF's drivers ask `NOF` for gradients and Hessians."""

from typing import Any, Protocol

from pyscf import lib
from pyscf.grad.rhf import GradientsBase
from pyscf.lib import logger

from noft.base.arrays import Array
from noft.base.checks import positive_number
from noft.base.defaults import DISPLACEMENT
from noft.base.errors import ConvergenceError, InputError
from noft.base.workers import Workers
from noft.calculation.observables import forces
from noft.calculation.result import Result
from noft.nuclei.explorer import Explorer
from noft.nuclei.vibrations import check_displacement, curvature


class Owner(Protocol):
    mol: Any
    executor: Any
    _reference: Any

    def _ready_for_forces(self) -> Result: ...


class Gradients(GradientsBase):
    """The analytic gradient. PySCF's base class supplies `as_scanner` and `optimizer`."""

    base: Owner

    def kernel(self, atmlst: Any = None) -> Array:
        """Return the gradient, atoms by 3, in hartree/bohr."""
        gradient = forces(self.base._ready_for_forces()).checked().gradient
        self.mol = self.base.mol
        if atmlst is not None:
            self.atmlst = atmlst
        self.de = gradient if self.atmlst is None else gradient[self.atmlst]
        self._finalize()
        return self.de

    grad = kernel


class Hessian(lib.StreamObject):
    """The Hessian: analytic where it can be, and else by central differences of 6N gradients."""

    def __init__(self, method: Owner, displacement: float | None = None) -> None:
        self.base, self.mol, self._given = method, method.mol, displacement
        self.de: Array | None = None
        self.hessian_method: str | None = None
        self.notes: list[str] = []

    @property
    def displacement(self) -> float:
        """The step of finite differences, in bohr. To set it is to ask for them."""
        return DISPLACEMENT if self._given is None else self._given

    @displacement.setter
    def displacement(self, bohr: float | None) -> None:
        self._given = bohr

    def kernel(self) -> Array:
        """Return the Hessian, shaped (atoms, atoms, 3, 3), in hartree/bohr^2."""
        method, result = self.base, self.base._ready_for_forces()
        displacement = None if self._given is None else positive_number("displacement", self._given)
        try:
            check_displacement(displacement)
        except InputError as error:  # released programs may give any
            logger.warn(method, "%s", error)
        # A mean field with X2C or point charges may not survive the trip to another process.
        with Workers(result.options, method.executor, local=method._reference is None) as workers:
            explorer = Explorer(
                result.system.mol, result.options, method._reference, workers=workers
            )
            found = curvature(explorer, explorer.adopt(result), displacement)
        if not found.converged:
            raise ConvergenceError("A displaced point did not converge. Allow more evaluations.")
        for note in found.notes:
            (logger.warn if note.startswith("Warning") else logger.note)(method, "%s", note)
        if found.jumps:
            logger.warn(
                method, "The solution jumped to another at %d displaced points", found.jumps
            )
        self.hessian_method, self.notes = found.method, list(found.notes)
        self.mol, atoms = method.mol, result.system.mol.natm
        self.de = found.hessian.reshape(atoms, 3, atoms, 3).transpose(0, 2, 1, 3)
        return self.de
