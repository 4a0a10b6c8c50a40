"""`noft.export`: files from a checkpoint, with no further descent."""

import os
from dataclasses import replace
from typing import Any

from noft.base.checks import listed, whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath, check_path
from noft.calculation.checkpoint import read_checkpoint
from noft.calculation.progress import Watcher
from noft.calculation.restart import check_minimum, result_from_snapshot
from noft.tasks.job import Job, refuse_others, task
from noft.tasks.single_point import Energy
from noft.tasks.stored import stored_functional
from noft.tasks.subject import Subject, basis_of
from noft.writers.export import format_of

OPTIONS = ("threads", "memory", "scratch", "functional", "integrals", "auxbasis")
"""The last two are for a checkpoint of version 1, which does not record them."""


@task
def export(checkpoint: FilePath, *paths: FilePath, minimum: int = 1, **options: Any) -> Energy:
    """Write a stored solution for other programs.

    Args:
        checkpoint: The file that the option `checkpoint` wrote.
        *paths: The files to write. Each name picks its format, as orbitals.molden does.
        minimum: Which of the stored minima, counted from 1.
        **options: `orbitals`, `cube_orbitals`, `cube_spacing` in bohr, `threads`, `memory` and
            `scratch`. A checkpoint of version 1 needs its `integrals` and `auxbasis` too, and one
            of your own `functional` needs that again.

    Returns:
        What `energy` does, for that minimum.
    """
    refuse_others(options, OPTIONS, "A checkpoint is exported as it is.")
    options["export"] = [*paths, *listed(options.get("export"))]
    if not (options["export"] or Watcher.of(options.get("callback")).outputs):
        raise InputError("Nothing is to be written. Name a file such as orbitals.molden.")
    check_path(checkpoint)
    stored, minimum = read_checkpoint(checkpoint), whole_number("minimum", minimum, 1)
    check_minimum(stored, minimum, checkpoint)
    if minimum > 1:
        stored = replace(stored, minima=(stored.minima[minimum - 1],), stable=None, search="")
    mol, pairing = stored.mol, stored.pairing
    options |= (stored.problem or {}) | {
        "functional": stored_functional(stored, options.get("functional"))
    }
    options.pop("fingerprint", None)
    if (
        not (options.pop("protocol_definition", None) or options.get("region"))
        and pairing.has_pairs
    ):
        options |= {"frozen_pairs": pairing.n_frozen, "weak_per_pair": pairing.weak_counts}
    title, basis = os.path.basename(checkpoint), basis_of(mol, "stored basis")
    subject = Subject(title, mol, basis, files=[checkpoint])
    with Job(subject, options, does=["energy"], solves=False) as job:
        result = result_from_snapshot(stored, job.options)
        error = result.solution.energy - stored.energy
        if minimum > 1:
            loose = result.solution.residual > 1e-3
            result = replace(result, solution=replace(result.solution, converged=not loose))
            job.tally(f"Minimum {minimum} is converged only loosely. A restart tightens it.")
        elif abs(error) > 1e-5 and stored.converged:  # until then, the factors are compressed
            cause = (
                f"These integrals give an energy {1e3 * error:+.3f} mEh from the stored one. "
                "Either the job had a mean field's Hamiltonian, or its checkpoint is of version 1 "
                "and needs its 'integrals' and 'auxbasis'."
            )
            if job.exports.orbitals != "natural" or "fcidump" in map(format_of, job.exports.export):
                raise InputError(f"{cause} Only natural orbitals can be exported without them.")
            job.tally(f"Warning: {cause}")
        return job.finish(result, Energy)
