"""`noft.batch`: one job for many files. One that fails takes no other with it."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

from noft.base.checks import listed
from noft.base.errors import InputError, choose
from noft.base.files import FilePath, check_path, report_unwritten
from noft.base.options import Options
from noft.base.tables import Section, table
from noft.base.version import __version__
from noft.calculation.checkpoint import describe_molecule, get_json, put_json, reading, writing
from noft.calculation.progress import Watcher
from noft.tasks.combination import notes_once
from noft.tasks.findings import method_text
from noft.tasks.frequencies import frequencies
from noft.tasks.inputs import molecule_in
from noft.tasks.job import EXPORTING, Job, options_in, task
from noft.tasks.paths import check_outputs, check_stored_run, labelled, own_files
from noft.tasks.runner import Record, Request, Runner
from noft.tasks.single_point import energy
from noft.tasks.structures import optimize
from noft.tasks.subject import Subject
from noft.tasks.value import Entry, Value
from noft.writers.export import Exports

JOBS: dict[str, Any] = {"energy": energy, "optimize": optimize, "frequencies": frequencies}

OUTPUTS = ("output", "trajectory", "export")
"""Each input's name is added to these."""


class Batch(Value):
    noft_version: str
    job: str
    converged: bool
    evaluations: int
    results: list[Entry]  # of the files that succeeded, in their order
    failed: list[Entry]  # each has its `file`, its `cause`, and whether it was `refused`
    notes: list[str]

    @property
    def _headline(self) -> tuple[str, str]:
        count, failed = len(self.results), ", ".join(each.file for each in self.failed)
        verdict = f"{count} of {count + len(self.failed)} files succeeded."
        return f"noft {self.job}", verdict + f" These failed: {failed}" * bool(failed)

    def _sections(self) -> Iterator[Section]:
        is_thermal = self.job == "frequencies"
        rows = (
            [x.file, x.charge, x.multiplicity, f"{x.get('corrected_energy', x.energy):.8f}"]
            + ([f"{x.thermochemistry.gibbs_energy:.6f}"] if is_thermal else [])
            for x in self.results
        )
        yield "\n".join(dict.fromkeys(each.method for each in self.results)) or "No result"
        yield table(
            ["File", "Charge", "2S+1", "Energy / Eh", *["G / Eh"] * is_thermal], rows, left=(0,)
        )
        yield self._headline[1]


@dataclass(frozen=True, eq=False)
class FileRequest(Request):
    job: str
    subject: Any
    own: dict[str, Any]  # the keywords beside the options
    key: str  # a hash of all that the result depends on

    def compute(self, watcher: Watcher | None) -> Record:
        found = JOBS[self.job](self.subject, **self.own, **self.options.given, callback=watcher)
        return Record(Entry(found.as_dict(), method=method_text(found)))


@task
def batch(job: str, files: Sequence[FilePath], **options: Any) -> Batch:
    """Run one job for each of many files, side by side, and go on past any that fails.

    Args:
        job: energy, optimize or frequencies.
        files: The geometries. Each states its own charge and multiplicity, unless a keyword does.
        **options: Those of that function. A `checkpoint` keeps each result as it comes, and
            `restart` takes them up. The name of each file that is written gets its input's added.

    Returns:
        The `results` of the files that succeeded, each with its file and the keys and units of
        its job, and those that `failed`, each with its cause.
    """
    job, names = choose("job", job, JOBS), _names(files)
    watcher, executor = Watcher.of(options.pop("callback", None)), options.pop("executor", None)
    for name in (name for name in ("as_stored", "minimum") if options.get(name)):
        raise InputError(f"'{name}' is for one molecule, and not for a batch. Leave it out.")
    keywords = {*signature(JOBS[job]).parameters, *EXPORTING} - {"mol", "options"}
    own = {name: options.pop(name) for name in keywords & {*options}}
    described = {name: options.pop(name, None) for name in Subject.DESCRIBING}
    rule, described["protocol"] = options_in(options), options.get("protocol")
    written = [
        x for label in names.values() for x in _outputs(own, label).values() for x in listed(x)
    ]
    check_outputs([*names], [rule.checkpoint, *watcher.outputs, *written], rule.restart)
    check_stored_run(rule, "batch")
    finished, records, requests, memory = _stored(rule.restart), {}, list[FileRequest](), 0
    for file, label in names.items():
        try:
            request = _request(job, file, label, rule, own, dict(described))
            if request.key in finished:
                records[file] = Record(Entry(finished[request.key], evaluations=0))
                continue
            plan = Job(request.subject, rule.without_files.given, does=[job]).plan
            requests, memory = [*requests, request], max(memory, plan.memory if plan else 0)
        except InputError as error:
            records[file] = Record.failure(str(error))
    count = sum(record.found.converged for record in records.values())
    with Runner(rule, watcher, executor, detailed=False) as runner:
        for request, record in runner.run(requests, memory):
            records[request.name] = record
            if record.found.converged:
                finished[request.key] = record.found
                _store(rule.checkpoint, finished)
    _store(rule.checkpoint, finished)
    notes = [f"{count} results came from the checkpoint."] * bool(count)
    return _outcome(job, [(file, records[file]) for file in names], notes)


def _names(files: Any) -> dict[str, str]:
    """Return each file once, with a label that tells it from the others."""
    for file in (files := listed(files)):
        check_path(file)
    if not files:
        raise InputError("A batch needs files. Name some.")
    stems = {os.fspath(file): Path(file).stem for file in files}
    counts = Counter(stem.lower() for stem in stems.values())
    return {
        file: stem + f"-{_hash(file)[:6]}" * (counts[stem.lower()] > 1)
        for file, stem in stems.items()
    }


def _hash(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()


def _outputs(own: dict[str, Any], label: str) -> dict[str, Any]:
    paths = {
        name: [labelled(x, label) for x in listed(own[name])] for name in OUTPUTS if own.get(name)
    }
    return {name: each if name == "export" else each[0] for name, each in paths.items()}


def _request(
    job: str, file: str, label: str, rule: Options, own: dict[str, Any], described: dict[str, Any]
) -> FileRequest:
    subject, own = molecule_in(file, described), own | _outputs(own, label)
    if not isinstance(subject, Subject):
        raise InputError("A batch takes geometries, and this is a model. Run it by itself.")
    mol, steering = subject.mol, (rule.search, rule.seed, rule.tolerance, rule.solver)
    atoms = describe_molecule(mol), mol.atom_coords().round(8).tolist(), subject.masses().tolist()
    usual = {name: x.default for name, x in signature(JOBS[job]).parameters.items()} | vars(
        Exports()
    )
    given = {name: str(x) for name, x in own.items() if x and str(x) != str(usual[name])}
    key = _hash([job, atoms, rule.problem, steering, given])
    options = replace(rule, **own_files(rule, f"{label}-{key[:6]}"))
    return FileRequest(file, options, job, subject, own, key)


def _stored(restart: FilePath | None) -> dict[str, Any]:
    if restart is None:
        return {}
    with reading(restart) as file:
        if "batch" not in file:
            raise InputError(f"'{restart}' is the checkpoint of no batch. Leave out 'restart'.")
        return dict(get_json(file, "batch"))


def _store(checkpoint: FilePath | None, finished: dict[str, Any]) -> None:
    if checkpoint is not None:
        try:
            with writing(checkpoint) as file:
                put_json(file, "batch", finished)
        except InputError as error:
            report_unwritten(str(error))


def _outcome(job: str, named: list[tuple[str, Record]], notes: list[str]) -> Batch:
    done = [(file, record) for file, record in named if record.found.converged]
    failed = [
        Entry(file=file, cause=found.notes[0] if found.notes else "", refused=found.energy is None)
        for file, (found, *_) in named
        if not found.converged
    ]
    for cause in dict.fromkeys((each.cause, each.refused) for each in failed):
        files = ", ".join(each.file for each in failed if each.cause == cause[0])
        notes.append(files + (" was refused: " if cause[1] else ": ") + cause[0])
    return Batch(
        noft_version=__version__,
        job=job,
        converged=not failed,
        evaluations=sum(record.found.evaluations for _, record in named),
        results=[Entry(file=file, **record.found) for file, record in done],
        failed=failed,
        notes=[*notes, *notes_once(done, ", ".join)],
    )
