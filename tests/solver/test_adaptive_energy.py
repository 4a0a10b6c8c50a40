"""The adaptive energy against plain formulas, PySCF and finite differences."""

import numpy as np
import pytest
from dftd4.interface import DampingParam, DispersionModel
from helpers import BENT_WATER, METHYLENE, molecule, slope_error
from pyscf import ao2mo, dft

import noft
from noft.base.options import Options
from noft.base.protocols import ADAPTIVE
from noft.calculation.methods.adaptive import Adaptive
from noft.calculation.setup import build_system
from noft.theory.determinant import Determinant

SOLVENT = {"dielectric": 30, "lebedev_order": 11}
STRETCHED = "O 0.02 0.01 0.12; H 0.1 1.60 -0.87; H -0.05 -1.33 -0.94"

DEFINITION = {
    "functional": "adaptive",
    "weak_per_pair": 1,
    "frozen_pairs": 0,
    "high_spin": False,
    "dispersion": "d4",
    "parent": "HYB_MGGA_XC_WB97M_V",
    "omega": 0.3,
    "exact_exchange": [0.15, 1.0],
    "damping": {"s6": 1.0, "s8": 0.7761, "s9": 1.0, "a1": 0.7514, "a2": 2.7099},
    "floor_power": 200,
    "direct": 0.9,
    "kinetic": 0.3,
    "interpair": 0.065,
    "rounding": 0.54,
    "defaults": {"auxbasis": "def2-universal-jkfit", "search": "standard", "grid": 3},
}
"""Released, and so never to be changed. A better protocol gets a new name."""


@pytest.mark.parametrize(
    ("atoms", "spin", "energy", "weak"),
    [
        (STRETCHED, 0, -76.152778853, [0.275983, 0.177750]),
        ("N 0 0 0; H 0 1.6 1; H 0 -1.4 1.1", 1, -55.666445812, [0.264308, 0.187440]),
    ],
)
def test_the_definition_and_energies_with_two_open_pairs_are_pinned(atoms, spin, energy, weak):
    """The figures are those of release 9422af3."""
    mol = molecule(atoms, "6-31g", spin=spin)
    found = noft.energy(mol, protocol="adaptive", search="quick", tolerance=1e-6)
    assert found.as_dict()["protocol_definition"] == DEFINITION
    assert found.energy == pytest.approx(energy, abs=1e-7)
    assert [pair.occupations[1] for pair in found.open_pairs] == pytest.approx(weak, abs=1e-4)


def random_determinant(mol, rng, **options):
    options = Options(protocol="adaptive", grid=0, **options)
    surface = Adaptive(options).surface(build_system(mol, options))
    spins = Determinant((np.linalg.eigh(surface.model_fock)[1],) * 2, mol.nelec)
    size = sum(count * (mol.nao - count) for count in mol.nelec)
    return surface, spins.moved(0.2 * rng.normal(size=size))


def test_the_terms_of_open_pairs_equal_their_sums_over_pairs(rng):
    mol = molecule(METHYLENE, "6-31g", spin=2)
    surface, spins = random_determinant(mol, rng, integrals="exact")
    orbitals, amplitudes, pairing = spins.pairs()
    whole = ao2mo.restore(1, ao2mo.full(mol, surface.system.basis @ orbitals), mol.nao)
    with mol.with_range_coulomb(0.3):
        short = whole - ao2mo.restore(1, ao2mo.full(mol, surface.system.basis @ orbitals), mol.nao)
    m, d = np.sin(2 * np.arctan(amplitudes)), np.cos(2 * np.arctan(amplitudes))
    a, b, unit = pairing.strong, pairing.weak, np.eye(mol.nao)

    left, right = (unit[a] + unit[b]) / 2**0.5, (unit[a] - unit[b]) / 2**0.5
    u = m**2 * np.sqrt(2 - m**2)
    up = (left.T * u) @ left + unit[pairing.singles].T @ unit[pairing.singles]
    direct = np.einsum("pq,rs,prqs", up, (right.T * u) @ right, whole)
    t = m * d**2 / np.sqrt(d**2 + (ADAPTIVE.rounding * m) ** 2)
    within = np.einsum("i,j,ijji", t, t, whole[a, b, a, b])
    between = np.einsum("iijj->ij", short[a, b, a, b]) - np.einsum("ijji->ij", short[a, b, a, b])

    parts = surface.evaluate(spins).parts
    assert parts["direct_exchange"] == pytest.approx(ADAPTIVE.direct * direct, abs=1e-8)
    assert parts["kinetic_exchange"] == pytest.approx(
        -ADAPTIVE.kinetic * within - ADAPTIVE.interpair * t @ between @ t, abs=1e-8
    )


@pytest.mark.parametrize(("spin", "options"), [(0, {}), (2, {}), (2, {"solvent": SOLVENT})])
def test_derivatives_match_finite_differences_at_a_random_point(spin, options, rng):
    surface, spins = random_determinant(molecule(METHYLENE, "6-31g", spin=spin), rng, **options)
    for state in [spins, spins.closed][: 1 if spin else 2]:
        point = surface.evaluate(state)
        for step in 1e-5 * rng.normal(size=(3, len(point.gradient))):
            up, down = (surface.evaluate(state.moved(s)).energy for s in (step, -step))
            assert point.gradient @ step == pytest.approx((up - down) / 2, abs=1e-10)


@pytest.mark.parametrize(
    "mol", [molecule(BENT_WATER, "6-31g*"), molecule("H 0 0 0; H 0 0.3 1.5", "cc-pvdz", spin=2)]
)
def test_without_open_pairs_it_is_the_parent(mol):
    found = noft.gradient(mol, protocol="adaptive", grid=1)
    parent = dft.KS(mol, xc="wb97m-v").density_fit("def2-universal-jkfit")
    parent.set(nlc=False, conv_tol=1e-12, conv_tol_grad=1e-8).grids.level = 1
    model = DispersionModel(mol.atom_charges(), mol.atom_coords())
    d4 = model.get_dispersion(DampingParam(method="wb97m"), grad=True)
    assert found.energy == pytest.approx(parent.kernel() + d4["energy"], abs=1e-7)
    slopes = parent.nuc_grad_method().set(grid_response=True).kernel() + d4["gradient"]
    assert found.gradient == pytest.approx(slopes, abs=1e-6)
    assert found.corrected_energy == found.energy


@pytest.mark.parametrize(
    ("mol", "options"),
    [
        (molecule(STRETCHED, "6-31g"), {}),
        (molecule(STRETCHED, "6-31g"), {"integrals": "exact"}),
        (molecule(STRETCHED, "sto-3g"), {"solvent": SOLVENT, "relativity": "x2c"}),
        (molecule(STRETCHED, "sto-3g", charge=1, spin=1), {"field": "0.01,0,0.02"}),
        (molecule("I 0 0 0; H 0.2 0.4 2.9", "lanl2dz", ecp={"I": "lanl2dz"}), {}),
    ],
)
def test_the_gradient_of_open_pairs_is_the_slope(mol, options):
    nof = noft.NOF(mol, protocol="adaptive", grid=0, search="quick", **options)
    assert slope_error(nof) < 2e-6
    assert nof.run().energy_parts["kinetic_exchange"] < -1e-4


def test_little_memory_gives_the_same():
    mol, options = molecule(STRETCHED, "cc-pvdz"), {"protocol": "adaptive", "search": "quick"}
    usual, short = (noft.gradient(mol, grid=0, memory=size, **options) for size in (None, "1.1MB"))
    assert short.plan.disk > 0
    assert short.energy == pytest.approx(usual.energy, abs=1e-8)
    assert short.gradient == pytest.approx(usual.gradient, abs=2e-6)


def test_compressed_factors_on_the_rough_surface_give_the_same(monkeypatch):
    mol, options = molecule(STRETCHED, "cc-pvtz"), {"protocol": "adaptive", "search": "quick"}
    usual = noft.energy(mol, grid=1, **options)
    monkeypatch.setattr("noft.solver.adaptive.surface.LARGE", {False: 0})
    found = noft.energy(mol, grid=1, **options)
    surface = found.result.solution.surface
    for rough, whole in zip(
        surface.rounded, (surface.hamiltonian, surface.long_range[1]), strict=True
    ):
        assert rough.factors.count < 0.8 * whole.factors.count
    assert found.energy == pytest.approx(usual.energy, abs=1e-8)
