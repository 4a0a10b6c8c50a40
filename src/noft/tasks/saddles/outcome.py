"""The value of `noft.saddle`, from a mechanism that may be unfinished."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf.data import nist

from noft.base.arrays import Array
from noft.calculation.methods.interface import method_of
from noft.nuclei.conditions import Conditions
from noft.nuclei.saddles.likeness import aligned
from noft.nuclei.saddles.mechanism import Mechanism, Step
from noft.nuclei.saddles.summit import Summit
from noft.nuclei.samples import Sample
from noft.nuclei.stepper import Route
from noft.nuclei.vibrations import NOISE, vibrations
from noft.tasks.combination import KCAL_PER_MOL
from noft.tasks.exploring import JournaledExplorer
from noft.tasks.findings import Findings, geometry_entry
from noft.tasks.job import Draft
from noft.tasks.saddles.ends import Ends
from noft.tasks.saddles.free_energy import free_energies, thermal_entries
from noft.tasks.value import Entry


class Saddle(Findings):
    """The common entries describe the highest saddle, or else the point where the job stopped."""

    _shown = (
        "barrier / kcal/mol, reverse_barrier / kcal/mol, connects, gradient_count",
        "uncorrected_barrier / kcal/mol",
        "free_energy_barrier / kcal/mol, reaction_free_energy / kcal/mol",
        "stationary_points",
        "geometry / angstrom",
    )

    barrier: float | None
    reverse_barrier: float | None
    reaction_energy: float | None
    uncorrected_barrier: float | None = None
    connects: bool
    gradient_count: int
    gradient: Array | None
    atom_order: list[int]
    reactant: Entry
    product: Entry
    intermediates: list[Entry]
    stationary_points: list[Entry]
    band: list[Entry]
    path: list[Entry]
    frequencies: Array | None = None
    modes: Array | None = None
    hessian: Array | None = None
    free_energy_barrier: float | None = None
    reverse_free_energy_barrier: float | None = None
    enthalpy_barrier: float | None = None
    reaction_free_energy: float | None = None
    reaction_enthalpy: float | None = None
    imaginary_frequency: float | None = None
    rate_constant: float | None = None
    rate_unit: str | None = None
    conditions: Entry | None = None
    separate: Entry | None = None  # the same, from and to the separate molecules


class Outcome:
    """Reads a mechanism for the job's value, its notes and its files."""

    def __init__(
        self,
        explorer: JournaledExplorer,
        ends: Ends,
        mechanism: Mechanism,
        thermal: dict[str, Any] | None = None,
    ) -> None:
        """`thermal` holds the conditions of a free energy, which only a finished mechanism gets."""
        self._thermal = None if mechanism.failure else thermal
        self._explorer, self._job, self._ends = explorer, explorer.job, ends
        self._mechanism, self._minima = mechanism, mechanism.minima
        self._has_two_energies = method_of(explorer.options).is_single_point
        summits = [step.summit for step in mechanism.steps]
        self._highest = max(summits, key=lambda summit: summit.sample.energy, default=None)
        self._band = mechanism.bands[0].images if mechanism.bands else []

    @property
    def final(self) -> Sample:
        """The highest saddle, or else the nearest to one that the job came."""
        if summit := self._highest or self._mechanism.attempt:
            return summit.sample
        return max(self._band or self._minima, key=lambda sample: sample.energy)

    @property
    def frames(self) -> list[Sample]:
        """The way from the reactant to the product, each frame turned like the one before."""
        return _in_line([sample for sample, _ in self._path()] or self._band or self._minima)

    def draft(self) -> Draft[Saddle]:
        mechanism, job, top = self._mechanism, self._job, self._highest
        job.tally(*self._notes(), converged=not mechanism.failure)
        first, *between, last = self._minima
        points, path = list(self._stationary_points()), self._path()
        thermal = self._thermal and free_energies(
            self._explorer, points, (first, last), self._thermal
        )
        own = _above(top.sample, first) if top and self._has_two_energies else None
        first, last = map(self._explorer.corrected, (first, last))
        peak = self._explorer.corrected(top.sample) if top else None
        job.modes = ""  # those of the last point are not the saddle's
        return partial(
            Saddle,
            barrier=_above(peak, first) if peak else None,
            reverse_barrier=_above(peak, last) if peak else None,
            uncorrected_barrier=own,
            reaction_energy=_above(last, first) if mechanism.bands else None,
            connects=not (mechanism.failure or between),
            gradient_count=self._explorer.gradients,
            gradient=self.final.gradient,
            atom_order=self._ends.order,
            reactant=points[0],
            product=points[-1],
            intermediates=[point for point in points if point.kind == "intermediate"],
            stationary_points=points,
            band=self._profile([(image, "image") for image in self._band]),
            path=self._profile(path),
            **self._vibrations(top or mechanism.attempt),
            **thermal or {},
        )

    def _entry(self, sample: Sample, kind: str, **more: object) -> Entry:
        return Entry(
            kind=kind,
            energy=sample.energy,
            relative_energy=_above(sample, self._minima[0]),
            converged=sample.converged,
            **more,
            geometry=geometry_entry(self._job.mol, sample.coordinates),
        )

    def _kind(self, minimum: Sample) -> str:
        kinds = {self._minima[0]: "reactant", self._minima[-1]: "product"}
        return kinds.get(minimum, "intermediate")

    def _stationary_points(self) -> Iterator[Entry]:
        for link in self._mechanism.chain:
            if isinstance(link, Step):
                sample, kind = link.summit.sample, "saddle"
                frequency = self._vibrations(link.summit)["frequencies"][0]
                changes = self._ends.changes(*(way.end.coordinates for way in link[1:]))
            else:
                sample, kind, frequency, changes = link, self._kind(link), None, None
            assert sample.snapshot is not None
            entry = self._entry(
                sample, kind, frequency=frequency, bonds=changes, occupations=sample.snapshot.mo_occ
            )
            if self._has_two_energies:
                here, first = map(self._explorer.corrected, (sample, self._minima[0]))
                own = {f"uncorrected_{name}": entry[name] for name in ("energy", "relative_energy")}
                entry = Entry(entry | own, energy=here.energy, relative_energy=_above(here, first))
            if self._thermal:
                self._explorer.announce(f"computing the vibrations of the {kind}")
                conditions = Conditions.of(**self._thermal)
                entry = Entry(
                    entry, **thermal_entries(self._explorer, sample, conditions, kind == "saddle")
                )
            elif isinstance(link, Step):
                entry = Entry(entry, frequencies=self._vibrations(link.summit)["frequencies"])
            yield entry

    def _path(self) -> list[tuple[Sample, str]]:
        """Return the stationary points, with the steps between them that led down."""
        path: list[tuple[Sample, str]] = []
        for link in self._mechanism.chain if self._highest else ():
            if isinstance(link, Step):
                top = link.summit.sample
                path += [(each, "step") for each in self._downhill(top, link.backward)][::-1]
                path += [(top, "saddle")]
                path += [(each, "step") for each in self._downhill(top, link.forward)]
            else:
                path.append((link, self._kind(link)))
        return path

    def _downhill(self, top: Sample, route: Route) -> Iterator[Sample]:
        lowest = top.energy
        for sample in route.samples:
            if sample.converged and sample.energy < lowest - 1e-5 and sample not in self._minima:
                lowest = sample.energy
                yield sample

    def _profile(self, points: Sequence[tuple[Sample, str]]) -> list[Entry]:
        samples = _in_line([sample for sample, _ in points])
        steps = [np.linalg.norm(b.coordinates - a.coordinates) for a, b in pairwise(samples)]
        distances = nist.BOHR * np.cumsum([0, *steps])
        return [
            self._entry(sample, kind, distance=distance, jumped=sample.jumped)
            for sample, (_, kind), distance in zip(samples, points, distances, strict=False)
        ]

    def _vibrations(self, summit: Summit | None) -> dict[str, Any]:
        """Return the entries of a Hessian, with the masses of the reactant's file."""
        if summit is None or summit.curvature is None:
            return {}
        found = vibrations(summit.sample.coordinates, self._job.subject.masses(), summit.curvature)
        hessian = summit.curvature.hessian
        return {"frequencies": found.frequencies, "modes": found.modes, "hessian": hessian}

    def _notes(self) -> Iterator[str]:
        mechanism, top = self._mechanism, self._highest
        first, *between, last = self._minima
        if between:
            heights = ", ".join(f"{_above(each, first):.1f}" for each in between)
            yield (
                f"The reaction has {'intermediates' if between[1:] else 'an intermediate'}, at "
                f"{heights} kcal/mol from the reactant. The barrier is that of the highest saddle."
            )
        if top and top.curvature and top.modes:
            yield from top.curvature.notes
            if top.curvature.jumps:
                yield (
                    f"Warning: the solution changed at {top.curvature.jumps} displaced points of "
                    "the saddle, so its frequencies are unreliable. Try a thorough search."
                )
            if top.modes.frequencies[1:].min(initial=0) < 0:
                yield f"Warning: a second imaginary frequency, below {NOISE} cm-1, may be noise."
            if top.sample.energy < max(first.energy, last.energy):
                yield "The saddle lies below one end, as it can if molecules start far apart."
        if any(band.changes_state for band in mechanism.bands):
            yield (
                "Warning: two electronic states cross between neighbouring images of the band. "
                "Each image has the lower one, and a saddle the lowest that a search found there."
            )
        if mechanism.failure:
            yield f"NOT CONVERGED: {mechanism.failure}."


def _above(sample: Sample, other: Sample) -> float:
    return KCAL_PER_MOL * (sample.energy - other.energy)


def _in_line(samples: Sequence[Sample]) -> list[Sample]:
    turned = list(samples[:1])
    for sample in samples[1:]:
        there = aligned(sample.coordinates, turned[-1].coordinates)
        turned.append(replace(sample, coordinates=there, gradient=None))
    return turned
