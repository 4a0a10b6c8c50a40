"""`noft.crossing`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from pyscf import gto
from pyscf.data import nist

from noft.base import defaults
from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath, write_atomically
from noft.base.tables import Section, fixed, table
from noft.calculation.methods.interface import method_of
from noft.calculation.progress import Watcher
from noft.molecule.molecule import moved
from noft.nuclei.explorer import WORTH_SWITCHING
from noft.nuclei.samples import Sample
from noft.nuclei.seam import PARALLEL, Approach, Point, find_crossing
from noft.tasks.combination import KCAL_PER_MOL, Combination, common_entries, common_notes
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import geometry_entry
from noft.tasks.job import task
from noft.tasks.paths import check_outputs
from noft.tasks.runner import Record
from noft.tasks.spins import one_spin
from noft.tasks.spins.outcome import label_of, unpaired_text
from noft.tasks.spins.solving import StateRequest, minimum_of, state_entry
from noft.tasks.spins.states import States, name_of
from noft.tasks.structures import Gradient, checked_minimum
from noft.tasks.value import Entry, unlisted
from noft.writers.xyz import format_frame


class Crossing(Combination):
    """The states are in the order that was asked for. If it failed, this is the last geometry."""

    multiplicities: list[int]
    energy: float  # the mean of the two states'
    gap: float
    geometry: list[list[Any]]
    states: list[Entry]
    steps: list[Entry]
    coupling: float | None = None
    corrected_gap: float | None = None
    names: list[str] = unlisted()
    mol: gto.Mole = unlisted()  # at the crossing, in the first state
    title: str = unlisted()
    labels: list[str] = unlisted()

    @property
    def _headline(self) -> tuple[str, str]:
        is_one_spin = len({*self.multiplicities}) == 1
        minima = ["ground state"] if is_one_spin else self.names
        heights = [
            f"{fixed(state.height, 2)} kcal/mol above the {name}'s minimum"
            for state, name in zip(self.states, minima, strict=False)
            if state.height is not None
        ]
        verdict = f"The crossing lies {', and '.join(heights)}." if heights else ""
        return f"{'-'.join(self.names).capitalize()} crossing of {self.title}", verdict

    def _sections(self) -> Iterator[Section]:
        title, verdict = self._headline
        yield f"{title}\n{self._method}"
        rows = zip(self.labels, self.geometry, strict=True)
        yield table(
            [f"Geometry after {len(self.steps) - 1} steps / angstrom", "x", "y", "z"],
            ((label, *(fixed(value, 7) for value in row[1:])) for label, row in rows),
            left=(0,),
        )
        headings = ["State", "Energy / Eh", "Minimum / Eh", "kcal/mol", "Unpaired electrons"]
        yield table(headings, map(self._row, self.states, self.names), left=(0, 4))
        reached = "NOT CONVERGED: there is no crossing." if "crossing" in self.failed else verdict
        yield f"{reached}\nThe gap at this geometry is {fixed(self.gap, 3)} kcal/mol.".strip()
        if self.coupling is not None:
            yield f"The two states couple by {fixed(self.coupling, 3)} kcal/mol."
        if self.corrected_gap is not None:
            yield (
                f"That is the crossing of {self.functional}. By {self.protocol} the gap there is "
                f"{fixed(self.corrected_gap, 2)} kcal/mol, and the heights are each state's own."
            )

    def _row(self, state: Entry, name: str) -> Sequence[object]:
        energies = (
            f"{each.get('corrected_energy', each.energy):.8f}" if each.converged else "FAILED"
            for each in (state, state.minimum)
        )
        height = "" if state.height is None else fixed(state.height, 2)
        return name, *energies, height, unpaired_text(state, self.labels)


@task
def crossing(
    mol: Any,
    multiplicities: Sequence[int] | None = None,
    *,
    states: Sequence[int] | None = None,
    tight: bool = False,
    max_steps: int = defaults.MAX_STEPS,
    output: FilePath | None = None,
    trajectory: FilePath | None = None,
    **options: Any,
) -> Crossing:
    """Find the lowest point near this geometry where two states cross.

    Each spin state is optimised too, for the crossing's height above it, or within one spin the
    ground state. It uses the protocol `adaptive` unless a functional or another protocol is named.

    Args:
        mol: The starting geometry, as a PySCF molecule or the value of an earlier function.
        multiplicities: Those of the two states, as `(1, 3)`.
        states: Or two states of the molecule's own spin, as `(0, 1)`. They are counted as `excite`
            does at the start, and then followed by their character.
        tight: Converge forces to 1.5e-5 hartree/bohr and not 4.5e-4, and the gap ten times closer.
        max_steps: The most steps towards the crossing, and towards each state's minimum.
        output: Write the geometry of the crossing to this XYZ file.
        trajectory: Write every step towards it to this XYZ file.
        **options: As for `energy`, without exports.

    Returns:
        The crossing's `geometry` in angstrom, with that molecule as `mol`, the mean `energy` in
        hartree and the remaining `gap` in kcal/mol. Each of the `states` has its minimum, and the
        crossing's height above that in kcal/mol.
    """
    max_steps = whole_number("max_steps", max_steps, 1)
    watcher, executor = Watcher.of(options.pop("callback", None)), options.pop("executor", None)
    if states is not None and multiplicities is not None:
        raise InputError("A crossing is of two 'multiplicities' or two 'states'. Leave out one.")
    spins = States(mol, "crossing", multiplicities, options)
    if states is None and (spins.asked is None or len(spins.asked) != 2):
        raise InputError(
            "A crossing is of two states. Give two 'multiplicities', such as 1 and 3, or two "
            "'states', such as 0 and 1."
        )
    if spins.mol.natm < 2:
        raise InputError("The states of a single atom cannot cross. Compare its spin states.")
    if states is None:
        each = [(spins.options_in(x), spins.subject_in(x)) for x in spins.asked or ()]
    else:
        each = [(own, spins.subject) for own in one_spin.options_of(spins.options, states)]
    jobs = [StateRequest("", *own, optimize=True).job(watcher, executor) for own in each]
    for job in jobs:
        written = [job.options.checkpoint, *watcher.outputs, output, trajectory]
        check_outputs(spins.subject.files, written, job.options.restart)
    with ExitStack() as stack:
        jobs = [stack.enter_context(job) for job in jobs]
        if states is None:
            explorers = [*map(JournaledExplorer, jobs)]
            starts = [explorer.begin() for explorer in explorers]
        else:
            explorers, starts = one_spin.begin(jobs)
        watcher.announce("seeking the crossing", keep=True)
        approach = find_crossing(explorers, starts, max_steps, tight=tight)
        _write(output, spins, [approach.end])
        _write(trajectory, spins, approach.points)
        if states is not None:
            return _outcome(spins, *one_spin.concluded(explorers, approach, max_steps, tight))
        entries = [
            _state(*own, not approach.failure, max_steps, tight)
            for own in zip(explorers, starts, approach.end.samples, strict=True)
        ]
    return _outcome(spins, approach, entries)


def _state(
    explorer: JournaledExplorer,
    start: Sample,
    end: Sample,
    is_crossing: bool,
    max_steps: int,
    tight: bool,
) -> Entry:
    """Return a state's results where the search ended, with its minimum and the height above it."""
    job = explorer.job
    assert end.gradient is not None
    there = job.finish(explorer.result(end), partial(Gradient, gradient=job.kept(end.gradient)))
    entry = dict(state_entry(there), converged=end.converged, evaluations=explorer.evaluations)
    del there  # its integrals would stay in memory
    job.watcher.announce(f"optimising the {name_of(job.mol.spin + 1)}", keep=True)
    explorer.evaluations = 0
    route = checked_minimum(explorer, start, max_steps, tight)
    if is_crossing and route.end.energy > end.energy + WORTH_SWITCHING:
        job.tally(
            "The minimum near the start lies above the crossing, so it was sought from there."
        )
        route = checked_minimum(explorer, end, max_steps, tight)
    minimum = minimum_of(explorer, route, max_steps)
    explorer.save(end.snapshot)
    height = KCAL_PER_MOL * (end.energy - route.end.energy)
    height = height if is_crossing and minimum.converged else None
    if height is not None and method_of(job.options).is_single_point:
        entry["uncorrected_height"] = height
        height = KCAL_PER_MOL * (entry["corrected_energy"] - minimum.result.corrected_energy)
    return Entry(entry, height=height, minimum=state_entry(minimum))


def _write(path: FilePath | None, states: States, points: Sequence[Point]) -> None:
    if path is not None:
        comment = f"charge={states.mol.charge} energy_hartree={{:.10f}} gap_hartree={{:.10f}}"
        frames = ((p.coordinates * nist.BOHR, comment.format(p.energy, p.gap)) for p in points)
        write_atomically(path, (format_frame(states.subject.labels, *each) for each in frames))


def _outcome(
    states: States, approach: Approach, entries: list[Entry], coupling: float | None = None
) -> Crossing:
    end, names = approach.end, [name_of(entry.multiplicity) for entry in entries]
    minima = [f"{name}'s minimum" for name in names]
    if names[0] == names[1]:
        names, minima = [f"state {entry.state}" for entry in entries], ["ground state's minimum"]
    named = [(name, Record(entry)) for name, entry in zip(names, entries, strict=True)]
    named += [(name, Record(entry.minimum)) for name, entry in zip(minima, entries, strict=False)]
    failed = ["crossing"] * bool(approach.failure)
    failed += [name for name, record in named[2:] if not record.found.converged]
    gap = None
    if method_of(states.options).is_single_point and not approach.failure:
        gap = KCAL_PER_MOL * (entries[0].corrected_energy - entries[1].corrected_energy)
    return Crossing(
        **common_entries(states.options, failed),
        multiplicities=[entry.multiplicity for entry in entries],
        energy=end.energy,
        gap=KCAL_PER_MOL * end.gap,
        geometry=geometry_entry(states.mol, end.coordinates),
        states=entries,
        coupling=coupling,
        corrected_gap=gap,
        names=names,
        steps=[
            Entry(
                energies=[sample.energy for sample in point.samples],
                gap=KCAL_PER_MOL * point.gap,
                force=point.force,
                geometry=geometry_entry(states.mol, point.coordinates),
            )
            for point in approach.points
        ],
        evaluations=sum(record.found.evaluations for _, record in named),
        basis=states.subject.basis,
        notes=[
            *_remarks(approach, names),
            *states.notes(),
            *common_notes(states.options, named, label_of),
        ],
        mol=moved(states.subject_in(entries[0].multiplicity).mol, end.coordinates),
        title=states.title,
        labels=states.labels,
    )


def _remarks(approach: Approach, names: Sequence[str]) -> Iterator[str]:
    points = approach.points
    if approach.failure:
        steps = len(points) - 1
        yield f"NOT CONVERGED: the search stopped after {steps} steps: {approach.failure}."
    elif approach.end.slope < PARALLEL:
        yield (
            "Warning: the two surfaces are almost parallel here, so a small error in their gap "
            "moves the crossing far."
        )
    for place, name in enumerate(names):
        if jumps := [str(k) for k, point in enumerate(points) if point.samples[place].jumped]:
            yield f"The {name}'s solution jumped to another at step {', '.join(jumps)}."
    if approach.switches:
        yield "A search at the crossing found a lower solution of a state, and went on from it."
    if approach.undercut:
        yield (
            "Warning: a corrected surface has a cusp near this geometry. Another solution of one "
            f"state lies {1e3 * approach.undercut:.2f} mEh lower in NOF energy."
        )
