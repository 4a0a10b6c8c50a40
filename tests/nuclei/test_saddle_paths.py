"""Matching, interpolation, the band and the chain of saddles, on surfaces that cost nothing."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from noft.base.options import Options
from noft.calculation.hessian import NoHessian
from noft.nuclei.explorer import Explorer
from noft.nuclei.optimize import find_stationary
from noft.nuclei.saddles.band import Band
from noft.nuclei.saddles.interpolation import Measure
from noft.nuclei.saddles.likeness import Atoms, deviation
from noft.nuclei.saddles.matching import are_isomorphic, best_match, is_meant
from noft.nuclei.saddles.mechanism import NO_BARRIER, Mechanism
from noft.nuclei.saddles.model import FLOOR, model_hessian, stepped
from noft.nuclei.saddles.summit import CROSSING, climb
from noft.nuclei.samples import Sample
from noft.nuclei.vibrations import rigid_motions

HCN, HNC = "C 0 0 0; N 0 0 1.16; H 0 0 -1.07", "C 0 0 0; N 0 0 1.17; H 0 0 2.17"
ETHANAL = """C 0 0 0; C 1.5 0 0; O 2.2 1 0; H -0.4 1.02 0; H -0.37 -0.54 0.88; H -0.37 -0.54 -0.88
H 1.96 -1.01 0"""
ETHENOL = """C 0 0 0; C 1.33 0 0; O 2.13 1.1 0; H 1.58 1.9 0; H -0.58 0.92 0; H -0.54 -0.94 0
H 1.92 -0.91 0"""
CHIRAL = "C 0 0 0; H 0.63 0.63 0.63; F -0.8 -0.8 0.8; Cl -1 1 -1; Br 1.1 -1.1 -1.1"
DIAZENE = "N 0 0 0; N 1.25 0 0; H -0.3 0.98 0; H 1.55 {} 0"


def read(*geometries):
    mols = [molecule(each, "sto-3g", spin=None) for each in geometries]
    return Atoms(mols[0]), *(mol.atom_coords() for mol in mols)


@dataclass(frozen=True)
class Solution:
    energy: float
    state: int
    search: str = ""
    seed: int = 0


class Formula(Explorer):
    """Each state's energy is a function of the distances. A followed state never changes."""

    def __init__(self, atoms, *states):
        super().__init__(molecule(atoms, "sto-3g"), Options(threads=1))
        self.states = states

    def at(self, coordinates, state=None):
        def energy(flat, state):
            return self.states[state](*pdist(flat.reshape(-1, 3)))

        flat = np.ravel(coordinates)
        if state is None:
            state = min(range(len(self.states)), key=lambda each: energy(flat, each))
        shifts = 1e-5 * np.eye(flat.size)
        slopes = [
            (energy(flat + each, state) - energy(flat - each, state)) / 2e-5 for each in shifts
        ]
        return Sample(
            key="",
            coordinates=flat.reshape(-1, 3).copy(),
            energy=energy(flat, state),
            gradient=np.reshape(slopes, (-1, 3)),
            dipole=np.zeros(3),
            converged=True,
            evaluations=1,
            jump=0,
            snapshot=Solution(energy(flat, state), state),
        )

    def minimum(self, *sides):
        return find_stationary(self, self.at(triangle(*sides)))[0].end

    def search_again(self, sample, below):
        return self.at(sample.coordinates)

    def follow_together(self, steps, tolerance, *, gradient):
        return [self.at(there, origin.snapshot.state) for origin, there in steps]

    def follow_each(self, origin, geometries):
        return [self.at(there, origin.snapshot.state) for there in geometries]

    def differentiate(self, *_):
        raise NoHessian("")


def triangle(first, second, third):
    x = (first**2 + second**2 - third**2) / (2 * first)
    return np.array([[0, 0, 0], [first, 0, 0], [x, np.sqrt(second**2 - x**2), 0]])


def mueller_brown(first, second, third):
    """Their surface in units of 0.2 mEh, over two sides of a triangle."""
    x, y = (
        2 * (first - 2.6) - np.array([1, 0, -0.5, -1]),
        2 * (second - 2.6) - np.r_[0, 0.5, 1.5, 1],
    )
    powers = [-1, -1, -6.5, 0.7] * x**2 + [0, 0, 11, 0.6] * x * y + [-10, -10, -6.5, 0.7] * y**2
    return 2e-4 * np.dot([-200, -100, -170, 15], np.exp(powers)) + 0.2 * (third - 2.7) ** 2


def valley(profile):
    return lambda first, *rest: profile(first - 2.6) + 0.2 * np.sum((np.array(rest) - 2.7) ** 2)


CARBONS = "C 0 0 0; C 1.4 0 0; C 0.7 1.2 0"


@pytest.mark.parametrize("way", [1, -1])
def test_both_saddles_and_the_intermediate_of_mueller_and_brown(way):
    surface = Formula(CARBONS, mueller_brown)
    ends = surface.minimum(2.32, 3.32, 2.7), surface.minimum(2.91, 2.61, 2.7)
    mechanism = Mechanism(surface, *ends[::way], 7, 100)
    mechanism.find()
    assert not mechanism.failure
    points = [link if isinstance(link, Sample) else link.summit.sample for link in mechanism.chain]
    known = [-146.70, -40.66, -80.77, -72.25, -108.17]
    assert [point.energy / 2e-4 for point in points] == pytest.approx(known[::way], abs=0.02)


def test_a_low_barrier_beside_one_end_is_found():
    def profile(x):  # its slope is zero at -0.4, -0.33 and 0.6
        return np.polyval(np.polyint(np.poly([-0.4, -0.33, 0.6])), x)

    surface = Formula(CARBONS, valley(profile))
    ends = (surface.at(triangle(side, 2.7, 2.7)) for side in (2.2, 3.2))
    mechanism = Mechanism(surface, *ends, 7, 100)
    mechanism.find()
    (step,) = mechanism.steps
    assert step.summit.sample.energy == pytest.approx(profile(-0.33), abs=2e-6)
    assert not mechanism.failure


def test_a_slope_without_a_barrier_keeps_its_band():
    surface = Formula(CARBONS, valley(lambda x: 0.05 * x**2))
    ends = (surface.at(triangle(side, 2.7, 2.7)) for side in (3.3, 2.6))
    mechanism = Mechanism(surface, *ends, 5, 100)
    mechanism.find()
    assert (mechanism.failure, mechanism.steps) == (NO_BARRIER, [])
    assert np.all(np.diff([image.energy for image in mechanism.bands[0].images]) < 0)


def test_a_climb_leaves_a_ridge_that_curves_down_twice():
    def surface(first, second, third):
        x, y = first - 2.6, second - 2.6
        return (x**2 - 0.16) ** 2 + 0.5 * (y**2 - 0.09) ** 2 + 0.2 * (third - 2.7) ** 2

    explorer, top = Formula(CARBONS, surface), triangle(2.6, 2.6, 2.7)
    summit = climb(explorer, explorer.at(top), triangle(2.7, 2.6, 2.7) - top, 100)
    assert not summit.failure
    assert summit.sample.energy == pytest.approx(0.16**2, abs=1e-5)


def test_a_climb_stops_where_its_state_ends():
    class Ending(Formula):
        def follow_together(self, steps, tolerance, *, gradient):
            ((origin, there),) = steps
            own, lowest = self.at(there, origin.snapshot.state), self.at(there)
            gap = own.energy - lowest.energy
            return [replace(lowest, jump=gap) if gap > 0.05 else own]

    explorer = Ending(CARBONS, *(valley(lambda x, at=at: -((x - at) ** 2)) for at in (0.4, -0.4)))
    start = triangle(2.55, 2.7, 2.7)
    summit = climb(explorer, explorer.at(start), triangle(2.65, 2.7, 2.7) - start, 100)
    assert summit.failure == CROSSING


def test_the_lower_state_spreads_along_the_band():
    well = valley(lambda x: (x**2 - 0.16) ** 2)
    surface = Formula(CARBONS, well, lambda *sides: well(*sides) + 0.005)
    first, last = surface.at(triangle(2.2, 2.7, 2.7), 0), surface.at(triangle(3, 2.7, 2.7), 1)
    band = Band(surface, first, last, count=5)
    assert [image.snapshot.state for image in band.images[:-1]] == [0] * 6
    assert not band.changes_state


def test_states_that_cross_change_once_and_are_reported():
    surface = Formula(
        CARBONS, valley(lambda x: (x + 0.4) ** 2), valley(lambda x: (x - 0.4) ** 2 + 0.3)
    )
    band = Band(surface, surface.minimum(2.2, 2.7, 2.7), surface.minimum(3, 2.7, 2.7), count=7)
    lowest = [surface.at(image.coordinates).snapshot.state for image in band.images]
    assert [image.snapshot.state for image in band.images] == lowest == sorted(lowest)
    assert lowest.count(0) > 5
    assert band.changes_state


@pytest.mark.parametrize("ends", [(HCN, HNC), (ETHANAL, ETHENOL), (CHIRAL, None)])
def test_no_atom_passes_through_another(ends):
    atoms, first, last = read(ends[0], ends[1] or ends[0])
    last = last if ends[1] else -last
    way = Measure(atoms).way(first, last)
    assert max(deviation(way[0], first), deviation(way[-1], last)) < 1e-8
    assert min(atoms.stretches(frame).min() for frame in way) > 0.7
    assert max(map(deviation, way, way[1:])) < 0.8


def test_the_slope_of_a_ways_length(rng):
    atoms, first = read(ETHANAL)
    measure, way = Measure(atoms), first + rng.normal(0, 0.2, (4, *first.shape))
    slope = approx_fprime(way.ravel(), lambda flat: measure._spread(flat.reshape(way.shape))[0])
    assert measure._spread(way)[1].ravel() == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("geometry", [HCN, ETHANAL, CHIRAL])
def test_the_model_does_not_resist_a_rigid_motion(geometry):
    atoms, at = read(geometry)
    springs = model_hessian(atoms, at) - FLOOR * np.eye(at.size)
    rigid = rigid_motions(at, np.ones(len(at)))
    assert np.abs(springs @ rigid.T).max() < 1e-12
    assert np.linalg.matrix_rank(springs, 1e-5) == at.size - len(rigid)


def test_a_step_that_turns_a_bond_keeps_its_length():
    atoms, at = read(HCN)
    there = stepped(atoms, at, np.array([[0, 0, 0], [0, 0, 0], [0.8, 0, 0]]))
    assert pdist(there)[:2] == pytest.approx(pdist(at)[:2], abs=5e-3)
    assert there[2, 0] - there[0, 0] > 0.7


@settings(max_examples=2)
@given(st.permutations(range(7)), st.integers(0, 99))
def test_atoms_are_matched_in_any_order_and_orientation(order, seed):
    atoms, first, last = read(ETHANAL, ETHENOL)
    shuffled = Rotation.random(random_state=seed).apply(last[order]) + 3
    found = shuffled[best_match(atoms, first, list(atoms.symbols[order]), shuffled)]
    assert (atoms.broken(first, found), atoms.broken(found, first)) in [
        ([[0, hydrogen]], [[2, hydrogen]]) for hydrogen in (3, 4, 5)
    ]


def test_a_plausible_order_is_kept_and_a_scrambled_one_is_not():
    atoms, first, last = read(ETHANAL, ETHENOL)
    relayed, scrambled = last[[0, 1, 2, 6, 4, 5, 3]], last[[1, 0, 2, 3, 4, 5, 6]]
    assert is_meant(atoms, first, relayed, last)
    assert not is_meant(atoms, first, scrambled, last)


def test_stereoisomers_are_other_compounds_and_conformers_are_not():
    atoms, chiral = read(CHIRAL)
    assert not are_isomorphic(atoms, chiral, -chiral)
    atoms, cis, trans = read(DIAZENE.format(0.98), DIAZENE.format(-0.98))
    assert not are_isomorphic(atoms, cis, trans)
    atoms, ethanal = read(ETHANAL)
    assert atoms.is_one_compound(ethanal, ethanal[[0, 1, 2, 4, 5, 3, 6]])
    assert not atoms.is_one_compound(ethanal, -ethanal)
    assert are_isomorphic(atoms, ethanal, -ethanal)
