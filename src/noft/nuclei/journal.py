"""Checkpoints of jobs with many geometries: the latest solution, and every finished point."""

from collections.abc import Iterable

import numpy as np
from pyscf import gto

from noft.base.files import FilePath
from noft.calculation.checkpoint import (
    decode_snapshot,
    encode_snapshot,
    get_json,
    put_array,
    put_json,
    put_snapshot,
    reading,
    writing,
)
from noft.calculation.snapshot import Snapshot
from noft.molecule.molecule import moved
from noft.nuclei.samples import Sample

_ARRAYS = ("coordinates", "gradient", "dipole", "hessian", "dipole_derivatives")


def write_journal(
    path: FilePath, latest: Snapshot, samples: Iterable[Sample], problem: str
) -> None:
    """`problem` names what must be the same for the points to be used again."""
    entries, numbers = [], [np.empty(0)]
    for sample in samples:
        entries.append(vars(sample) | {"snapshot": None})
        if sample.snapshot:
            calculation, arrays = encode_snapshot(sample.snapshot)
            shapes = {name: array.shape for name, array in arrays.items()}
            entries[-1]["snapshot"] = {"calculation": calculation, "shapes": shapes}
            numbers += [array.ravel() for array in arrays.values()]
    with writing(path) as file:
        put_snapshot(file, latest)
        put_json(file, "journal", {"problem": problem, "points": entries})
        put_array(file, "journal_arrays", np.concatenate(numbers))


def read_journal(path: FilePath, mol: gto.Mole, problem: str) -> dict[str, Sample]:
    """Return the finished points by key, or none if the file has none for this problem."""
    with reading(path) as file:
        journal = get_json(file, "journal") if "journal" in file else None
        if not journal or journal["problem"] != problem:
            return {}
        numbers, samples = file["journal_arrays"][()], {}
        for entry in journal["points"]:
            entry |= {name: np.array(entry[name]) for name in _ARRAYS if entry.get(name)}
            if stored := entry["snapshot"]:
                arrays = {}
                for name, shape in stored["shapes"].items():
                    own, numbers = np.split(numbers, [np.prod(shape)])
                    arrays[name] = own.reshape(shape)
                there = moved(mol, entry["coordinates"])
                entry["snapshot"] = decode_snapshot(there, stored["calculation"], arrays)
            samples[entry["key"]] = Sample(**entry)
        return samples
