"""Basis sets and core potentials in NWChem's format.

PySCF's own reader gives an element every shell in the file when it cannot find that element's.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from noft.errors import InputError
from noft.io.files import read_text

_MOMENTA = "spdfghik"


class BasisFile(NamedTuple):
    """Both are by element, in PySCF's internal form."""

    shells: dict[str, list[Any]]
    potentials: dict[str, list[Any]]


def read_basis_file(path: str) -> BasisFile:
    blocks: list[tuple[bool, int, list[str], list[list[float]]]] = []
    in_potentials = False
    for number, line in enumerate(read_text(path).lower().splitlines(), start=1):
        fields = line.split("#")[0].split()
        if not fields:
            continue
        if fields[0] in ("basis", "ecp", "end"):
            in_potentials = fields[0] == "ecp"
        elif fields[0].isalpha() or not blocks:
            blocks.append((in_potentials, number, fields, []))
        else:
            try:
                blocks[-1][3].append([float(field.replace("d", "e")) for field in fields])
            except ValueError:
                raise _refusal(path, number, "a row of numbers") from None

    found = BasisFile(defaultdict(list), {})
    for potential, number, heading, rows in blocks:
        try:
            (_add_potential if potential else _add_shell)(found, heading, np.array(rows))
        except (ValueError, KeyError, IndexError):
            raise _refusal(path, number, "a heading such as 'O S', with even rows below") from None
    return BasisFile(dict(found.shells), found.potentials)


def _refusal(path: str, line: int, expected: str) -> InputError:
    return InputError(f"{path}: line {line}: expected {expected}. Use NWChem's basis format.")


def _add_shell(found: BasisFile, heading: list[str], rows: np.ndarray) -> None:
    element, kind = heading
    if rows.shape[1] < 2 or not np.isfinite(rows).all() or rows[:, 0].min() <= 0:
        raise ValueError
    if kind in ("sp", "l"):
        shells = [[0, *rows[:, [0, 1]].tolist()], [1, *rows[:, [0, 2]].tolist()]]
    else:
        shells = [[list(_MOMENTA).index(kind), *rows.tolist()]]
    found.shells[element.capitalize()] += shells


def _add_potential(found: BasisFile, heading: list[str], rows: np.ndarray) -> None:
    element, kind = heading[0].capitalize(), heading[1]
    if kind == "nelec":
        found.potentials[element] = [int(heading[2]), []]
        return
    by_power: list[list[list[float]]] = [[] for _ in range(7)]
    for power, exponent, coefficient in rows[:, :3].tolist():
        by_power[int(power)].append([exponent, coefficient])
    found.potentials[element][1].append([["ul", *_MOMENTA].index(kind) - 1, by_power])
