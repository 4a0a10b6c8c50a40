"""Checkpoints in HDF5. The layout is described in docs/files.md."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from pyscf import gto

from noft.arrays import Array
from noft.errors import InputError
from noft.io.files import FilePath, write_atomically
from noft.theory.pairing import Pairing

FORMAT = "noft-checkpoint"
VERSION = 1


class StoredMinimum(NamedTuple):
    mo_coeff: Array  # over atomic orbitals
    amplitudes: Array
    energy: float
    arrivals: int = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Checkpoint:
    """All that is needed to take a solution up again, at any geometry and in any basis."""

    mol: gto.Mole
    functional: str
    pairing: Pairing
    minima: tuple[StoredMinimum, ...]  # the solution first
    converged: bool = False
    search: str = ""  # the level of the search, if it was finished
    seed: int = 0
    stable: bool | None = None


def write_checkpoint(path: FilePath, checkpoint: Checkpoint) -> None:
    with writing(path, FORMAT, VERSION) as file:
        put_checkpoint(file, checkpoint)


def read_checkpoint(path: FilePath) -> Checkpoint:
    with reading(path, FORMAT, VERSION) as file:
        return get_checkpoint(file)


@contextmanager
def writing(path: FilePath, kind: str, version: int) -> Iterator[h5py.File]:
    """Fill an HDF5 file in memory, and then put it in place at once."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # this layout has checksums
        file.attrs["format"], file.attrs["version"] = np.bytes_(kind), version
        yield file
    write_atomically(path, buffer.getvalue())


@contextmanager
def reading(path: FilePath, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a file of ours. Whatever fails while it is being read is reported as damage."""
    if not Path(path).is_file():
        raise InputError(f"Cannot read the checkpoint '{path}': there is no such file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"].decode() != kind:
                raise ValueError(f"it is a {file.attrs['format'].decode()} file, not a {kind} file")
            if file.attrs["version"] > version:
                raise InputError(
                    f"The checkpoint '{path}' has format version {file.attrs['version']}, and "
                    f"this noft reads up to version {version}. Upgrade noft."
                )
            yield file
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The checkpoint '{path}' is damaged or is not one that noft wrote ({error}). "
            "Use another, or run without it."
        ) from None


def put_array(group: h5py.Group, name: str, array: Array) -> None:
    group.create_dataset(name, data=array, fletcher32=array.size > 0)


def put_json(group: h5py.Group, name: str, value: Any) -> None:
    text = json.dumps(value, default=lambda item: item.tolist())
    put_array(group, name, np.frombuffer(text.encode(), np.uint8))


def get_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][()].tobytes())


def put_checkpoint(group: h5py.Group, checkpoint: Checkpoint) -> None:
    mol, pairing = checkpoint.mol, checkpoint.pairing
    molecule = {
        "symbols": [mol.atom_symbol(atom) for atom in range(mol.natm)],
        "coordinates": mol.atom_coords(),
        "charge": mol.charge,
        "multiplicity": pairing.n_singles + 1,
        "cartesian": bool(mol.cart),
        "basis": mol._basis,
        "ecp": mol._ecp,
        "pseudo": mol._pseudo,
    }
    calculation = {
        "functional": checkpoint.functional,
        "frozen_pairs": pairing.n_frozen,
        "weak_per_pair": pairing.weak_counts,
        "converged": checkpoint.converged,
        "search": checkpoint.search,
        "seed": checkpoint.seed,
        "stable": checkpoint.stable,
    }
    put_json(group, "molecule", molecule)
    put_json(group, "calculation", calculation)
    for name, values in zip(
        StoredMinimum._fields, zip(*checkpoint.minima, strict=True), strict=True
    ):
        put_array(group, name, np.array(values))


def get_checkpoint(group: h5py.Group) -> Checkpoint:
    molecule, calculation = get_json(group, "molecule"), get_json(group, "calculation")
    tables = [molecule[key] for key in ("basis", "ecp", "pseudo")]
    if not all(isinstance(table, dict) and _only_numbers(list(table.values())) for table in tables):
        raise ValueError("its basis is not a table of numbers")  # PySCF would evaluate text
    mol = gto.M(
        atom=list(
            zip(molecule["symbols"], np.array(molecule["coordinates"], float).tolist(), strict=True)
        ),
        unit="bohr",
        charge=molecule["charge"],
        spin=molecule["multiplicity"] - 1,
        cart=molecule["cartesian"],
        basis=molecule["basis"],
        ecp=molecule["ecp"],
        pseudo=molecule["pseudo"] or None,
        verbose=0,
    )
    columns = [group[name][()] for name in StoredMinimum._fields]
    minima = tuple(
        StoredMinimum(c, t, float(e), int(n)) for c, t, e, n in zip(*columns, strict=True)
    )
    pairing = Pairing(
        n_orbitals=columns[0].shape[2],
        n_frozen=calculation["frozen_pairs"],
        n_singles=mol.spin,
        weak_counts=tuple(calculation["weak_per_pair"]),
    )
    overlap = mol.intor_symmetric("int1e_ovlp")
    for orbitals, amplitudes, *_ in minima:
        if not np.allclose(orbitals.T @ overlap @ orbitals, np.eye(pairing.n_orbitals), atol=1e-6):
            raise ValueError("its orbitals are not orthonormal")
        if len(amplitudes) != pairing.n_weak or not np.all((amplitudes >= 0) & (amplitudes <= 1)):
            raise ValueError("its occupations are impossible")
    if not minima or pairing.n_electrons != mol.nelectron or pairing.n_active > pairing.n_orbitals:
        raise ValueError("its pairs do not fit its molecule")
    return Checkpoint(
        mol=mol,
        functional=calculation["functional"],
        pairing=pairing,
        minima=minima,
        converged=calculation["converged"],
        search=calculation["search"],
        seed=calculation["seed"],
        stable=calculation["stable"],
    )


def _only_numbers(value: Any) -> bool:
    return (
        all(map(_only_numbers, value))
        if isinstance(value, list)
        else isinstance(value, int | float)
    )
