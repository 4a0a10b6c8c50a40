"""`noft.saddle` and its command."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, molecule, run_json, write_xyz
from pyscf import scf
from scipy.optimize import minimize_scalar

import noft
from noft.cli import main
from noft.nuclei import explorer, samples
from noft.readers.geometry import read_frames

KCAL = 627.5095
HCN, HNC = (ROOT / "examples" / f"{name}.xyz" for name in ("hcn", "hnc"))
HARTREE_FOCK = {"functional": "pnof5", "weak_per_pair": 0, "search": "quick"}
FLAGS = ["--basis", "sto-3g", *(f"--{k.replace('_', '-')}={v}" for k, v in HARTREE_FOCK.items())]
EXCHANGE = "H 0 0 0; H 0 0 0.74; H 0 0 3.2", "H 0 0 -1.5; H 0 0 0.96; H 0 0 1.7"
AMMONIA = "N 0 0 {}; H 0.94 0 0; H -0.47 0.814 0; H -0.47 -0.814 0"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def inversion(**keywords):
    ends = (molecule(AMMONIA.format(height), "sto-3g") for height in (0.4, -0.4))
    return noft.saddle(*ends, images=3, **HARTREE_FOCK | keywords)


def exchange(**keywords):
    ends = (molecule(end, "sto-3g", spin=1) for end in EXCHANGE)
    return noft.saddle(*ends, **{"functional": "pnof5", "search": "quick"} | keywords)


@pytest.mark.slow
def test_the_command_finds_the_saddle_that_a_good_guess_leads_to(capsys):
    shuffled = write_xyz(Path("hnc.xyz"), "H 5 1 1; N 4 1 1; C 2.83 1 1")
    files = (
        "--plot",
        "p.png",
        "--report",
        "r.html",
        "--output",
        "ts.xyz",
        "--trajectory",
        "path.xyz",
    )
    record = run_json("saddle", HCN, shuffled, *FLAGS, *files)
    guess = molecule(str(ROOT / "examples" / "hcn_guess.xyz"), "sto-3g")
    top = noft.optimize(guess, ts=True, **HARTREE_FOCK)
    bottom = noft.optimize(molecule(str(HCN), "sto-3g"), **HARTREE_FOCK)
    assert record["barrier"] == pytest.approx(KCAL * (top.energy - bottom.energy), abs=0.02)
    assert record["frequencies"] == pytest.approx(noft.frequencies(top).frequencies, rel=0.02)
    assert (record["connects"], record["intermediates"]) == (True, [])
    assert record["atom_order"] == [2, 1, 0]
    assert record["stationary_points"][1]["bonds"] == "C1-H3 breaks, N2-H3 forms"
    assert f"The barrier is {record['barrier']:.2f} kcal/mol" in capsys.readouterr().out
    assert "lead to the two ends" in Path("r.html").read_text()
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")

    energies = [point["energy"] for point in record["path"]]
    assert max(energies) == pytest.approx(record["energy"], abs=1e-10)
    assert len(read_frames("path.xyz")) == len(energies)
    (written,) = read_frames("ts.xyz")
    assert written.coordinates == pytest.approx(np.array([row[1:] for row in record["geometry"]]))


def test_the_default_is_adaptive():
    assert exchange(functional=None, grid=0, max_steps=1).protocol == "adaptive"


@pytest.mark.slow
def test_the_adaptive_protocols_saddle_is_the_symmetric_one():
    found = exchange(functional=None, grid=1, images=3)

    def symmetric(bond):
        mol = molecule(f"H 0 0 0; H 0 0 {bond}; H 0 0 {-bond}", "sto-3g", spin=1)
        return noft.energy(mol, protocol="adaptive", grid=1, search="quick").energy

    lowest = minimize_scalar(symmetric, bounds=(0.85, 1.05), options={"xatol": 2e-3})
    assert found.connects
    assert found.energy == pytest.approx(lowest.fun, abs=1e-4)
    assert found.reverse_barrier == pytest.approx(found.barrier, abs=0.1)
    central = noft.frequencies(found).frequencies
    assert found.frequencies[[0, -1]] == pytest.approx(central[[0, -1]], rel=0.02)


@pytest.mark.slow
def test_a_mirror_image_is_reached_through_the_plane():
    found = inversion()
    places = np.array([row[1:] for row in found.geometry])
    assert found.connects
    assert abs(np.linalg.det(places[1:] - places[0])) < 0.02
    assert found.reaction_energy == pytest.approx(0, abs=0.01)


def test_every_gradient_is_counted_and_a_restart_computes_none_again(monkeypatch):
    calls, forces = [], samples.forces
    monkeypatch.setattr(samples, "forces", lambda result: calls.append(1) or forces(result))

    def interrupt(_):
        if len(calls) == 15:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        inversion(checkpoint="nh3.h5", callback=interrupt)
    found = inversion(checkpoint="nh3.h5", restart="nh3.h5")
    assert found.connects
    assert found.gradient_count == len(calls) > 15
    again = inversion(restart="nh3.h5")
    assert (again.barrier, again.gradient_count, again.evaluations) == (
        found.barrier,
        len(calls),
        0,
    )


@pytest.mark.slow
def test_a_hessian_by_differences_agrees_with_the_analytic_one():
    analytic, differences = inversion(), inversion(integrals="exact")
    assert differences.gradient_count >= analytic.gradient_count + 4
    assert differences.frequencies == pytest.approx(analytic.frequencies, rel=0.01)


@pytest.mark.slow
def test_the_images_go_to_the_workers():
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, *arguments):
            self.count += 1
            return super().submit(*arguments)

    with Counting(1) as executor:
        found = inversion(executor=executor)
    assert executor.count > len(found.band)
    assert found.barrier == pytest.approx(inversion().barrier, abs=1e-3)


def test_a_failed_band_keeps_the_ends(monkeypatch, capsys):
    answer = explorer.answer

    def failing(requests):
        (request,) = requests
        is_bent = np.linalg.svd(request.coordinates - request.coordinates.mean(axis=0))[1][1] > 0.5
        return [explorer.replace(answer(requests)[0], converged=not is_bent)]

    monkeypatch.setattr(explorer, "answer", failing)
    record = run_json("saddle", HCN, HNC, *FLAGS, "--images", 3, "--plot", "p.svg", status=3)
    assert (record["barrier"], record["connects"], record["converged"]) == (None, False, False)
    assert record["reactant"]["converged"]
    assert 0 < record["reaction_energy"] < 50
    assert not all(image["converged"] for image in record["band"])
    assert "at an image of the band" in capsys.readouterr().out
    assert Path("p.svg").exists()


def test_an_end_that_is_still_moving_gives_no_barrier():
    found = exchange(max_steps=1)
    assert (found.converged, found.barrier, found.reaction_energy) == (False, None, None)
    assert "the reactant reached no minimum" in found.notes[-1]


def test_ends_that_relax_into_each_other_are_refused():
    with pytest.raises(noft.InputError, match="relax to the same structure"):
        noft.saddle(
            *(molecule(f"H 0 0 0; H 0 0 {r}", "sto-3g") for r in (0.6, 1.0)), **HARTREE_FOCK
        )


@pytest.mark.parametrize(
    ("product", "comment", "flags", "message"),
    [
        ("C 0 0 0; O 0 0 1.2; H 0 0 2.2", "", [], "reactant is C H N, but the product is C H O"),
        ("C 1 1 1; N 1 2.16 1; H 1 -0.07 1", "", [], "same structure as the reactant."),
        ("H 0 0 -1.07; C 0 0 0; N 0 0 1.16", "", [], "once its atoms are in the reactant's order"),
        ("C 0 0 0; N 0 0 1.2; H 0 0.2 1.3", "", [], "Atoms 2 and 3 of the product overlap"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "", ["--multiplicity", "2"], "impossible together"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "multiplicity=3", [], "look for a crossing"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "charge=2", [], "the charge 0, and the product 2"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "", ["--images", "1"], "at least 3"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "", ["--output", "b.xyz"], "already uses it"),
        ("C 0 0 0; N 0 0 1.2; H 0 0 2.2", "", ["--high-spin"], "unless you name a 'functional'"),
    ],
)
def test_refusals(product, comment, flags, message, capsys):
    write_xyz(Path("a.xyz"), "C 0 0 0; N 0 0 1.16; H 0 0 -1.07", "charge=0 multiplicity=1")
    write_xyz(Path("b.xyz"), product, comment)
    assert main(["saddle", "a.xyz", "b.xyz", *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_function_refuses_another_basis_and_a_mean_field():
    first, last = molecule(str(HCN), "sto-3g"), molecule(str(HNC), "sto-3g")
    with pytest.raises(noft.InputError, match="another basis"):
        noft.saddle(first, molecule(str(HNC), "6-31g"))
    with pytest.raises(noft.InputError, match="mean field"):
        noft.saddle(first, scf.RHF(last).run())


def test_a_state_that_one_file_gives_holds_for_both():
    write_xyz(Path("a.xyz"), EXCHANGE[0])
    write_xyz(Path("b.xyz"), EXCHANGE[1], "charge=-1")
    record = run_json("saddle", "a.xyz", "b.xyz", *FLAGS, "--max-steps", 1, status=3)
    assert record["charge"] == -1


def ends(*texts):
    return [write_xyz(Path(f"{k}.xyz"), text) for k, text in enumerate(texts)]


@pytest.mark.slow
def test_isotopes_are_matched_with_their_like():
    files = ends("H 0 0 -2.6; H 0 0 0; D 0 0 0.74", "H 0 0 -0.74; D 0 0 0; H 0 0 2.6")
    turned = write_xyz(Path("turned.xyz"), "H 0 0 -2.6; D 0 0 0; H 0 0 0.74")
    found, meant = (run_json("saddle", each, files[1], *FLAGS) for each in (files[0], turned))
    assert found["frequencies"] == pytest.approx(meant["frequencies"], abs=20)


def test_ends_that_differ_only_in_their_isotopes_are_two():
    files = ends("D 0 0 -2.6; H 0 0 0; H 0 0 0.74", "H 0 0 2.6; H 0 0 0; D 0 0 -0.74")
    assert run_json("saddle", *files, *FLAGS)["connects"]


def test_isotopes_must_balance(capsys):
    files = ends("H 0 0.05 -1.07; C 0 0 0; N 0 0 1.16", "D 0 0.05 2.16; C 0 0 0; N 0 0 1.17")
    assert main(["saddle", *files, *FLAGS]) == 2
    assert "same isotopes" in capsys.readouterr().err


@pytest.mark.slow
def test_the_order_is_kept_within_each_element():
    up, down = (AMMONIA.format(height).split(";") for height in (0.4, -0.4))
    files = ends(";".join(up), ";".join(down[1:] + down[:1]))
    found = run_json("saddle", *files, *FLAGS, "--images", "3", "--atom-order", "keep")
    assert found["energy"] == pytest.approx(inversion().energy, abs=1e-5)
