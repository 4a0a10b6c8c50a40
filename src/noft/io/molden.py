"""Normal modes in Molden's format."""

from collections.abc import Sequence

from pyscf import gto

from noft.arrays import Array
from noft.nuclei.vibrations import Vibrations


def format_modes(symbols: Sequence[str], coordinates: Array, found: Vibrations) -> str:
    """`coordinates` are in bohr."""

    def triple(vector: Array) -> str:
        return " ".join(f"{value:14.8f}" for value in vector)

    atoms = list(zip(symbols, coordinates, strict=True))
    lines = ["[Molden Format]", "[Atoms] AU"]
    lines += [
        f"{s:<2} {k:4d} {gto.charge(s):3d} {triple(at)}" for k, (s, at) in enumerate(atoms, 1)
    ]
    lines += ["[FREQ]", *(f"{frequency:12.4f}" for frequency in found.frequencies)]
    lines += ["[FR-COORD]", *(f"{symbol:<2} {triple(at)}" for symbol, at in atoms)]
    lines.append("[FR-NORM-COORD]")
    for number, mode in enumerate(found.modes, start=1):
        lines += [f"vibration {number}", *map(triple, mode)]
    lines += ["[INT]", *(f"{intensity:12.4f}" for intensity in found.intensities)]
    return "\n".join(lines) + "\n"
