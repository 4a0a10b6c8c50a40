"""`noft energy` and `noft properties`."""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from pyscf.data import nist
from rich.console import RenderableType
from rich.table import Table

from noft import derived
from noft.arrays import Array
from noft.cli.arguments import Analysis, Common, Correcting
from noft.cli.exploring import parse_atoms
from noft.cli.job import Job
from noft.cli.summary import fixed, table
from noft.errors import ConvergenceError
from noft.properties import atoms
from noft.properties.moments import Multipoles, multipoles
from noft.properties.orbitals import Orbitals, canonical_orbitals, m_diagnostic
from noft.properties.polarizability import AXES, Fields, Response

BONDED = 0.05
"""The least delocalisation index that the summary shows."""


def run_energy(file: str, own: Correcting, common: Common) -> bool:
    with Job(file, common, **vars(own)) as job:
        result = job.solve()
        if (name := job.options.correction) is None:
            return job.finish(result)
        job.display.announce(f"computing {name}")
        result = job.keep(derived.corrected(result))
        assert result.correction is not None
        total = sum(result.correction.values())
        rows = [(part, f"{value:.8f}") for part, value in result.correction.items()]
        return job.finish(
            result,
            table([f"Part of {name}", "Energy / Eh"], rows, left=(0,)),
            f"Corrected energy ({name}) {total:.8f} Eh",
            correction=name,
            corrected_energy=total,
            correction_parts=result.correction,
        )


def run_properties(file: str, own: Analysis, common: Common) -> bool:
    fields = Fields(own.axes, own.field_step, own.field_points)
    with Job(file, common) as job:
        rings = [parse_atoms(text, range(1, 100)).atoms for text in own.ring]
        for ring in rings:
            atoms.check_ring(ring, job.mol)
        result = job.keep(derived.for_properties(job.solve()))
        solution, overlaps = result.solution, derived.overlaps(result)
        canonical = canonical_orbitals(solution, result.mo_coeff)
        moments, charges = (
            multipoles(job.mol, result.density),
            atoms.populations(job.mol, result.density),
        )
        indices = atoms.delocalization_indices(overlaps, solution.coefficients)
        names = [f"{label}{number}" for number, label in enumerate(job.frame.labels, start=1)]
        entries: dict[str, Any] = {
            "canonical_energies": canonical.mo_energy,
            "canonical_occupations": canonical.mo_occ,
            "m_diagnostic": m_diagnostic(solution),
            "multipole_origin": moments.origin,
            **{name: getattr(moments, name) for name in Multipoles._fields[1:]},
            **charges._asdict(),
            "delocalization_indices": indices,
            "rings": [
                {"atoms": ring, **atoms.aromaticity(overlaps, result.mo_occ, ring)._asdict()}
                for ring in rings
            ],
        }
        sections: list[RenderableType] = [
            _canonical(canonical, solution.pairing.n_occupied),
            _moments(moments),
            *_atoms(names, charges, indices, entries["rings"]),
            f"M diagnostic {entries['m_diagnostic']:.4f}",
        ]
        notes = []
        if own.polarizability:
            try:
                response, evaluations = derived.polarizabilities(
                    result, fields, job.display.announce
                )
            except ConvergenceError as error:
                notes, entries["converged"] = [f"NOT CONVERGED: {error}"], False
            else:
                sections += _response(response)
                notes = response.notes
                entries["evaluations"] = solution.evaluations + evaluations
                entries["polarizability"] = {
                    name: getattr(response, name)
                    for name in (*vars(response), "isotropic", "anisotropy")
                    if name != "notes"
                }
        return job.finish(result, *sections, notes=notes, **entries)


def _canonical(canonical: Orbitals, count: int) -> Table:
    rows = (
        (k + 1, f"{canonical.mo_energy[k]:.6f}", f"{canonical.mo_occ[k]:.5f}") for k in range(count)
    )
    return table(["Canonical orbital", "Energy / Eh", "Occupation"], rows)


def _moments(moments: Multipoles) -> Table:
    rows = []
    for order, name in enumerate(Multipoles._fields[1:], start=1):
        for index in combinations_with_replacement(range(3), order):
            value = moments[order][index]
            if order == 1 or abs(value) > 5e-6:
                usual = value * nist.AU2DEBYE * nist.BOHR ** (order - 1)
                axes = "".join(AXES[axis] for axis in index)
                rows.append((f"{name} {axes}", fixed(value, 5), fixed(usual, 5)))
    headings = ["About the centre of mass", "Atomic units", "D, D A, D A^2"]
    return table(headings, rows, left=(0,))


def _atoms(
    names: list[str], charges: atoms.Populations, indices: Array, rings: list[dict[str, Any]]
) -> Iterator[Table]:
    columns = np.transpose([charges.mulliken_charges, charges.loewdin_charges, indices.diagonal()])
    yield table(
        ["Atom", "Mulliken charge", "Loewdin charge", "Localisation index"],
        (
            (name, *(fixed(value, 4) for value in row))
            for name, row in zip(names, columns, strict=True)
        ),
        left=(0,),
    )
    bonds = [couple for couple in combinations(range(len(names)), 2) if indices[couple] > BONDED]
    if bonds:
        rows = ((f"{names[a]} {names[b]}", f"{indices[a, b]:.4f}") for a, b in bonds)
        yield table(["Atoms", "Delocalisation index"], rows, left=(0,))
    if rings:
        yield table(
            ["Ring", "Ring index", "Multicentre index"],
            (
                (
                    " ".join(names[atom] for atom in ring["atoms"]),
                    fixed(ring["ring_index"], 5),
                    fixed(ring["multicenter_index"], 5),
                )
                for ring in rings
            ),
            left=(0,),
        )


def _response(response: Response) -> Iterator[RenderableType]:
    rows = []
    for order, name in enumerate(("alpha", "beta", "gamma"), start=2):
        for row, axis in enumerate(response.axes):
            place = row, AXES.index(axis)
            value, error = getattr(response, name)[place], getattr(response, f"{name}_error")[place]
            rows.append((f"{name} {axis * order}", fixed(value, 7 - order), f"{error:.0e}"))
    yield table(["Response", "Atomic units", "Estimated error"], rows, left=(0,))
    if response.isotropic is not None:
        yield f"Mean polarisability {response.isotropic:.5f}, anisotropy {response.anisotropy:.5f}"
