"""The adaptive protocol finds its states with no hint."""

import numpy as np
import pytest
from helpers import WATER, molecule
from pyscf import scf

import noft
from noft.calculation.progress import Tracker

KCAL = 627.5095
SLOW = pytest.mark.slow


def solved(atoms, basis="6-31g", spin=0, charge=0, **options):
    mol = molecule(atoms, basis, spin=spin, charge=charge)
    found = noft.energy(mol, protocol="adaptive", **{"grid": 1} | options)
    assert found.converged
    return found


def test_a_closed_shell_pays_little_for_the_search():
    found = solved(WATER)
    assert (found.stable, found.open_pairs, len(found.minima)) == (True, [], 1)
    assert found.evaluations < 15
    assert found.spin_square is None


@pytest.mark.parametrize("atoms", ["O", "N 0 0 0; H 0 0 1.04", "O 0 0 0; O 0 0 1.21"])
def test_an_open_shell_singlet_is_found_above_its_triplet(atoms):
    singlet, triplet = solved(atoms), solved(atoms, spin=2)
    assert singlet.multireference.index == pytest.approx(1, abs=0.01)
    assert singlet.minima[-1].energy > singlet.energy + 2e-3  # the closed shell
    assert 15 < KCAL * (singlet.energy - triplet.energy) < 55


@pytest.mark.parametrize(
    ("whole", "spin", "parts"),
    [
        ("N 0 0 0; N 0 0 20", 0, [("N", 3)] * 2),
        ("N 0 0 0; H 0 0 20", 2, [("N", 3), ("H", 1)]),
        pytest.param("O 0 0 0; O 0 0 20", 0, [("O", 2)] * 2, marks=SLOW),
        pytest.param("N 0 0 0; O 0 0 20", 1, [("N", 3), ("O", 2)], marks=SLOW),
        pytest.param("O 0 0 0; H 0 0 20; H 0 20 0", 0, [("O", 2), ("H", 1), ("H", 1)], marks=SLOW),
        ("H 0 0 0; H 0 0 1.6; H 20 0 0; H 20 0 1.6", 0, [("H 0 0 0; H 0 0 1.6", 0)] * 2),
        (WATER + "; H 20 0 0; H 20 0 0.74", 0, [(WATER, 0), ("H 0 0 0; H 0 0 0.74", 0)]),
    ],
)
def test_distant_parts_add_up(whole, spin, parts):
    total = sum(solved(atoms, spin=own, grid=2).energy for atoms, own in parts)
    assert KCAL * (solved(whole, spin=spin, grid=2).energy - total) == pytest.approx(0, abs=0.05)


def test_open_pairs_are_listed_with_their_atoms():
    found = solved("He 0 0 5; H 0 0 0; H 0 0 2.5")
    (pair,) = found.open_pairs
    assert pair.atoms == [1, 2]
    assert sum(pair.occupations) == pytest.approx(2)
    assert list(found.occupations[pair.orbitals]) == list(pair.occupations)


def test_a_stretched_chain_alternates_its_spins():
    found = solved([("H", (0, 0, 2.2 * k)) for k in range(6)], "sto-3g")
    up, down = found.result.solution.point.determinant.occupied
    sites = found.result.system.loewdin
    spins = np.sum((sites @ up) ** 2, axis=1) - np.sum((sites @ down) ** 2, axis=1)
    assert np.all(spins[1:] * spins[:-1] < -0.5)


@pytest.mark.parametrize(("basis", "grid"), [("sto-3g", 0), pytest.param("6-31g", 1, marks=SLOW)])
def test_a_thorough_search_finds_nothing_lower_for_a_double_bond(basis, grid):
    standard, thorough = (
        solved("C 0 0 0; C 0 0 1.5", basis, grid=grid, search=s) for s in ("standard", "thorough")
    )
    assert standard.energy == pytest.approx(thorough.energy, abs=2e-4)
    assert len(standard.minima) > 2


def test_a_mean_field_and_named_singles_choose_a_state():
    mol = molecule(WATER, "6-31g", charge=1, spin=1)
    lowest = noft.energy(scf.UHF(mol).run(), protocol="adaptive", grid=0, search="quick")
    named = noft.energy(mol, protocol="adaptive", grid=0, singles="O 2pz")
    assert named.converged
    assert 30 < KCAL * (named.energy - lowest.energy) < 70  # measured vertically: 49


def test_a_spent_budget_is_reported():
    found = noft.energy(
        molecule("N 0 0 0; N 0 0 2", "6-31g"), protocol="adaptive", max_evaluations=4
    )
    assert not found.converged
    assert any("NOT CONVERGED" in note for note in found.notes)


@pytest.mark.parametrize("budget", [1, 2, 3, 4])
def test_a_search_that_was_cut_short_does_not_pass_with_its_saddle(budget):
    mol, options = molecule("H 0 0 0; H 0 0 1.8", "sto-3g"), {"protocol": "adaptive", "grid": 0}
    found = noft.energy(mol, max_evaluations=budget, tolerance=0.1, **options)
    assert found.energy > noft.energy(mol, **options).energy + 1e-5
    assert not found.converged
    assert not found.stable


def test_named_singles_go_before_a_mean_field_and_an_earlier_solution(tmp_path):
    mol, path = molecule(WATER, "sto-3g", charge=1, spin=1), tmp_path / "lowest.h5"
    options = {"protocol": "adaptive", "grid": 0, "singles": "O 2pz"}
    noft.energy(mol, checkpoint=path, **options | {"singles": None})
    named = pytest.approx(noft.energy(mol, **options).energy, abs=1e-7)
    assert noft.energy(scf.ROHF(mol).run(), **options).energy == named
    restarted = noft.energy(mol, restart=path, **options)
    assert restarted.energy == named
    assert any("was not used" in note for note in restarted.notes)
    with pytest.raises(noft.InputError, match="other open shells"):
        noft.energy(mol, restart=path, minimum=1, **options)


def test_named_singles_are_kept_as_the_nuclei_move():
    mol = molecule(WATER, "sto-3g", charge=1, spin=1)
    scanner = noft.NOF(mol, protocol="adaptive", grid=0, singles="O 2pz").as_scanner()
    first = scanner(mol)
    assert scanner(mol.atom_coords(unit="angstrom") * 1.001) == pytest.approx(first, abs=1e-3)


@pytest.mark.parametrize("single", ["O 2py", "O 2pz"])
def test_a_named_state_is_not_lost_in_converging_for_its_forces(single):
    """These two states of the cation are saddles, 2 eV and more above its ground state."""
    mol = molecule(WATER, "6-31g", charge=1, spin=1)
    options = {"protocol": "adaptive", "grid": 0, "singles": single}
    nof = noft.NOF(mol, **options)
    named = nof.kernel()
    assert named > noft.energy(mol, **options | {"singles": None}).energy + 0.05
    gradient = nof.nuc_grad_method().kernel()
    assert nof.e_tot == pytest.approx(named, abs=1e-8)

    centre = mol.atom_coords()
    up, down = (
        noft.energy(mol.set_geom_(scale * centre, unit="bohr", inplace=False), **options).energy
        for scale in (1.001, 0.999)
    )
    assert np.vdot(gradient, centre) == pytest.approx((up - down) / 0.002, abs=1e-5)


@pytest.mark.parametrize("change", [{"field": (0, 0, 0.05)}, {"solvent": "water"}, {"grid": 1}])
def test_a_stored_search_does_not_pass_for_another_problems(change, tmp_path):
    atoms, path = "H 0 0 0; H 0 0 1.8", tmp_path / "h2.h5"
    solved(atoms, grid=0, checkpoint=path)
    fresh, restarted = (solved(atoms, **{"grid": 0} | change, restart=r) for r in (None, path))
    energies = [minimum.energy for minimum in fresh.minima]
    assert [minimum.energy for minimum in restarted.minima] == pytest.approx(energies, abs=1e-5)
    assert restarted.minima[0].arrivals > fresh.minima[0].arrivals


def test_progress_and_checkpoints_never_hold_a_higher_multiplicity(tmp_path, monkeypatch):
    mol, path, seen = molecule("C 0 0 0; C 0 0 20", "sto-3g"), tmp_path / "c2.h5", set()
    monkeypatch.setattr(
        Tracker, "observe", lambda _, __, point: seen.add(point.determinant.counts[0])
    )
    noft.energy(mol, protocol="adaptive", grid=0, checkpoint=path)
    assert seen == {6}


def test_a_bound_metal_starts_with_its_d_shell_filled():
    atoms = "Fe 0 0 0; F 1.8 0 0; F -1.8 0 0"
    surface = solved(atoms, spin=4, grid=0, search="quick").result.solution.surface
    shell = np.linalg.qr(surface.hamiltonian.locality.metal_shells[0])[0]
    levels = np.linalg.eigh(surface.model_fock)[1]
    electrons = sum(
        np.sum((shell.T @ levels[:, :count]) ** 2) for count in surface.system.mol.nelec
    )
    assert 5.5 < electrons < 7.5


def test_starts_that_symmetry_makes_alike_descend_once(monkeypatch):
    found = solved("C 0 0 0; C 0 0 1.25")
    monkeypatch.setattr("noft.search.adaptive._are_images", lambda *_: False)
    each = solved("C 0 0 0; C 0 0 1.25")
    assert found.evaluations < each.evaluations
    assert found.energy == pytest.approx(each.energy, abs=1e-4)
