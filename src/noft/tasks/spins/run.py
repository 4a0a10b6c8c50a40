"""`noft.spin_states`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from noft.base import defaults
from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.files import FilePath, check_path
from noft.calculation.progress import Watcher
from noft.tasks.job import task
from noft.tasks.paths import labelled
from noft.tasks.runner import Record, Runner
from noft.tasks.spins.ladder import ceiling_of, first_rungs, next_rungs
from noft.tasks.spins.outcome import SpinStates, outcome_of
from noft.tasks.spins.solving import StateRequest
from noft.tasks.spins.states import States, name_of


@task
def spin_states(
    mol: Any,
    multiplicities: Sequence[int] | None = None,
    *,
    optimize: bool = False,
    tight: bool = False,
    max_steps: int = defaults.MAX_STEPS,
    output: FilePath | None = None,
    **options: Any,
) -> SpinStates:
    """Find which multiplicity is lowest, and how far the others lie above it.

    It uses the protocol `adaptive` unless a functional or another protocol is named.

    Args:
        mol: A PySCF molecule, or the value of an earlier function.
        multiplicities: Compare just these, as `(1, 3, 5)`. By default it tries the plausible ones,
            and goes on until the energy rises.
        optimize: Optimise each state.
        tight: Optimise until forces are below 1.5e-5 hartree/bohr and not 4.5e-4.
        max_steps: The most steps of one optimisation.
        output: Write each optimised state to an XYZ file of this name, with its multiplicity added.
        **options: As for `energy`, without exports.

    Returns:
        The `ground_multiplicity` and the `states`, the lowest first, each with its own results and
        its relative energy in kcal/mol. For two magnetic centres, `coupling` has J in cm-1.
    """
    max_steps = whole_number("max_steps", max_steps, 1)
    if output is not None:
        check_path(output)
    if not optimize and (tight or output or max_steps != defaults.MAX_STEPS):
        raise InputError(
            "'tight', 'max_steps' and 'output' are for an optimisation. Give 'optimize' too, or "
            "leave them out."
        )
    watcher, executor = Watcher.of(options.pop("callback", None)), options.pop("executor", None)
    states = States(mol, "spin-states", multiplicities, options)

    def request(each: int) -> StateRequest:
        own = states.options_in(each), states.subject_in(each), bool(optimize), tight, max_steps
        return StateRequest(name_of(each), *own, output and labelled(output, each))

    requests = list(map(request, states.asked or first_rungs(states.mol, states.possible)))
    plans = [each.job(watcher).plan for each in requests]
    memory, records = max(plan.memory for plan in plans if plan), dict[int, Record]()
    with Runner(states.options, watcher, executor, detailed=True) as runner:
        while requests:
            records |= {each.multiplicity: found for each, found in runner.run(requests, memory)}
            rungs = [] if states.asked else next_rungs(records, states.possible)
            requests = [replace(request(each), ceiling=ceiling_of(records)) for each in rungs]
    return outcome_of(states, dict(sorted(records.items())))
