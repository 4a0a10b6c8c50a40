"""An active space as tables and a picture."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from noft.base.tables import table
from noft.report.plots import Part, whole_ticks
from noft.tasks.active_space import ActiveSpace
from noft.tasks.value import Entry

BEYOND = 6
"""The pairs that are listed after the last active one."""


def active_space_parts(found: ActiveSpace) -> Iterator[Part]:
    space, ranking = found.active_space, found.ranking
    last = max((k for k, rank in enumerate(ranking, start=1) if rank.active), default=0)
    if ranking:
        rows = [
            (k, f"{rank.opening:.4f}", "yes" * rank.active, rank.kind, rank.composition)
            for k, rank in enumerate(ranking[: last + BEYOND], start=1)
        ]
        yield table(["Rank", "Opening", "Active", "Kind", "Mainly"], rows, left=(2, 3, 4))
    yield f"Active space: {space.electrons} electrons in {space.orbitals} orbitals{_cut(space.gap)}"
    yield table(
        ["Orbital", "Occupation", "Taken for", "Kind", "Mainly"],
        (
            (k, f"{each.occupation:.4f}", each.reason, each.kind, each.composition)
            for k, each in enumerate(found.active_orbitals, start=space.core_orbitals + 1)
        ),
        left=(2, 3, 4),
    )
    if solved := found.casscf:
        verdict = "converged" if solved.converged else "NOT CONVERGED"
        yield (
            f"CASSCF energy {found.casscf_energy:.8f} Eh, {verdict} after {solved.iterations} "
            f"iterations\nIts occupations: {' '.join(f'{n:.4f}' for n in solved.occupations)}"
        )
    if found.nevpt2_energy is not None:
        yield f"NEVPT2 energy {found.nevpt2_energy:.8f} Eh"
    if found.mc_pdft_energy is not None:
        yield f"MC-PDFT energy ({found.on_top}) {found.mc_pdft_energy:.8f} Eh"
    if ranking:
        yield partial(draw_ranking, ranking)


def _cut(gap: Entry) -> str:
    if gap.ratio is None:
        return ""
    return (
        f"\nIts least open pair has {gap.above:.4f} and the most open one outside {gap.below:.4f}, "
        f"a ratio of {gap.ratio:.1f}"
    )


def draw_ranking(ranking: Sequence[Entry], figure: Any) -> None:
    axes = figure.subplots()
    for active, label, colour in ((True, "active", "C0"), (False, "inactive", "C7")):
        own = {k: rank.opening for k, rank in enumerate(ranking, start=1) if rank.active == active}
        axes.plot(list(own), list(own.values()), "o", color=colour, label=label)
    axes.set(xlabel="Rank of the pair", ylabel="Electrons in its weak orbital", yscale="log")
    whole_ticks(axes)
    axes.legend()
