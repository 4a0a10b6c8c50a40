"""`noft.active_space`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from noft.base import defaults
from noft.base.arrays import Array
from noft.base.checks import listed
from noft.base.errors import InputError, choose
from noft.base.files import FilePath
from noft.base.options import Options
from noft.base.resources import allowed_memory, using_threads
from noft.calculation import support
from noft.calculation.progress import Progress
from noft.calculation.spaces import Wish, ranking_options, space_of
from noft.correlation import casscf as pyscf_methods
from noft.correlation.active_space import Space
from noft.correlation.on_top import check as check_on_top
from noft.correlation.on_top import nof_share
from noft.properties.orbitals import Orbitals
from noft.tasks.findings import Findings
from noft.tasks.job import Job, options_in, task
from noft.tasks.subject import Subject
from noft.tasks.value import Entry, unlisted
from noft.writers.active_space import check_space_exports, write_space
from noft.writers.export import format_of

OF_ON_TOP = ("grid", "dispersion")
"""The options that serve MC-PDFT, and any on-top energy of the NOF's own."""


class ActiveSpace(Findings):
    _shown = (
        "active_space",
        "active_orbitals",
        "casscf_energy / Eh, nevpt2_energy / Eh, mc_pdft_energy / Eh",
    )

    active_space: Entry
    active_orbitals: list[Entry]
    ranking: list[Entry]
    casscf: Entry | None = None
    casscf_energy: float | None = None
    nevpt2_energy: float | None = None
    mc_pdft_energy: float | None = None
    mc_pdft_dispersion: float | None = None
    on_top: str | None = None
    space: Space = unlisted()

    @property
    def active_mo_coeff(self) -> Array:
        """All orbitals as they were chosen, in the order core, active, virtual."""
        return self.space.orbitals.mo_coeff.copy()

    def to_casscf(self, *, fcisolver: Any = None) -> Any:
        """Return PySCF's CASSCF on the chosen orbitals, not yet run."""
        allowed = allowed_memory(self.result.options.memory)
        return pyscf_methods.checked_casscf(self.result.system, self.space, allowed, fcisolver)


@task
def active_space(
    mol: Any,
    *,
    size: Sequence[int] | str | None = None,
    atoms: Sequence[int] = (),
    solve: str | None = None,
    on_top: str | None = None,
    export: FilePath | Sequence[FilePath] = (),
    **options: Any,
) -> ActiveSpace:
    """Choose an active space, and run PySCF's CASSCF, NEVPT2 or MC-PDFT in it.

    Unless a functional or protocol is named, the orbitals come from a quick search with pnof7s, one
    weak orbital to a pair and frozen cores.

    Args:
        mol: The molecule, as for `energy`.
        size: The electrons and the orbitals, as `(6, 6)`. By default the occupations decide.
        atoms: Choose among the orbitals of these atoms, counted from 0.
        solve: The method to run in the space: casscf, nevpt2 or mc-pdft. By default none is run.
        on_top: The functional of mc-pdft, by default tpbe. That takes `grid` and `dispersion` too.
        export: Write the space to these Molden or FCIDUMP files.
        **options: As for `energy`.

    Returns:
        What `energy` does, with the `active_space`, its `active_orbitals` and the `ranking` of the
        pairs. After solving, `casscf_energy` and `nevpt2_energy` or `mc_pdft_energy` are total
        energies in hartree. Its method `to_casscf()` gives PySCF's CASSCF, not yet run.
    """
    solver = None if solve is None else choose("solve", solve, pyscf_methods.SOLVERS)
    pdft = _pdft_options(solver, on_top, options)
    if pdft and not (options.get("correction") or options.get("protocol")):
        options = {name: value for name, value in options.items() if name not in OF_ON_TOP}
    paths, own = list(map(str, listed(export))), _own_method(mol, options)
    options |= {name: own[name] for name in own if options.get(name) is None}
    job = Job(mol, options, paths, does=["active-space"])
    wish, allowed = Wish.of(job.mol, size, atoms), allowed_memory(job.options.memory)
    if pdft:
        check_on_top(job.system, pdft)
    if job.exports.orbitals != "natural":
        raise InputError("The orbitals of an active space are its own. Leave out 'orbitals'.")
    check_space_exports(paths, job.mol, wish.size)
    if (solver and solver != "casscf") or "fcidump" in map(format_of, paths):
        support.check(job.options, "beyond-casscf")
    if solver and wish.size:
        pyscf_methods.check_solvable(*wish.size, job.mol.spin, solver, allowed)
    with job:
        result = job.solve(brief=bool(own))
        job.watcher.announce("choosing the active space")
        space = space_of(result, wish)
        job.tally(*space.notes, converged=space.converged, evaluations=space.evaluations)
        check_space_exports(paths, job.mol, (space.electrons, space.size))
        draft, orbitals = partial(ActiveSpace, **_entries(space)), space.orbitals
        with using_threads(job.options.threads):
            casscf = pyscf_methods.casscf_of(result.system, space, allowed)
            if solver:
                size = space.electrons, space.size
                pyscf_methods.check_solvable(*size, job.mol.spin, solver, allowed)
                if lowest := pyscf_methods.lowest_rival(result.system, space, allowed):
                    casscf = lowest
                energies, orbitals = _solved(job, casscf, solver, pdft)
                draft = partial(draft, **energies)
            for path in paths:
                write_space(path, casscf, orbitals)
            return job.finish(result, draft)


def _own_method(mol: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the defaults of this task, which are for a user who has chosen no method."""
    if isinstance(mol, Findings) or options.get("functional") or options.get("protocol"):
        return {}
    frozen = options.get("frozen_pairs")
    frozen = "core" if frozen is None else options_in({"frozen_pairs": frozen}).frozen_pairs
    return ranking_options(Subject.of(mol).mol, frozen)


def _pdft_options(solver: str | None, on_top: str | None, given: dict[str, Any]) -> Options | None:
    """Return the functional, grid and dispersion of MC-PDFT, as those of a correction."""
    if solver != "mc-pdft":
        if on_top is not None:
            raise InputError("'on_top' is the functional of mc-pdft. Give that as 'solve' too.")
        return None
    try:
        functional = Options(correction=defaults.ON_TOP if on_top is None else on_top).correction
        nof_share(str(functional))
    except InputError:
        raise InputError(
            f"'on_top' cannot be {on_top!r}. Give an on-top functional such as tpbe, ftpbe, "
            "tpbe0 or mc23."
        ) from None
    return Options(
        correction=functional, grid=given.get("grid"), dispersion=given.get("dispersion")
    )


def _entries(space: Space) -> dict[str, Any]:
    summary = {"electrons": space.electrons, "orbitals": space.size, "core_orbitals": space.core}
    return {
        "space": space,
        "active_space": summary | {"gap": space.gap},
        "active_orbitals": [member._asdict() for member in space.members],
        "ranking": [rank._asdict() for rank in space.ranking],
    }


def _solved(
    job: Job, casscf: Any, solver: str, pdft: Options | None
) -> tuple[dict[str, Any], Orbitals]:
    """Return the value's entries, and the natural orbitals."""
    iterations = earlier = 0

    def watch(state: dict[str, Any]) -> None:
        nonlocal iterations
        if earlier + state["imacro"] > iterations:
            iterations = earlier + state["imacro"]
            progress = Progress("CASSCF", iterations, state["e_tot"], math.nan)
            job.watcher.tick(progress, f"CASSCF iteration {iterations}  E = {progress.energy:.6f}")

    job.watcher.announce("solving CASSCF")
    casscf.kernel(callback=watch)
    if not casscf.converged:  # PySCF's steps can stall, and a fresh start with plain ones ends that
        earlier = iterations
        casscf.set(max_cycle_micro=1).kernel(callback=watch)
    orbitals, spin = pyscf_methods.natural_orbitals(casscf), job.mol.spin
    square = casscf.fcisolver.spin_square(casscf.ci, casscf.ncas, casscf.nelecas)[0]
    if not casscf.converged:
        job.tally(f"NOT CONVERGED: CASSCF stopped after {iterations} iterations.", converged=False)
    elif abs(square - spin * (spin + 2) / 4) > 0.01:
        job.tally(
            f"NOT CONVERGED: CASSCF ended in another spin, <S^2> = {square:.3f}.", converged=False
        )
    elif (
        not (spin or job.options.field)
        and job.mol.natm > 1
        and pyscf_methods.breaks_symmetry(casscf)
    ):
        job.tally(
            "Warning: CASSCF's density breaks the symmetry of the molecule. Unless the state is "
            "degenerate, that is an artefact, so try another 'size'."
        )
    entries: dict[str, Any] = {
        "casscf_energy": casscf.e_tot,
        "casscf": {
            "converged": casscf.converged,
            "iterations": iterations,
            "occupations": orbitals.mo_occ[casscf.ncore :][: casscf.ncas],
            "spin_square": square,
        },
    }
    if solver != "casscf":
        job.watcher.announce(f"computing {solver}")
    if solver == "nevpt2":
        entries["nevpt2_energy"] = pyscf_methods.nevpt2_energy(casscf)
    if pdft:
        parts = pyscf_methods.pdft_parts(casscf, pdft)
        entries |= {"mc_pdft_energy": sum(parts.values()), "on_top": pdft.correction}
        entries |= {"mc_pdft_dispersion": parts.get("dispersion")}
    return entries, orbitals
