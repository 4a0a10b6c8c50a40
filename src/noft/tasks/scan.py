"""`noft.scan`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import nist

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath
from noft.base.limits import check_count
from noft.base.tables import fixed
from noft.calculation import support
from noft.calculation.methods.interface import method_of
from noft.calculation.region import UNCLEAR
from noft.calculation.symmetry import has_symmetry
from noft.hamiltonian.mean_field import detached
from noft.molecule.molecule import check_geometry, moved, nuclear_exponents, symbols_of
from noft.nuclei.coordinates import Constraint, Coordinate, constraints_of
from noft.nuclei.optimize import symmetry_cost
from noft.nuclei.scan import Sweeps, scan_geometries, scan_relaxed
from noft.nuclei.stepper import load_geometric
from noft.nuclei.symmetric import check_constraints, outwards, set_symmetrically, with_equivalents
from noft.nuclei.vibrations import check_real_atoms
from noft.properties.point_group import TOLERANCE, PointGroup
from noft.readers.frame import Frame
from noft.tasks.curves import curve_entries, followed_entries, order_notes
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import Findings, geometry_entry
from noft.tasks.job import Job, task
from noft.tasks.relaxed_spectra import check_spectrum
from noft.tasks.subject import Subject
from noft.tasks.value import Entry, unlisted


class Scan(Findings):
    _shown = ("scan",)

    scan: list[Entry]
    crossings: list[float]
    curves: list[Entry] | None = None
    coordinate: Coordinate | None = unlisted()
    sweeps: Sweeps = unlisted()


@task
def scan(
    mol: Any,
    *,
    bond: Sequence[int] | None = None,
    angle: Sequence[int] | None = None,
    dihedral: Sequence[int] | None = None,
    start: float | None = None,
    stop: float | None = None,
    points: int = defaults.SCAN_POINTS,
    relaxed: bool = False,
    constrain: Any = (),
    states: int | None = None,
    trajectory: FilePath | None = None,
    **options: Any,
) -> Scan:
    """Sweep a bond, an angle, a dihedral or a list of geometries, in both directions.

    Args:
        mol: The molecule, as for `energy`. With no coordinate it is a list: the first molecule, and
            further geometries of it.
        bond: Two atoms, counted from 0.
        angle: Three atoms.
        dihedral: Four atoms.
        start: The first value, in angstrom or degrees. By default the molecule's own.
        stop: The last value, in angstrom or degrees.
        points: How many points, with both ends.
        relaxed: Optimise the other coordinates at each point.
        constrain: With `relaxed`, hold these coordinates too, as for `optimize`.
        states: With the protocol adaptive, find so many excited states at each point too.
        trajectory: Write the geometry of each point to this XYZ file.
        **options: As for `energy`.

    Returns:
        What `energy` does at the lowest point. `scan` lists each point's value, energy in hartree,
        occupations and geometry, from the lower of the two sweeps. `crossings` are the values at
        which one solution overtakes another. With several states, the `curves` join those of
        one character.
    """
    first, *later = mol if isinstance(mol, list | tuple) and mol else [mol]
    named = [(atoms, n) for n, atoms in enumerate((bond, angle, dihedral), 2) if atoms is not None]
    if len(named) + bool(later) != 1:
        raise InputError(
            "Give one geometry with one of 'bond', 'angle' and 'dihedral', "
            "or several frames with none of them."
        )
    if listed(constrain) and not relaxed:
        raise InputError(
            "A rigid scan holds every coordinate. Add 'relaxed', or leave out 'constrain'."
        )
    check_count("geometries", 1 + len(later))
    job = Job(first, options, [trajectory], does=["scan", "optimize"] if relaxed else ["scan"])
    mol = job.mol
    if states is not None:
        if "erpa" in method_of(job.options).jobs:
            raise InputError("'states' along a scan need the 'protocol' adaptive. Give it.")
        support.check(replace(job.options, state=0), "excite", mol=mol)
        check_spectrum(job, states := whole_number("states", states, 1))
    if later:
        if relaxed or start is not None or stop is not None:
            raise InputError(
                "Frames are scanned as they are. Leave out 'relaxed', 'start' and 'stop'."
            )
        coordinate = None
        values: Array = np.arange(1 + len(later)) + 1
        geometries = [mol.atom_coords(), *_later_geometries(job.subject, later)]
        if job.symmetry:
            geometries = list(_within(job.symmetry, geometries))
    else:
        if stop is None:
            raise InputError("The scan has no end. Give it with 'stop'.")
        coordinate, given = Coordinate.of(named[0][0], named[0][1:]), mol.atom_coords()
        coordinate.check(mol, stop, *([] if start is None else [start]))
        region = job.options.region
        if bond is not None and region is not None and set(coordinate.atoms).isdisjoint(region):
            job.tally(
                "Warning: the scanned bond lies outside the region, so it is stretched without "
                "correlation. Add its atoms to the 'region'."
            )
        start = coordinate.value(given) if start is None else start
        check_count("geometries", points := whole_number("points", points, 2))
        values = np.linspace(start, stop, points)
        constraints = constraints_of(constrain, mol, coordinate)
        held = [each.coordinate.atoms[0] for each in constraints if each.value is None]
        driven = outwards(job.symmetry, coordinate)
        group = np.setdiff1d(driven.moving_group(mol), held)
        geometries = [set_symmetrically(job.symmetry, driven, v, given, group) for v in values]
        held_at = [[Constraint(coordinate, value), *constraints] for value in values]
        if job.symmetry:
            for each in held_at:
                check_constraints(job.symmetry, each, given)
        if relaxed := relaxed and mol.natm > 2:
            Constraint(coordinate, values.max()).check(mol)
            load_geometric()
            check_real_atoms(mol)
    for geometry in geometries:
        check_geometry(symbols_of(mol), geometry * nist.BOHR)
    with job:
        explorer = JournaledExplorer(job, moved(mol, geometries[0]))
        if coordinate and relaxed:
            sweeps = scan_relaxed(explorer, driven, values, group, constraints)
        else:
            sweeps = scan_geometries(explorer, geometries, values)
        explorer.write_geometries(trajectory, sweeps.envelope)
        job.tally(*_notes(sweeps), converged=sweeps.converged)
        crossings = [crossing.position for crossing in sweeps.crossings]
        moving, sweeps = sweeps, sweeps.corrected(explorer)
        entries = list(_entries(mol, sweeps))
        if method_of(job.options).is_single_point:
            entries = [
                Entry(x, uncorrected_energy=y.energy)
                for x, y in zip(entries, moving.envelope, strict=True)
            ]
        if job.symmetry:
            entries = _with_symmetry(
                explorer, job.symmetry, entries, moving, held_at if relaxed else []
            )
        curves = None
        if job.options.state:
            own = followed_entries(explorer, sweeps.envelope)
            entries = [Entry(entry | more) for entry, more in zip(entries, own, strict=True)]
            job.tally(*order_notes(entries))
        if states is not None:
            found, curves = curve_entries(explorer, sweeps.envelope, states)
            entries = [Entry(entry, states=x) for entry, x in zip(entries, found, strict=True)]
        draft = partial(Scan, scan=entries, crossings=crossings, curves=curves)
        result = explorer.conclude(min(sweeps.envelope, key=lambda x: (not x.converged, x.energy)))
        return job.finish(result, partial(draft, coordinate=coordinate, sweeps=sweeps))


def _later_geometries(first: Subject, frames: Sequence[Any]) -> Iterator[Array]:
    """Each is a molecule, or a file's frame, which need not repeat the first one's state."""

    def frame_of(mol: gto.Mole) -> Frame:
        angstrom = mol.atom_coords(unit="angstrom")
        return Frame(tuple(symbols_of(mol)), angstrom, mol.charge, mol.spin + 1)

    model = first.frame or frame_of(first.mol)
    for number, frame in enumerate(frames, start=2):
        same_basis = True
        if not isinstance(frame, Frame):
            other = Subject.of(frame)
            frame, same_basis = frame_of(other.mol), _same_hamiltonian(first, other)
        if (
            frame.symbols != model.symbols
            or frame.charge not in (None, first.mol.charge)
            or frame.multiplicity not in (None, model.multiplicity, first.mol.spin + 1)
            or not same_basis
        ):
            raise InputError(
                f"Frame {number} differs from the first in its atoms, their order, its charge, "
                "its multiplicity, its basis or its mean field's terms. Make them the same."
            )
        yield frame.coordinates / nist.BOHR


def _same_hamiltonian(first: Subject, other: Subject) -> bool:
    """The first frame's serves them all, so a later one can only repeat it."""
    ours, theirs = (
        (m._basis, m._ecp, m._pseudo, nuclear_exponents(m)) for m in (first.mol, other.mol)
    )
    if ours != theirs or other.reference is None:
        return ours == theirs
    carried = detached(first.reference, other.mol).get_hcore()
    return np.allclose(carried, other.reference.get_hcore(), rtol=0, atol=1e-10)


def _within(group: PointGroup, geometries: Sequence[Array]) -> Iterator[Array]:
    for number, geometry in enumerate(geometries, start=1):
        turned = group.fitted_to(geometry)
        if turned.misfit(geometry) > TOLERANCE:
            raise InputError(
                f"Frame {number} lacks the first one's point group, {group.name}. Correct it, or "
                "set 'symmetry' to free."
            )
        yield turned.symmetrized(geometry)


def _with_symmetry(
    explorer: JournaledExplorer,
    group: PointGroup,
    entries: list[Entry],
    sweeps: Sweeps,
    constraints: Sequence[Sequence[Constraint]],
) -> list[Entry]:
    """Say of each point if its solution has the group, and, if it was relaxed, what that cost."""
    job, points = explorer.job, []
    for k, sample in enumerate(sweeps.envelope):
        assert sample.snapshot is not None
        point = dict(
            entries[k], symmetric_solution=has_symmetry(sample.snapshot, group, job.options)
        )
        if constraints:
            held = with_equivalents(group, constraints[k], sample.coordinates)
            point["symmetry_cost"] = (
                symmetry_cost(explorer, sample, held) if sample.converged else None
            )
        points.append(Entry(point))
    if broken := [f"{point.value:.6g}" for point in points if not point.symmetric_solution]:
        job.tally(f"Warning: the solution lacks {group.name} at {', '.join(broken)}.")
    if costs := [each for point in points if (each := point.get("symmetry_cost")) is not None]:
        job.tally(f"Keeping {group.name} cost up to {fixed(1e3 * max(costs), 3)} mEh at a point.")
    return points


def _entries(mol: gto.Mole, sweeps: Sweeps) -> Iterator[Entry]:
    for k, lowest in enumerate(sweeps.envelope):
        assert lowest.snapshot is not None
        both = {"forward": sweeps.forward[k], "backward": sweeps.backward[k]}
        yield Entry(
            value=sweeps.values[k],
            energy=lowest.energy,
            converged=lowest.converged,
            occupations=lowest.snapshot.mo_occ,
            geometry=geometry_entry(mol, lowest.coordinates),
            **{
                name: {"energy": each.energy, "converged": each.converged, "jumped": each.jumped}
                for name, each in both.items()
            },
        )


def _notes(sweeps: Sweeps) -> Iterator[str]:
    yield "The pairs and energy parts are those of the scan's lowest point."
    for before, position in sweeps.crossings:
        first, second = sweeps.values[before : before + 2]
        yield f"Branches cross between {first:.6g} and {second:.6g}, near {position:.4g}."
    layouts = [each.snapshot.layout if each.snapshot else None for each in sweeps.envelope]
    points = zip(sweeps.values, layouts, strict=True)
    if unclear := [f"{value:.6g}" for value, layout in points if layout and not layout.is_clear]:
        yield f"Warning: at {', '.join(unclear)}, {UNCLEAR}"
    if not sweeps.converged:
        yield "NOT CONVERGED: some points did not converge."
