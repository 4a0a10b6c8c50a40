"""Which subsystems an expansion takes, and their sums. QCManyBody does both.

``E = sum_i E_i + sum_(i<j) (E_ij - E_i - E_j) + ...``, cut off after the terms of `order`
fragments. With `cp`, the terms past the first have the whole cluster's basis. With `vmfc`, each has
the basis of its own fragments.
"""

from collections.abc import Mapping
from math import comb
from typing import Any

import numpy as np

from noft.base.arrays import Array
from noft.base.checks import whole_number
from noft.base.errors import InputError, choose, import_extra
from noft.base.limits import LIMITS
from noft.molecule.molecule import symbols_of
from noft.tasks.many_body.fragments import Cluster, Subsystem


class Series:
    def __init__(self, cluster: Cluster, order: int, counterpoise: str | None) -> None:
        self.order, count = whole_number("order", order, 1), len(cluster.fragments)
        if self.order > count:
            raise InputError(f"There are {count} fragments, so the 'order' can be {count} at most.")
        self.counterpoise = None
        if counterpoise not in (None, False, "none", "nocp"):  # the last is QCManyBody's word
            self.counterpoise = choose("counterpoise", counterpoise, ("cp", "vmfc"))
        _check_count(count, self.order, self.counterpoise)
        library = import_extra("qcmanybody", "manybody")
        self._scheme, self._atoms = self.counterpoise or "nocp", cluster.atoms_of(range(count))
        self._core = library.ManyBodyCore(
            _schema_of(cluster),
            [self._scheme],
            dict.fromkeys(range(1, self.order + 1), "noft"),
            return_total_data=True,
            supersystem_ie_only=False,
            embedding_charges={},
        )
        self._labels = {}
        for _, label, _ in self._core.iterate_molecules():
            real, basis = (tuple(k - 1 for k in own) for own in library.delabeler(label)[1:])
            self._labels[Subsystem(real, basis)] = label
        self.subsystems = sorted(self._labels, key=lambda key: (len(key.basis), len(key.real), key))

    def order_of(self, subsystem: Subsystem) -> int:
        """Return the lowest order that needs it."""
        if self.counterpoise == "cp" and len(subsystem.basis) > 1:
            return max(2, len(subsystem.real))
        return len(subsystem.basis)

    def energies(self, own: Mapping[Subsystem, float | None]) -> list[float | None]:
        """Return the energy up to each order, or None from the first that lacks a subsystem."""
        known = {self._labels[key]: {"energy": value or 0.0} for key, value in own.items()}
        sums = self._core.analyze(known)["energy_body_dict"]
        lacking = min((self.order_of(key) for key in own if own[key] is None), default=np.inf)
        orders = range(1, self.order + 1)
        return [float(sums[f"{n}{self._scheme}"]) if n < lacking else None for n in orders]

    def gradient(self, own: Mapping[Subsystem, Any]) -> Array:
        known = {self._labels[k]: {"energy": 0.0, "gradient": np.array(g)} for k, g in own.items()}
        return self._core.analyze(known)["ret_gradient"][np.argsort(self._atoms)]


def subsystem_count(fragments: int, order: int, counterpoise: str | None) -> int:
    sizes = range(1, order + 1)
    if counterpoise == "vmfc":
        return sum(comb(fragments, size) * (2**size - 1) for size in sizes)
    again = fragments * (counterpoise == "cp" and order > 1)  # alone, and among ghosts
    return sum(comb(fragments, size) for size in sizes) + again


def _check_count(fragments: int, order: int, counterpoise: str | None) -> None:
    for size in range(1, order + 1):
        if (count := subsystem_count(fragments, size, counterpoise)) > LIMITS["subsystems"]:
            raise InputError(
                f"{fragments} fragments make {count:,} subsystems by order {size}, and the limit "
                f"is {LIMITS['subsystems']:,}. Lower the 'order', or name larger 'fragments'."
            )


def _schema_of(cluster: Cluster) -> Any:
    """QCManyBody needs the atoms of each fragment to follow one another."""
    from qcelemental import ValidationError
    from qcelemental.models.v2 import Molecule

    mol, fragments = cluster.subject.mol, cluster.fragments
    atoms, symbols = cluster.atoms_of(range(len(fragments))), symbols_of(mol)
    described = {
        "symbols": [symbols[atom] for atom in atoms],
        "geometry": mol.atom_coords()[atoms],
        "fragments": [list(map(atoms.index, each.atoms)) for each in fragments],
        "fragment_charges": [each.charge for each in fragments],
        "fragment_multiplicities": [each.multiplicity for each in fragments],
        "molecular_charge": mol.charge,
        "molecular_multiplicity": mol.spin + 1,
    }
    try:
        return Molecule(**described)
    except ValidationError as error:
        raise InputError(f"QCSchema cannot describe this cluster. {error.message}") from None
