"""Excited states: their energies, intensities and leading transitions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyscf.data import nist

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import whole_number
from noft.base.errors import choose
from noft.hamiltonian.factorized import Hamiltonian
from noft.properties.erpa.davidson import lowest_roots
from noft.properties.erpa.matrices import Commutator
from noft.properties.erpa.roots import Roots, solve
from noft.properties.orbitals import Orbitals, turn_to_canonical
from noft.solver.solution import Solution

DENSE_UP_TO = 500
"""Transitions. Past this, the iterative solver is the quicker for a few states."""

SUSPECT = 0.2

LEADING = 0.05
"""The least weight of a transition that is listed, unless it is the largest."""


@dataclass(frozen=True, kw_only=True)
class Request:
    method: str = defaults.EXCITATION_METHOD
    states: int = defaults.STATES
    triplets: bool = False
    eigensolver: str = "auto"

    def __post_init__(self) -> None:
        checked = {
            "method": choose("method", self.method, ("erpa2", "erpa1", "erpa0")),
            "states": whole_number("states", self.states, 1),
            "eigensolver": choose("eigensolver", self.eigensolver, ("auto", "dense", "iterative")),
        }
        vars(self).update(checked)

    def is_dense(self, transitions: int) -> bool:
        if self.eigensolver == "auto":
            return transitions <= max(DENSE_UP_TO, 40 * self.states)
        return self.eigensolver == "dense" or not transitions


class Transition(NamedTuple):
    """Between two columns of `Excitations.orbitals`."""

    source: int
    target: int
    weight: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Excitations:
    energies: Array  # eV, ascending
    oscillator_strengths: Array
    transition_dipoles: Array  # atomic units, each with an arbitrary sign
    transitions: list[list[Transition]]
    double_weights: Array  # the share of pairs that move whole, which only ERPA2 has
    orbitals: Orbitals  # canonical within the doubly occupied, the single and the virtual ones
    rejected: dict[str, int]  # spurious, imaginary and zero roots
    notes: list[str]
    converged: bool
    eigensolver: str


def excitations(
    hamiltonian: Hamiltonian,
    solution: Solution,
    mo_coeff: Array,
    position: Array,
    request: Request,
    announce: Callable[[str], None] = lambda _: None,
) -> Excitations:
    """`position` is the operator between the natural orbitals."""
    matrices = Commutator(hamiltonian, solution, request.method, request.triplets)
    if dense := request.is_dense(matrices.size):
        inert, converged = np.diag(matrices.inert.astype(float)), True
        roots = solve(*matrices.whole(), matrices.border, matrices.electron_counts, inert)
    else:
        roots, converged = lowest_roots(matrices, request.states, announce)
    energies, u, v, b = _normalized_states(roots, request.states)
    t = matrices.occupied[: b.shape[1]]
    dipoles = 2 * (v * matrices.root_gaps) @ position[:, matrices.r, matrices.s].T
    dipoles += 2 * (b * matrices.c[t]) @ position[:, t, t].T
    dipoles *= not request.triplets
    # Natural orbitals are localised, so over them a state is a long sum of small terms.
    pairing = solution.pairing
    kinds = slice(pairing.n_doubles), pairing.singles, slice(pairing.n_occupied, None)
    turn = turn_to_canonical(matrices.fock, kinds)
    square = np.zeros((2, len(u), *turn.shape))
    square[:, :, matrices.r, matrices.s] = u, v
    return Excitations(
        energies=nist.HARTREE2EV * energies,
        oscillator_strengths=2 / 3 * energies * (dipoles**2).sum(axis=1),
        transition_dipoles=dipoles,
        transitions=[_leading(2 * weights) for weights in (turn.T @ square @ turn).prod(axis=0)],
        double_weights=(b**2).sum(axis=1),
        orbitals=Orbitals(
            mo_coeff @ turn, 2 * matrices.n @ turn**2, (turn.T @ matrices.fock @ turn).diagonal()
        ),
        rejected=roots.rejected,
        notes=list(_notes(request, roots, len(energies), converged)),
        converged=converged,
        eigensolver="dense" if dense else "iterative",
    )


def _notes(request: Request, roots: Roots, found: int, converged: bool) -> Iterator[str]:
    if any(roots.rejected.values()):
        counts = ", ".join(f"{count} {kind}" for kind, count in roots.rejected.items() if count)
        yield f"Roots that are no states were left out: {counts}."
    if roots.imaginary.any() and request.triplets:
        yield "Warning: an imaginary root may stand for a low triplet that the list then lacks."
    elif roots.imaginary.any() and roots.unstable:
        yield "Warning: the ground state is not a minimum. Try a thorough search."
    listed = roots.inert[~roots.zero & ~roots.imaginary][:found]
    if suspect := ", ".join(map(str, np.flatnonzero(listed > SUSPECT) + 1)):
        yield (
            f"Warning: rotations among weak orbitals make up much of state {suspect}. "
            "Unless that is a double excitation, it is an artefact of the functional."
        )
    if found < request.states:
        yield f"The method has only {found} states in this basis."
    if not converged:
        yield "NOT CONVERGED: the excited states are still changing. Use the dense eigensolver."


def _normalized_states(roots: Roots, count: int) -> tuple[Array, Array, Array, Array]:
    """Return the lowest states as real vectors with ``2 u.v + b.b = 1``."""
    chosen = np.flatnonzero(~roots.zero & ~roots.imaginary)[:count]
    energies, size = roots.energies[chosen].real, roots.u.shape[1]
    vectors = np.hstack([roots.u, roots.v, roots.b])[chosen]
    vectors = vectors.real + vectors.imag  # this keeps a barely complex couple independent

    def product(first: Array, second: Array) -> float:
        swapped = np.concatenate([second[size : 2 * size], second[:size], second[2 * size :]])
        return float(first @ swapped)

    for k, vector in enumerate(vectors):
        # A general eigensolver leaves degenerate vectors oblique, which would count light twice.
        for other in vectors[:k][np.abs(energies[:k] - energies[k]) < 1e-6]:
            vector -= product(other, vector) * other
        vector /= np.sqrt(abs(product(vector, vector)))
    u, v, b = np.split(vectors, [size, 2 * size], axis=1)
    return energies, u, v, b


def _leading(weights: Array) -> list[Transition]:
    order = np.argsort(-weights, axis=None)[: max(1, np.sum(weights > LEADING))]
    return [
        Transition(int(source), int(target), float(weights[target, source]))
        for target, source in zip(*np.unravel_index(order, weights.shape), strict=True)
    ]
