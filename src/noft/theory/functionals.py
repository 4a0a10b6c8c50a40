r"""The pairing functionals.

All of them have the form

    E = sum_p 2 n_p H_pp + sum_pq (A_pq J_pq - B_pq K_pq),

with occupations per spin, and each is a short sum of terms ``W_pq u_p u_q``: a fixed weight
between orbitals, times a factor of the occupations for each of the two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from noft.arrays import Array
from noft.theory.pairing import Pairing

HOLE_CUTOFF = 0.02 * np.sqrt(2)
"""The hole at which GNOF has damped a pair's dynamic occupations by 1/e."""

PARTS = ("intrapair", "hartree_fock", "static", "dynamic")


class Roots(NamedTuple):
    """The quantities of each orbital in which the factors are smooth."""

    s: Array  # sqrt(n_p)
    r: Array  # sqrt(1 - n_p), found without cancellation
    hole: Array  # 1 - n_g of the orbital's pair
    sign: Array  # +1 frozen or strong, -1 weak, 0 otherwise
    paired: Array  # 1 strong or weak, 0 otherwise


Factor = Callable[[Roots], tuple[Array, Array | float, Array | float, Array | float]]
"""Returns u_p, then its partial derivatives by `s`, `r` and `hole`."""


def occupation(x: Roots) -> tuple[Array, Array, float, float]:
    return x.s * x.s, 2 * x.s, 0.0, 0.0


def geminal_coefficient(x: Roots) -> tuple[Array, Array, float, float]:
    return x.sign * x.s, x.sign, 0.0, 0.0


def phi(x: Roots) -> tuple[Array, Array, Array, float]:
    return x.s * x.r, x.r, x.s, 0.0


def attenuated_phi(x: Roots) -> tuple[Array, Array, Array, float]:
    product = x.s * x.r
    return 2 * product**2, 4 * product * x.r, 4 * product * x.s, 0.0


def dynamic_coefficient(x: Roots) -> tuple[Array, Array, float, Array]:
    damping = x.sign * x.paired * np.exp(x.hole**2 * (-0.5 / HOLE_CUTOFF**2))
    value = x.s * damping
    return value, damping, 0.0, value * x.hole * (-1 / HOLE_CUTOFF**2)


def dynamic_occupation(x: Roots) -> tuple[Array, Array, float, Array]:
    root, by_s, _, by_hole = dynamic_coefficient(x)
    return root * root, 2 * root * by_s, 0.0, 2 * root * by_hole


class Term(NamedTuple):
    """One contribution ``weight_pq u_p u_q`` to a block of the two-particle density matrix.

    The `direct` block U enters as ``2 J - K``, the `spin` block V as ``-K``, and the `pair` block
    P as ``+K``. So ``A = 2 U`` and ``B = U + V - P``.
    """

    part: str
    block: Literal["direct", "spin", "pair"]
    factor: Factor
    weight: Array


def _between(pairing: Pairing, first: Array, second: Array) -> Array:
    """Return 1 for couples in different subspaces that have one orbital in each selection."""
    couples = np.maximum(np.outer(first, second), np.outer(second, first))
    return couples * (pairing.subspace[:, None] != pairing.subspace)


def pnof5(pairing: Pairing) -> list[Term]:
    everything, singles = np.ones(pairing.n_orbitals), pairing.mask(pairing.singles)
    apart = _between(pairing, everything, everything)
    return [
        Term("intrapair", "pair", geminal_coefficient, 1 - apart),
        Term("hartree_fock", "direct", occupation, apart),
        Term("static", "spin", occupation, _between(pairing, singles, singles)),
    ]


def pnof7(pairing: Pairing, factor: Factor = phi) -> list[Term]:
    paired = pairing.mask(pairing.strong, pairing.weak)
    weight = _between(pairing, paired, paired + pairing.mask(pairing.singles))
    return [*pnof5(pairing), Term("static", "pair", factor, -weight)]


def _dynamic_terms(pairing: Pairing) -> list[Term]:
    paired = pairing.mask(pairing.strong, pairing.weak)
    weight = _between(pairing, pairing.mask(pairing.weak), paired)
    return [
        Term("dynamic", "pair", dynamic_coefficient, weight),
        Term("dynamic", "pair", dynamic_occupation, weight),
    ]


def gnof(pairing: Pairing) -> list[Term]:
    strong, singles, weak = map(pairing.mask, (pairing.strong, pairing.singles, pairing.weak))
    weight = _between(pairing, weak, strong + singles + weak)
    weight += _between(pairing, strong, singles) / 2
    return [*pnof5(pairing), Term("static", "pair", phi, -weight), *_dynamic_terms(pairing)]


def gnofm(pairing: Pairing) -> list[Term]:
    return [*pnof7(pairing), *_dynamic_terms(pairing)]


FUNCTIONALS: dict[str, Callable[[Pairing], list[Term]]] = {
    "gnof": gnof,
    "gnofm": gnofm,
    "pnof7": pnof7,
    "pnof7s": partial(pnof7, factor=attenuated_phi),
    "pnof5": pnof5,
}


class Functional:
    """A named functional, laid out for one pairing."""

    def __init__(self, name: str, pairing: Pairing) -> None:
        self.name = name
        self.pairing = pairing
        self.terms = FUNCTIONALS[name](pairing)
        self.coulomb_weights = np.array([2 * t.weight * (t.block == "direct") for t in self.terms])
        self.exchange_weights = np.array(
            [-t.weight if t.block == "pair" else t.weight for t in self.terms]
        )
        self._sign = pairing.mask(pairing.frozen, pairing.strong) - pairing.mask(pairing.weak)
        self._paired = pairing.mask(pairing.strong, pairing.weak)
        self._fixed = pairing.occupations(np.zeros(pairing.n_weak))

    @property
    def has_dynamic_terms(self) -> bool:
        return any(term.part == "dynamic" for term in self.terms)

    def __call__(self, amplitudes: Array) -> "Coefficients":
        pairing = self.pairing
        squares = amplitudes * amplitudes
        weak_weight = pairing.sum_by_pair(squares)
        n = self._fixed.copy()
        n[pairing.strong] = strong = 1 / (1 + weak_weight)
        n[pairing.weak] = squares * strong[pairing.owner]
        h = 1 - n
        h[pairing.strong] = weak_weight * strong
        roots = Roots(np.sqrt(n), np.sqrt(h), h[pairing.subspace], self._sign, self._paired)

        factors = np.empty((4, len(self.terms), len(n)))
        for k, term in enumerate(self.terms):
            factors[0, k], factors[1, k], factors[2, k], factors[3, k] = term.factor(roots)
        products = factors[0, :, :, None] * factors[0, :, None, :]
        coulomb = np.einsum("kpq,kpq->pq", self.coulomb_weights, products)
        exchange = np.einsum("kpq,kpq->pq", self.exchange_weights, products)
        return Coefficients(self, amplitudes, n, coulomb, exchange, roots, factors)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A functional at given occupations.

    The methods take the integrals over the natural orbitals: `core` is the diagonal of H.
    """

    functional: Functional
    amplitudes: Array
    n: Array
    A: Array
    B: Array
    _roots: Roots
    _factors: Array  # (value and three derivatives, term, orbital)

    def energy(self, core: Array, J: Array, K: Array) -> float:
        return float(2 * self.n @ core + np.vdot(self.A, J) - np.vdot(self.B, K))

    def _fields(self, J: Array, K: Array) -> Array:
        """Return half the derivative of the energy by each term's factor."""
        kernels = self.functional.coulomb_weights * J - self.functional.exchange_weights * K
        return (kernels @ self._factors[0, :, :, None])[:, :, 0]

    def parts(self, core: Array, J: Array, K: Array) -> dict[str, float]:
        """Split the energy. As in the literature, `intrapair` holds the one-electron energy."""
        parts = dict.fromkeys(PARTS, 0.0)
        parts["intrapair"] = float(2 * self.n @ core)
        energies = (self._fields(J, K) * self._factors[0]).sum(axis=1)
        for term, energy in zip(self.functional.terms, energies, strict=True):
            parts[term.part] += float(energy)
        return parts

    def gradient(self, core: Array, J: Array, K: Array) -> Array:
        """Return the derivative of the energy by the amplitudes."""
        pairing, (s, r, *_) = self.functional.pairing, self._roots
        strong, weak, owner, t = pairing.strong, pairing.weak, pairing.owner, self.amplitudes
        by_s, by_r, by_hole = 2 * (self._factors[1:] * self._fields(J, K)).sum(axis=1)
        by_s += 4 * s * core
        # Every root follows from the s of the weak orbitals, through hole = sum_w s_w^2 ...
        by_hole = by_hole[strong] + pairing.sum_by_pair(by_hole[weak])
        by_hole += by_r[strong] / (2 * r[strong] + 1e-150) - by_s[strong] / (2 * s[strong])
        by_weak = by_s[weak] + s[weak] * (2 * by_hole[owner] - by_r[weak] / r[weak])
        # ... and s_w = t_w / sqrt(1 + sum t^2).
        radial = pairing.sum_by_pair(by_weak * t) * self.n[strong]
        return s[strong][owner] * (by_weak - t * radial[owner])

    def block(self, name: str) -> Array:
        """Return the `direct`, `spin` or `pair` block of the two-particle density matrix."""
        total = np.zeros_like(self.A)
        for term, u in zip(self.functional.terms, self._factors[0], strict=True):
            if term.block == name:
                total += term.weight * np.outer(u, u)
        return total
