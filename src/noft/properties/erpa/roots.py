"""The roots of a small eigenproblem, sorted into states and those that are none."""

from typing import NamedTuple

import numpy as np

from noft.arrays import Array
from noft.properties.erpa.matrices import Border

ZERO = 1e-3
"""Hartree. A lower root is a zero mode, such as that of a broken continuous symmetry."""

UNSTABLE = -1e-7
"""A lower eigenvalue of the orbital Hessian means that the ground state is no minimum."""


class Roots(NamedTuple):
    """One root of each couple, by rising real part of its square. Vectors are rows."""

    energies: Array  # complex
    u: Array
    v: Array
    b: Array
    spurious: int  # left out, since they change the number of electrons in a subspace
    unstable: bool

    @property
    def zero(self) -> Array:
        return np.abs(self.energies) < ZERO

    @property
    def imaginary(self) -> Array:
        # Round-off can split a degenerate root into a couple that is barely complex.
        return ~self.zero & (np.abs(self.energies.imag) > 1e-7)

    @property
    def rejected(self) -> dict[str, int]:
        imaginary, zero = int(self.imaginary.sum()), int(self.zero.sum())
        return {"spurious": self.spurious, "imaginary": imaginary, "zero": zero}

    def up_to(self, states: int) -> "Roots":
        """Keep the lowest states, and the other roots below them."""
        real = ~self.zero & ~self.imaginary
        kept = np.cumsum(real) - real < states
        return self._replace(
            energies=self.energies[kept], u=self.u[kept], v=self.v[kept], b=self.b[kept]
        )


def solve(plus: Array, minus: Array, border: Border, electron_counts: Array) -> Roots:
    plus, minus = (plus + plus.T) / 2, (minus + minus.T) / 2
    curvatures, modes = np.linalg.eigh(minus)
    unstable = bool(curvatures.min(initial=0) < UNSTABLE)
    if border.corner.size:
        energies, u, v, b, spurious = _bordered(plus, minus, border, electron_counts)
    else:
        if unstable:
            squares, vectors = np.linalg.eig(minus @ plus)
            u = vectors.T
        else:
            # The root comes from the eigenvalues, since a Cholesky factor fails on zero modes.
            root = modes * np.sqrt(np.maximum(curvatures, 1e-14))
            squares, vectors = _graded_eigh(root.T @ plus @ root)
            u = (root @ vectors).T
        energies = np.sqrt(squares.astype(complex))
        v = u @ plus / np.where(np.abs(energies) > 1e-12, energies, 1)[:, None]
        b, spurious = np.empty((len(u), 0)), 0
    order = np.argsort((energies**2).real, kind="stable")
    return Roots(energies[order], u[order], v[order], b[order], spurious, unstable)


def _graded_eigh(matrix: Array) -> tuple[Array, Array]:
    """Diagonalise with the largest elements first, so that they do not drown the small roots."""
    values, vectors = np.linalg.eigh(matrix[::-1, ::-1])
    return values, vectors[::-1]


def _bordered(
    plus: Array, minus: Array, border: Border, electron_counts: Array
) -> tuple[Array, Array, Array, Array, int]:
    size, nothing = len(plus), np.zeros_like(plus)
    matrix = np.block(
        [
            [nothing, minus, border.into_minus],
            [plus, nothing, border.into_plus],
            [2 * border.into_plus.T, np.zeros_like(border.into_plus.T), border.corner],
        ]
    )
    energies, vectors = np.linalg.eig(matrix)
    energies, vectors = energies.astype(complex), vectors.T
    spurious = (np.abs(vectors[:, 2 * size :] @ electron_counts.T) ** 2).sum(axis=1) > 0.5
    # The couples of roots are only roughly opposite. An imaginary one has two members, and a
    # complex one has four.
    sideways = np.abs(energies.imag) > np.maximum(np.abs(energies.real), 1e-7)
    upper = (energies.imag > -1e-7) & (sideways | (energies.real > 0))
    u, v, b = np.split(vectors[upper & ~spurious], [size, 2 * size], axis=1)
    return energies[upper & ~spurious], u, v, b, int(spurious.sum())
