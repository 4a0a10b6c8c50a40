"""A molecule in an orthonormal basis, and its Hamiltonian."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, scf
from scipy.linalg import cholesky, solve_triangular

from noft.base.arrays import Array
from noft.base.errors import InputError
from noft.base.resources import check_room, without_openmp
from noft.hamiltonian.factorized import Hamiltonian, Locality
from noft.hamiltonian.mean_field import ONE_ELECTRON, mean_field_notes, replaced
from noft.hamiltonian.model import Model
from noft.hamiltonian.relativity import (
    check_x2c,
    contraction_notes,
    nonrelativistic_notes,
    one_electron_terms,
    x2c_memory,
)
from noft.integrals.cholesky import cholesky_factors
from noft.integrals.device import Device, OnDevice
from noft.integrals.factors import Factors, Packed, Square
from noft.integrals.fitting import TRIANGULAR_FROM, Fit, attenuated_set, change_basis, metric_root
from noft.integrals.plan import Plan
from noft.integrals.shards import Sharded
from noft.integrals.storage import Storage
from noft.molecule.atomic import core_orbitals, metal_shells, named_orbitals
from noft.molecule.auxiliary import Auxiliary, Fitting, auxiliary_basis
from noft.molecule.ground_states import spin_notes
from noft.molecule.molecule import basis_notes, check_molecule
from noft.terms.field import dipole_operator
from noft.terms.term import Term

LINEAR_DEPENDENCE = 1e-6
"""Combinations of basis functions with an overlap eigenvalue up to this are dropped."""

WELL_CONDITIONED = 1e-4
"""Below this overlap eigenvalue, single precision fails over the atomic orbitals."""

CHOLESKY_FACTORS_PER_FUNCTION = 20
"""For the memory estimate alone."""


def orbital_count(mol: gto.Mole) -> int:
    if isinstance(mol, Model):
        return int(mol.nao)
    return int(np.sum(np.linalg.eigh(mol.intor_symmetric("int1e_ovlp"))[0] > LINEAR_DEPENDENCE))


class Placement(NamedTuple):
    """What the integrals may use."""

    memory: float = np.inf
    scratch: str | None = None
    cluster: Callable[[], Any] | None = None  # returns the Dask client that will hold shards
    device: Any = None

    @property
    def passing(self) -> float:
        """The bytes that the arrays in work on all threads may take."""
        return 0.075 * self.memory


class System:
    """A molecule and a choice of integrals. The costly parts are built when first used.

    `basis` holds the orthonormal functions as columns over the atomic orbitals, and `loewdin` the
    same over the symmetrically orthogonalised ones.

    Args:
        mol: Copied, since PySCF's drivers move a molecule in place.
        auxbasis: A name, or the very shells.
        fitting: What those are checked for. By default, they serve as they are.
        mean_field: Supplies the core Hamiltonian and the nuclear energy, if given.
        field: A uniform electric field, in atomic units.
        terms: Each makes a term of the energy for the molecule.
        relativity: None, or `x2c`.
        singles: Labels of the orbitals that should be singly occupied.
        freezes_cores: The frozen pairs must be the atoms' cores, and not the least correlated.
        few_passes: The factors will be read only a few times, as for the mean field of a region.
    """

    def __init__(
        self,
        mol: gto.Mole,
        integrals: str = "ri",
        auxbasis: str | dict[str, Any] = "auto",
        mean_field: Any = None,
        *,
        fitting: Fitting | None = None,
        field: Any = None,
        terms: Sequence[Callable[[gto.Mole], Term]] = (),
        relativity: str | None = None,
        singles: tuple[str, ...] | None = None,
        freezes_cores: bool = False,
        few_passes: bool = False,
        placement: Placement | None = None,
    ) -> None:
        check_molecule(mol)
        self.mol = mol.copy()
        self.mean_field, self.relativity = mean_field, relativity
        self.field = None if field is None else np.array(field, float)
        if mean_field is not None and not self.is_at(mean_field.mol):
            self.check_movable()
        if relativity:
            check_x2c(mol, mean_field)
        self.integrals, self.placement = integrals, placement or Placement()
        self.auxmol, notes, self.mended = (
            Auxiliary(None)
            if integrals == "exact"
            else auxiliary_basis(self.mol, auxbasis, fitting or Fitting())
        )
        self.terms = tuple(make(self.mol) for make in terms)
        self._freezes_cores, self._few_passes = freezes_cores, few_passes
        self.plan, self._rooms = self._planned()
        self._singles = None if singles is None else named_orbitals(self.mol, singles)
        self.overlap = self.mol.intor_symmetric("int1e_ovlp")
        self.basis, self.loewdin, self._smallest_overlap = _orthonormal(self.overlap)
        self.notes = [*self._notes(), *notes]

    def _planned(self) -> tuple[Plan, list[int]]:
        """Return the plan, and the bytes of each term's tables that it keeps in memory."""
        size, (allowed, _, cluster, device) = int(self.mol.nao), self.placement
        count = min(CHOLESKY_FACTORS_PER_FUNCTION * size, size * (size + 1) // 2)
        count, held = int(self.auxmol.nao) if self.auxmol else count, 0
        for term in self.terms:
            check_room(term.memory, allowed, f"The {term.name} needs", f"leave out '{term.name}'")
            held += term.memory
        held += x2c_memory(self.mol) if self.relativity else 0
        kind = {"fitted": self.auxmol is not None, "sharded": cluster is not None}
        plan, rooms = Plan.of(size, count, int(self.mol.nelectron), allowed, held=held, **kind), []
        if self._few_passes:  # they are held unpacked too, if there is room
            plan = plan._replace(memory=int(min(allowed, plan.memory + 4 * count * size**2)))
        for term in self.terms:  # its tables get the memory that the factors leave, or the disk
            room = max((n for n in term.tables if plan.memory + n <= allowed), default=0)
            rooms.append(room)
            plan = plan._replace(memory=plan.memory + room, disk=plan.disk + term.tables[-1] - room)
        return plan if device is None else plan.on_device(), rooms

    def _notes(self) -> Iterator[str]:
        mol, mean_field = self.mol, self.mean_field
        yield from basis_notes(mol) + mean_field_notes(mean_field)
        yield from () if self.relativity else nonrelativistic_notes(mol, mean_field)
        yield from (*contraction_notes(mol, self.relativity, mean_field), *spin_notes(mol))
        yield from (note for term in self.terms for note in term.notes)
        if lost := mol.nao - self.size:
            yield f"The basis is linearly dependent: {lost} of {mol.nao} functions were dropped."

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def fitting(self) -> dict[str, Any]:
        """What a stored run records of a fitting set that was mended, and nothing for another."""
        return {"mended_auxbasis": list(self.mended)} if self.mended else {}

    def spanning(self, basis: Array) -> "System":
        """Return a copy with some orthonormal orbitals for its basis, to carry others into."""
        part = copy(self)
        part.basis = basis
        return part

    def attenuated(self, omega: float) -> "System":
        """Return a copy whose electrons repel by erf(omega r) / r."""
        other = copy(self)
        other.plan = self.plan._replace(home="packed")  # a table, which the storage counts
        other.mol = self.mol.copy().set(omega=omega)
        other.auxmol = self.auxmol and attenuated_set(self.auxmol, omega)
        return other

    def from_ao(self, orbitals: Array) -> Array:
        """Express orbitals over atomic orbitals in the orthonormal basis."""
        return self.basis.T @ (self.overlap @ orbitals)

    def operator(self, matrix: Array) -> Array:
        """Express one or several one-electron operators in the orthonormal basis."""
        return self.basis.T @ matrix @ self.basis

    @property
    def metric_root(self) -> Array:
        """It is kept for the gradient only where it is small."""
        return self._kept_root if self.plan.home == "square" else metric_root(self.auxmol)

    @cached_property
    def _kept_root(self) -> Array:
        return metric_root(self.auxmol)

    @cached_property
    def one_electron(self) -> Any:
        """A mean-field object for this geometry, which is asked for one-electron terms alone."""
        return one_electron_terms(self.mean_field, self.mol, self.relativity)

    @property
    def reference_density(self) -> Array | None:
        """That of the user's mean field in the orthonormal basis, if it was solved here."""
        reference = self.mean_field
        if reference is None or reference.mo_coeff is None or not self.is_at(reference.mol):
            return None
        density = np.asarray(reference.make_rdm1())
        if density.shape[-1] != self.mol.nao:
            return None  # its molecule was given another basis in place
        return self.from_ao(self.from_ao(density).mT)

    def is_at(self, mol: gto.Mole) -> bool:
        """Say whether a molecule has this geometry and basis."""
        same_basis = gto.same_basis_set(mol, self.mol) and mol.nao == self.mol.nao
        return same_basis and np.array_equal(mol.atom_coords(), self.mol.atom_coords())

    def check_movable(self) -> None:
        own = {} if self.mean_field is None else vars(self.mean_field)
        _refuse_replaced([name for name in ONE_ELECTRON if name in own])

    def check_differentiable(self) -> None:
        """A subclass may know its terms at any geometry, but PySCF lacks their derivatives."""
        self.check_movable()
        _refuse_replaced(replaced(self.mol, ("energy_nuc",)))
        if self.mean_field is not None and not replaced(self.mean_field, ("nuc_grad_method",)):
            _refuse_replaced(replaced(self.mean_field, ONE_ELECTRON))

    def hamiltonian(self, guess: Array | None = None) -> Hamiltonian:
        """Compute the integrals. The rough density `guess` is by default that of the atoms."""
        mol = self.mol
        with without_openmp():  # PySCF's threaded products add up in no fixed order
            core = self.operator(self.one_electron.get_hcore())
            guess = self._atomic_density() if guess is None else guess
        first, last = mol.aoslice_by_atom()[:, 2:].T
        with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
            position = self.operator(mol.intor_symmetric("int1e_r"))
        factors, rough = self.factors(), 2 * self.basis @ guess @ self.basis.T
        batch, folder = factors.storage.batch, factors.storage.folder
        hamiltonian = Hamiltonian(
            constant=float(self.one_electron.energy_nuc()),
            core=core,
            factors=factors,
            terms=tuple(
                term.placed(rough, Storage(room, batch, folder))
                for term, room in zip(self.terms, self._rooms, strict=True)
            ),
            basis=self.basis,
            guess=guess,
            locality=Locality(
                position,
                self.loewdin,
                np.repeat(np.arange(mol.natm), last - first),
                tuple(self.basis.T @ shell for shell in metal_shells(mol) if mol.spin),
                None if self._singles is None else self.basis.T @ self._singles,
                self.basis.T @ core_orbitals(mol) if self._freezes_cores else None,
                mol,
            ),
        )
        if self.field is None:
            return hamiltonian
        return hamiltonian.in_field(dipole_operator(mol, self.basis), self.field)

    def factors(self, storage: Storage | None = None) -> Factors:
        """Compute the factors. A second set shares the `storage` of the first."""
        plan, (memory, scratch, cluster, device) = self.plan, self.placement
        # Whole matrices are kept in both precisions, and in no table.
        room = memory - plan.work - 12 * plan.factors * plan.size**2 * (plan.home == "square")
        batch = min(64e6, self.placement.passing)
        storage = storage or Storage(room - sum(self._rooms), batch, scratch)
        target = None if device is None else Device.named(device)
        fit = Fit(self.mol, self.auxmol, self.basis)
        if self.auxmol is None:
            factors = self._exact_factors(storage)
        elif cluster is not None:
            factors = Sharded(cluster(), fit, self.metric_root, storage)
        elif self._few_passes and target is None and self._smallest_overlap > WELL_CONDITIONED:
            factors = fit.untransformed(self.metric_root, storage)
        elif plan.home == "square":
            factors = fit.square(self.metric_root, storage)
        else:
            factors = fit.packed(self.metric_root, storage, plan.compressed)
        return factors if target is None else OnDevice(factors, target)

    def _exact_factors(self, storage: Storage) -> Factors:
        # Errors grow with the coefficients of the orthonormal functions.
        threshold = np.clip(1e-7 * self._smallest_overlap, 1e-12, 1e-9)
        size, square = self.size, self.plan.home == "square"
        spare = 0 if square else 4 * self.plan.factors * size**2 + self.plan.compressed
        blocks = cholesky_factors(self.mol, threshold, storage, spare)
        count, first = sum(map(len, blocks)), 0
        table: Any = (
            np.empty((count, size, size))
            if square
            else storage.table(count, size * (size + 1) // 2)
        )
        for block in blocks:
            change_basis(block[:], self.basis, table, first)
            first += len(block)
        return Square(table, storage) if square else Packed(table, count, size, storage)

    def _atomic_density(self) -> Array:
        density = scf.hf.init_guess_by_minao(self.mol.copy(deep=False).set(verbose=0))
        density = self.from_ao(self.from_ao(np.asarray(density)).T)
        return density * (self.mol.nelectron / (2 * np.trace(density)))


def _orthonormal(overlap: Array) -> tuple[Array, Array, float]:
    """Return functions over the atomic orbitals and over Loewdin's, and the least overlap kept."""
    values, vectors = np.linalg.eigh(overlap)
    if (kept := values > LINEAR_DEPENDENCE).all() and len(values) >= TRIANGULAR_FROM:
        basis = solve_triangular(cholesky(overlap), np.eye(len(values)))
        return basis, (vectors * np.sqrt(values)) @ (vectors.T @ basis), values[0]
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, kept], values[kept][0]


def _refuse_replaced(names: list[str]) -> None:
    for name in names:
        raise InputError(
            f"PySCF's {name} was replaced, so how it changes with the geometry is unknown. "
            "Use an unchanged molecule or mean field."
        )


class ModelSystem(System):
    """The same for a model, whose orbitals are orthonormal and whose integrals are given."""

    def __init__(self, model: Model) -> None:
        if model.integrals is None:
            raise InputError(
                "A checkpoint does not hold a model's integrals. Restart the model from it."
            )
        self.mol, self._integrals, self.terms = model, model.integrals, ()
        self.mean_field = self.field = self.relativity = self.auxmol = None
        self.mended = ()
        self.overlap = self.basis = self.loewdin = np.eye(model.nao)
        self.notes, self.integrals, count = [*model.notes], "exact", model.integrals.factors.count
        self.plan = Plan("square", (16 * count + 1000) * model.nao**2, 0, 0, 0, count, model.nao)

    def check_movable(self) -> None:
        raise InputError("A model has no atoms to move. Give a molecule.")

    def hamiltonian(self, guess: Array | None = None) -> Hamiltonian:
        return self._integrals
