"""The cheap surfaces that stand in for the real one in a large basis."""

import json
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from helpers import METHYLENE, ROOT, WATER, known_case, molecule, molecule_of, surface_of
from scipy.stats import spearmanr

import noft
from noft.hamiltonian.natural_auxiliary import compress
from noft.molecule.fragments import has_straight_bonds
from noft.search.faint import FaintModel, turned
from noft.search.hopping import Walker
from noft.search.moves import handed_over
from noft.search.policy import Policy
from noft.search.redeal import WeakOrbitalSearch
from noft.search.starts import Recipe, mean_field, paired_start
from noft.solver.descent import Descent
from noft.solver.rough import compressed, sketched
from noft.solver.stand_in import StandIn
from noft.solver.surface import Surface

CARBON_DIOXIDE = "O 0 0 -1.16; C 0 0 0; O 0 0 1.16"
RECORDED = json.loads((ROOT / "benchmarks" / "large_bases.json").read_text())["energies"]


@cache
def descended(atom=WATER, basis="cc-pvtz", functional="gnof", spin=0, steps=15):
    full, _ = surface_of(molecule(atom, basis, spin=spin), functional, "ri")
    start = paired_start(full, mean_field(full), Recipe(), np.random.default_rng(0))
    descent = Descent(full, start)
    descent.advance(1e-5, steps)
    return full, full.evaluate(descent.point.state)


def slope_by_differences(on, point, direction, step=1e-5):
    ends = [on.move(point.state, side * step * direction) for side in (1, -1)]
    up, down = (on.evaluate(end, near=point).energy for end in ends)
    return (up - down) / (2 * step)


@pytest.mark.parametrize("functional", ["pnof5", "pnof7", "gnof"])
def test_the_model_knows_each_faint_occupation(functional):
    full, point = descended(functional=functional, steps=60)
    model = FaintModel.at(full, point)
    roots = model.evaluate(model.unturned).roots[0, : full.pairing.n_weak]
    real = np.sqrt(point.coefficients.n[full.pairing.weak])
    assert roots[real > 5e-3] == pytest.approx(real[real > 5e-3], rel=0.03)


def test_the_models_gradient_is_the_slope_of_its_energy(rng):
    model = FaintModel.at(*descended())
    model = replace(model, operators=model.operators.astype(float))
    angles = rng.normal(size=model.unturned.shape)
    angles -= angles.mT
    at = turned(model.unturned, 2e-3 * angles)
    up, down = (model.evaluate(turned(at, side * 1e-5 * angles)).energy for side in (1, -1))
    slope = np.vdot(model.evaluate(at).gradient, angles) / 2
    assert slope == pytest.approx((up - down)[0] / 2e-5, rel=0.02)


def test_the_price_of_a_swap_is_the_rise_of_the_models_energy():
    model = FaintModel.at(*descended(steps=60))
    (energy,), (rotation,) = model.relax(model.unturned, 60)
    prices, seats = model.seat_prices(rotation), model.seats
    assert prices.diagonal() == pytest.approx(0, abs=1e-6)
    priced, rises = [], []
    for p, q in product(range(3 * seats, 4 * seats), range(4 * seats, 5 * seats)):
        swapped = rotation.copy()
        swapped[[p, q]] = rotation[[q, p]]
        rises.append(model.evaluate(swapped[None]).energy[0] - energy)
        priced.append(prices[p, q] + prices[q, p])
    assert spearmanr(priced, rises).statistic > 0.98  # prices serve to rank the swaps
    assert np.median(np.abs(np.divide(priced, rises) - 1)) < 0.1


@pytest.mark.parametrize(("atom", "spin"), [(WATER, 0), (METHYLENE, 2)])
def test_a_better_deal_in_the_model_lowers_the_real_energy(atom, spin, rng):
    full, point = descended(atom, spin=spin, steps=8)
    kept = []  # of what the model promises, which varies from deal to deal
    for _ in range(4):
        weak_search = WeakOrbitalSearch(full, point, rng)
        weak_search.improve(sweeps=2)
        model, dealt = weak_search.model, full.evaluate(weak_search.state)
        promised = weak_search.energy - model.evaluate(model.unturned).energy[0]
        assert dealt.state.orbitals.T @ dealt.state.orbitals == pytest.approx(np.eye(58), abs=1e-12)
        assert promised < -1e-4
        kept.append((dealt.energy - point.energy) / promised)
    assert min(kept) > 0
    assert np.mean(kept) > 0.5


def test_a_stand_in_has_the_full_energy_and_its_own_true_gradient(rng):
    full, point = descended()
    small = compress(full.hamiltonian, point.state.orbitals, point.coefficients.n)
    stand_in = StandIn(Surface(small, full.functional), point)
    same = stand_in.evaluate(point.state)
    assert small.factors.count < 0.8 * full.hamiltonian.factors.count
    assert same.energy == pytest.approx(point.energy, abs=1e-10)
    assert same.gradient == pytest.approx(point.gradient, abs=1e-10)
    away = stand_in.evaluate(full.move(point.state, 1e-4 * rng.normal(size=full.size)))
    direction = rng.uniform(size=full.size) * np.sign(away.gradient)  # so that nothing cancels
    assert away.gradient @ direction == pytest.approx(
        slope_by_differences(stand_in, away, direction, 1e-7), rel=1e-5
    )


@pytest.mark.slow
def test_a_search_in_a_large_basis_is_the_same_on_any_threads():
    one, two = (noft.energy(molecule(WATER, "cc-pvtz"), threads=count) for count in (1, 2))
    assert one.converged
    assert one.stable
    assert (one.energy, one.evaluations) == (pytest.approx(two.energy, abs=1e-9), two.evaluations)
    assert one.energy < RECORDED["cc-pvtz"]["water"] + 3e-4


@pytest.mark.parametrize("level", ["quick", "standard"])
def test_too_few_evaluations_are_not_convergence(level):
    found = noft.energy(molecule(WATER, "cc-pvtz"), search=level, max_evaluations=1, tolerance=1e-8)
    assert not found.converged


@pytest.mark.slow
def test_a_thorough_search_goes_lower_still():
    mol = molecule_of(known_case("n2_stretched")).build(basis="cc-pvtz")
    standard, thorough = (noft.energy(mol, search=level) for level in ("standard", "thorough"))
    assert thorough.converged
    assert thorough.energy < min(standard.energy + 5e-5, RECORDED["cc-pvtz"]["n2_stretched"] + 3e-4)


def test_a_sketch_keeps_the_half_of_the_factors_that_matters():
    full, point = descended()
    sketch = sketched(rough := compressed(full, point.state))
    assert sketched(full) is full
    assert sketch.hamiltonian.factors.count == rough.hamiltonian.factors.count // 2
    assert sketch.evaluate(point.state).energy == pytest.approx(point.energy, abs=0.02)


@pytest.mark.parametrize(
    ("name", "expected"), {"n2": True, "co2": True, "hcn": True, "ozone": False}.items()
)
def test_triple_and_cumulated_bonds_are_told_from_bent_ones(name, expected):
    assert has_straight_bonds(molecule_of(known_case(name))) is expected


def test_carbon_dioxide_is_shaped_anew_in_triple_zeta_too():
    """Its pi bonds are less correlated there than in double zeta."""
    full, point = descended(CARBON_DIOXIDE, steps=12)
    assert Policy(full).shapes(point.state)


def test_a_handed_antibond_changes_places_with_an_orbital_of_another_pair():
    full, point = descended(CARBON_DIOXIDE, steps=12)
    states, first = list(handed_over(full, point)), full.pairing.n_occupied
    assert states
    for state in states:
        overlap = state.orbitals.T @ point.state.orbitals
        p, q = np.flatnonzero(overlap.diagonal() < 0.5)
        assert (overlap[p, q], overlap[q, p]) == pytest.approx((1, 1))
        assert full.pairing.owner[p - first] != full.pairing.owner[q - first]


@pytest.mark.slow
def test_each_oxygen_of_carbon_dioxide_gets_one_pi_antibond(rng):
    """With both on one oxygen the energy is about 3 mEh higher, and no deal mends that."""
    full, point = descended(CARBON_DIOXIDE, steps=12)
    rough, field = compressed(full, point.state), mean_field(full)
    walkers = [Walker(rough, field, rng) for _ in range(8)]  # about half begin with both on one
    for walker in walkers:
        walker.enter(paired_start(rough, field, Recipe(), rng))
        walker.deal()
    lowest, *_, highest = sorted(walkers, key=lambda walker: walker.leader.energy)
    assert highest.leader.energy > lowest.leader.energy + 1.5e-3
    highest.hand_over()
    highest.deal()
    assert highest.leader.energy < lowest.leader.energy + 7e-4
