"""What one step tells of the opposite one."""

import numpy as np
import pytest
from helpers import BENT_WATER, molecule

import noft
from noft.base.options import Options
from noft.molecule.molecule import moved
from noft.nuclei.explorer import Explorer
from noft.nuclei.following import loewdin_state, mirrored, step_to

METHODS = [{"protocol": "adaptive", "grid": 1}, {"functional": "pnof7", "weak_per_pair": 1}]


def solved(options):
    return noft.gradient(molecule(BENT_WATER, "6-31g"), search="quick", **options).result


@pytest.mark.parametrize("options", METHODS)
def test_the_mirrored_orbitals_are_right_to_first_order(options, rng):
    centre, step = solved(options), 0.005 * rng.normal(size=(3, 3))
    mol, origin = centre.system.mol, centre.snapshot
    up, down = (
        step_to(moved(mol, mol.atom_coords() + x), origin, centre.options, tolerance=1e-7).result
        for x in (step, -step)
    )

    def density(state):
        return state.orbitals * origin.pairing.occupations(state.amplitudes) @ state.orbitals.T

    true = density(loewdin_state(down))
    guessed, stale = (
        np.abs(density(each) - true).max() for each in (mirrored(origin, up), loewdin_state(centre))
    )
    assert guessed < stale / 20


def test_opposite_points_take_fewer_evaluations_together_for_the_same_gradients(rng):
    centre, step = solved(METHODS[0]), 0.005 * rng.normal(size=(3, 3))
    mol = centre.system.mol
    together, apart = (Explorer(mol, centre.options) for _ in range(2))
    origin, places = together.adopt(centre), [mol.atom_coords() + x for x in (step, -step)]
    both = together.follow_each(origin, places)
    each = [apart.follow_each(origin, [place])[0] for place in places]
    assert both[1].evaluations < each[1].evaluations
    assert both[1].gradient == pytest.approx(each[1].gradient, abs=1e-6)


def test_a_search_that_left_out_its_gradient_does_not_answer_for_one_that_needs_it():
    explorer = Explorer(molecule("H 0 0 0; H 0 0 0.8", "6-31g"), Options())
    start = explorer.begin()
    assert explorer.lower_than(start) is None
    assert explorer.gradients == 1
    assert explorer.search_again(start).gradient == pytest.approx(start.gradient, abs=1e-6)
