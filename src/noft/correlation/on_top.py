"""On-top corrections: the NOF gives the density and the on-top pair density to a functional.

    E = E_classical + a (E_NOF - E_classical) + sum_i c_i E_ot,i[rho, Pi] + E_D4
    E_classical = E_nuc + tr(h gamma) + J[rho]

This is the energy of multiconfiguration pair-density functional theory as `pyscf.mcpdft` has it,
with the NOF in the place of CASSCF.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid, libxc

from noft.base.arrays import Array
from noft.base.errors import InputError, suggestion
from noft.base.options import CORRECTIONS, ON_TOP, Options
from noft.base.protocols import PROTOCOLS, Recipe
from noft.base.resources import granted_cores
from noft.hamiltonian.factorized import Contraction, Hamiltonian
from noft.hamiltonian.system import System
from noft.solver.solution import Solution
from noft.terms import dispersion
from noft.terms.grid import OnTopIntegral
from noft.terms.quadrature import POINTS, Quadrature, point_bytes

GRID = 3
"""PySCF's default level."""


@cache
def translated(name: str) -> Any:
    """Return PySCF's on-top functional, which evaluates only the semilocal part of a hybrid."""
    from pyscf.mcpdft.otfnal import get_transfnal  # it takes a while to load

    return get_transfnal(gto.Mole(verbose=0).build(False, False), pyscf_name(name))


def pyscf_name(name: str) -> str:
    """Spell an on-top functional without hyphens, which PySCF may read as minus signs.

    A formula, with its sums or factors, is left as it is.
    """
    if "-" not in name or re.search("[*+]", name):
        return name
    with suppress(KeyError):  # as in M06-L and B97-D
        libxc.parse_xc(re.sub("^f?t", "", joined := name.replace("-", "_")))
        return joined
    return name.replace("-", "")


def nof_share(name: str) -> float:
    """Return the share of the NOF energy that an on-top functional asks for, or refuse it."""
    if re.search(r"-(d[34]|3c)", name, re.IGNORECASE):
        raise InputError(
            f"The on-top functional '{name}' cannot be used, since it has dispersion in its name. "
            "Name the functional alone, and give 'dispersion' d4."
        )
    try:
        functional = translated(name)
        code = functional.otxc.removeprefix(functional.transl_prefix)
        exchange, correlation = functional._numint.hybrid_coeff(functional.otxc)
        lacks = {
            "no density functional in it": functional.xctype == "HF",
            "range separation": libxc.rsh_coeff(code)[0],
            "a nonlocal part": libxc.is_nlc(code),
            "the density's Laplacian": libxc.needs_laplacian(code),
            "unequal shares of exchange and correlation": abs(exchange - correlation) > 1e-10,
        }
    except NotImplementedError:
        raise InputError(
            f"PySCF does not define the on-top functional '{name}'. It translates no hybrid by "
            "name but tpbe0 and ftpbe0, and no meta-GGA fully. Choose another 'correction'."
        ) from None
    except (KeyError, ValueError, IndexError, RuntimeError, AssertionError):
        raise InputError(
            f"Unknown correction '{name}'.{suggestion(name, CORRECTIONS + ON_TOP)} An on-top "
            "functional is t or ft before the name of a density functional, as tpbe or ttpss."
        ) from None
    for cause in filter(lacks.get, lacks):
        raise InputError(
            f"The on-top functional '{name}' cannot be used, since it has {cause}. "
            "Choose another 'correction'."
        )
    return float(exchange)


def recipe_of(options: Options) -> Recipe:
    if options.protocol:
        return PROTOCOLS[options.protocol].recipe
    name = str(options.correction)
    share = nof_share(name)
    return Recipe(share, {name: 1.0}, dispersion.damping_of(name) if options.dispersion else None)


def check(system: System, options: Options) -> None:
    if recipe_of(options).damping:
        dispersion.check(system.mol)


def memory(system: System, options: Options) -> int:
    """Return the bytes of the grid and of the blocks in work, which shrink if memory is short."""
    level, mol = GRID if options.grid is None else options.grid, system.mol
    angular = gen_grid.LEBEDEV_ORDER[gen_grid.ANG_ORDER[level, 1]]
    blocks = (options.threads or granted_cores()) * POINTS * point_bytes(mol)
    points = mol.natm * gen_grid.RAD_GRIDS[level, 1] * angular
    return int(60 * points + min(blocks, system.placement.passing))


class Mixture(NamedTuple):
    """A functional's weights with other A and B, which its `span` still serves."""

    n: Array
    A: Array
    B: Array
    span: Array


class Partials(NamedTuple):
    """The corrected energy's derivatives, each with the other variables held."""

    lagrangian: Array  # a quarter of that by the mixing of each orbital into each other one
    by_amplitudes: Array
    by_nuclei: Array  # of the terms that hold no integrals


@dataclass(frozen=True, eq=False)
class OnTopEnergy:
    """The corrected energy at one solution."""

    system: System
    hamiltonian: Hamiltonian
    solution: Solution
    options: Options

    @property
    def parts(self) -> dict[str, float]:
        """They add up to the corrected energy."""
        (core, J, *_), n, recipe = self._contraction, self.solution.coefficients.n, self._recipe
        classical = self.hamiltonian.constant + float(2 * n @ (core + J @ n))
        classical += self._contraction.surplus
        shared = recipe.nof_share * (self.solution.energy - classical) + 0.0
        parts = {"classical": classical, "nof": shared, "on_top": self._integral.energy}
        return parts | ({"dispersion": self._dispersion[0]} if recipe.damping else {})

    def partials(self) -> Partials:
        slopes, c = self._integral.slopes(), self.solution.coefficients
        share = self._recipe.nof_share
        (core, J, K, lagrangian, *_), active = self._contraction, self.solution.pairing.n_active
        everything = self.system.basis @ self.solution.state.orbitals
        lagrangian = lagrangian.copy()
        lagrangian[:, :active] += everything.T @ slopes.by_orbitals / 4
        # To first order the energy is linear in n, A and B, as the NOF's is, with these integrals.
        padding = 0, len(core) - active
        levels = core + 2 * (1 - share) * J @ c.n + np.pad(slopes.by_occupations, padding) / 2
        couples = np.pad(slopes.by_couples, padding)
        by_amplitudes = c.gradient(levels, share * J + couples, share * K + couples)
        return Partials(lagrangian, by_amplitudes, slopes.by_nuclei + self._dispersion[1])

    @cached_property
    def weights(self) -> Mixture:
        """Return n, A and B of a E_NOF + (1 - a) E_classical, where a is the NOF's share."""
        c, share = self.solution.coefficients, self._recipe.nof_share
        A = share * c.A + 2 * (1 - share) * np.outer(c.n, c.n)
        return Mixture(c.n, A, share * c.B, c.span)

    @cached_property
    def _recipe(self) -> Recipe:
        return recipe_of(self.options)

    @cached_property
    def _contraction(self) -> Contraction:
        orbitals, rows = self.solution.state.orbitals, self.solution.pairing.n_active
        return self.hamiltonian.contract(orbitals, self.weights, rows=rows, lean=True)

    @cached_property
    def _dispersion(self) -> tuple[float, Array | float]:
        damping = self._recipe.damping
        return dispersion.dispersion(self.system.mol, damping) if damping else (0.0, 0.0)

    @cached_property
    def _integral(self) -> OnTopIntegral:
        c, active = self.solution.coefficients, self.solution.pairing.n_active
        level = GRID if self.options.grid is None else self.options.grid
        return OnTopIntegral(
            Quadrature(self.system.mol, level, self.system.placement.passing),
            [(share, translated(name)) for name, share in self._recipe.on_top.items()],
            self.system.basis @ self.solution.state.orbitals[:, :active],
            c.n[:active],
            (c.A - c.B)[:active, :active],
        )
