"""The options that every command takes."""

from dataclasses import dataclass
from typing import Annotated, TypeVar

from cyclopts import Group, Parameter

from noft.options import Options

T = TypeVar("T")
OfMolecule = Annotated[T, Parameter(group=Group("Molecule", sort_key=1))]
OfMethod = Annotated[T, Parameter(group=Group("Method", sort_key=2))]
OfSolver = Annotated[T, Parameter(group=Group("Solver", sort_key=3))]
OfFiles = Annotated[T, Parameter(group=Group("Files", sort_key=4), allow_leading_hyphen=True)]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Common:
    basis: OfMolecule[str] = "cc-pvdz"
    """Name of a basis set, or a file in NWChem's format."""
    charge: OfMolecule[int | None] = None
    """By default that on the comment line, or else 0."""
    multiplicity: OfMolecule[int | None] = None
    """2S+1. By default that on the comment line, or else the lowest possible."""
    cartesian: OfMolecule[bool] = False
    """Use Cartesian functions (6d, 10f) and not spherical ones."""

    functional: OfMethod[str] = Options.functional
    """gnof, gnofm, pnof7, pnof7s or pnof5."""
    integrals: OfMethod[str] = Options.integrals
    """ri (density fitting) or exact."""
    auxbasis: OfMethod[str] = Options.auxbasis
    """auto (accurate), jkfit (as other NOF programs use), or a name."""
    weak_per_pair: OfMethod[str | None] = None
    """A number, or one for each pair, as 1,4,4. By default as many as fit."""
    frozen_pairs: OfMethod[str] = "0"
    """A number, or core."""

    search: OfSolver[str] = Options.search
    """quick (one descent), standard or thorough."""
    solver: OfSolver[str] = Options.solver
    """lbfgs, alternating, diagonalization, rotations, hybrid or effective-potential."""
    tolerance: OfSolver[float | None] = None
    """Largest asymmetry of the Lagrangian. By default 1e-5 for an energy."""
    max_evaluations: OfSolver[int | None] = None
    """Most evaluations that one descent may take. By default 3000."""
    seed: OfSolver[int] = 0
    """Seed of the random choices."""
    threads: OfSolver[int | None] = None
    """By default the cores granted to the process."""
    memory: OfSolver[str | None] = None
    """Such as 8GB. By default most of what is free."""

    json: OfFiles[str | None] = None
    """Write results for scripts to this file; - is standard output."""
    checkpoint: OfFiles[str | None] = None
    """Save the work to this HDF5 file as it goes."""
    restart: OfFiles[str | None] = None
    """Start from this checkpoint, which may be of another geometry, basis or functional."""
    minimum: OfFiles[int | None] = None
    """With --restart: keep to this one of the stored minima, counted from 1."""

    def options(self) -> Options:
        return Options(**{name: getattr(self, name) for name in Options.names()})
