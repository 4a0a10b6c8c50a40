"""What a cluster's file says of its fragments: their atoms, charges and multiplicities."""

from typing import Any

import numpy as np

from noft.base.checks import listed
from noft.base.errors import InputError
from noft.readers.frame import WHOLE, Frame

Groups = list[list[int]]
Numbers = list[int] | None


def stated_groups(frame: Frame) -> Groups:
    """Return the atoms of each fragment in the order of the file's numbers, if it has several."""
    numbers = frame.fragments
    if len(set(numbers)) < 2:
        return []
    if None in numbers:
        raise InputError(
            f"The file puts atoms in fragments, but not atom {numbers.index(None) + 1}. Number "
            "every atom's fragment, or give 'fragments' and 'fragment_charges'."
        )
    return [
        [atom for atom, own in enumerate(numbers) if own == number]
        for number in sorted({own or 0 for own in numbers})
    ]


def with_stated(
    frame: Frame, groups: Groups, total: int, charges: Any, multiplicities: Any
) -> tuple[Any, Any, list[str]]:
    """Fill in the charges and multiplicities that were not given, and note where they came from."""
    try:
        own, spins = _of_fragments(frame, groups) or (_of_atoms(frame, groups, total), None)
    except InputError:
        if charges is None:
            raise
        return charges, multiplicities, ["The 'fragment_charges' overrule the file's."]
    notes = []
    if charges is not None and listed(charges) != own:
        spins = None  # they belong to other counts of electrons
    for name, given, stated in ("charges", charges, own), ("multiplicities", multiplicities, spins):
        if stated is None or listed(given) == stated:
            continue
        told = ", ".join(map(str, stated))
        notes.append(
            f"The file gave the fragments the {name} {told}."
            if given is None
            else f"The 'fragment_{name}' overrule the file's, which are {told}."
        )
    spins = spins if multiplicities is None else multiplicities
    return own if charges is None else charges, spins, notes


def _of_fragments(frame: Frame, groups: Groups) -> tuple[Numbers, Numbers] | None:
    """Add up the states of the file's fragments over the groups, which may join some of them."""
    if len(states := frame.fragment_states) < 2:
        return None
    numbered = set(frame.fragments) == set(range(1, len(states) + 1))
    if numbered:
        pieces = list(map(set, stated_groups(frame)))
        inside = np.array([[piece <= set(group) for piece in pieces] for group in groups])
        if inside.any(axis=0).all():
            charges, spins = np.transpose(states)  # a negative multiplicity has its spin down
            return (inside @ charges).tolist(), (1 + inside @ (abs(spins) - 1)).tolist()
    if set(states) == {(0, 1)}:
        return None
    fault = "the 'fragments' cut through them" if numbered else "its atoms are not numbered so"
    raise InputError(
        f"The file gives charges and multiplicities to {len(states)} fragments, but {fault}. "
        "Correct that, or give 'fragment_charges'."
    )


def _of_atoms(frame: Frame, groups: Groups, total: int) -> Numbers:
    """Add up the atoms' own charges, if they show ions in a cluster of this total charge."""
    if not frame.atom_charges or abs(sum(frame.atom_charges) - total) > WHOLE:
        return None
    sums = np.array([sum(frame.atom_charges[atom] for atom in group) for group in groups])
    if abs(sums).max() < 0.5:
        return None
    if (excess := abs(sums - sums.round())).max() > WHOLE:
        raise InputError(
            f"The charges in the file add up to {sums[excess.argmax()]:.2f} for fragment "
            f"{excess.argmax() + 1}, which is no whole number. Give 'fragment_charges'."
        )
    return sums.round().astype(int).tolist()
