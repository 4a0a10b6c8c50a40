"""D4 dispersion, from the dftd4 library."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from noft.base.arrays import Array
from noft.base.errors import InputError, import_extra

HEAVIEST = 103

APART, FLOW = 12.0, 0.02
"""Parts that are so many bohr apart should share fewer electrons than this."""

PARENTS = {"mc23": "m06l", "mc25": "m06l", "mc26": "m06l", "bp86": "bp"}
"""Where dftd4's name is not the translated one. The first three are refits of M06-L."""


def _library() -> Any:
    return import_extra("dftd4.interface", "d4")


def damping_of(correction: str) -> dict[str, Any]:
    """Name dftd4's parameters for the Kohn-Sham functional that an on-top one translates."""
    name = correction.removeprefix("f").removeprefix("t").replace("-", "").replace(" ", "")
    damping = {"method": PARENTS.get(name, name)}
    try:
        _library().DampingParam(**damping)
    except RuntimeError:
        raise InputError(
            f"D4 has no damping parameters for {correction}, nor for a functional that it "
            "translates. Leave out 'dispersion', or use a correction such as tpbe or tpbe0."
        ) from None
    return damping


def check(mol: gto.Mole) -> None:
    _library()
    if _numbers(mol).max() > HEAVIEST:
        raise InputError("D4 has no data beyond lawrencium. Use a correction without 'dispersion'.")


def dispersion(
    mol: gto.Mole, damping: dict[str, Any], places: Array | None = None
) -> tuple[float, Array]:
    """Return the energy and its gradient. Ghost atoms take no part."""
    library, numbers, gradient = _library(), _numbers(mol), np.zeros((mol.natm, 3))
    real = numbers > 0
    if real.sum() < 2:
        return 0.0, gradient
    places = mol.atom_coords() if places is None else places
    model = library.DispersionModel(numbers[real], places[real], float(mol.charge))
    found = model.get_dispersion(library.DampingParam(**damping), grad=True)
    gradient[real] = found["gradient"]
    return float(found["energy"]), gradient


def dispersion_hessian(mol: gto.Mole, damping: dict[str, Any]) -> Array:
    """Return differences of the gradient, by atom, atom and two axes."""
    centre, step = mol.atom_coords(), 1e-3
    shifts = step * np.eye(centre.size).reshape(-1, *centre.shape)
    up, down = (
        [dispersion(mol, damping, centre + sign * x)[1] for x in shifts] for sign in (1, -1)
    )
    return (np.subtract(up, down) / (2 * step)).reshape(*centre.shape, -1, 3).swapaxes(1, 2)


def _numbers(mol: gto.Mole) -> Array:
    """Return the atomic numbers, which core potentials do not lower, and 0 for ghosts."""
    return np.array([gto.charge(mol.atom_symbol(atom)) for atom in range(mol.natm)])


def distant_notes(mol: gto.Mole) -> Iterator[str]:
    """Warn where D4's charges flow between parts that are too far apart to share any."""
    numbers = _numbers(mol)
    numbers, places = numbers[numbers > 0], mol.atom_coords()[numbers > 0]
    count, parts = connected_components(cdist(places, places) < APART)
    if 1 < count < len(parts):
        model = _library().DispersionModel(numbers, places, float(mol.charge))
        charges = np.bincount(parts, model.get_properties()["partial charges"])
        if (flow := np.abs(charges - charges.round()).max()) > FLOW:
            yield (
                f"Warning: D4 moves {flow:.2f} electrons between parts that are far apart, which "
                "can shift the energy by up to 1 kcal/mol. Compute each part on its own."
            )
