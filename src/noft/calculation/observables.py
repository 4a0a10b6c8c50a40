"""What is derived from a finished calculation, each with the convergence that it needs.

The energy's error is second order in the residual, and that of anything here is first order.
"""

from dataclasses import replace
from numbers import Real

from pyscf import gto
from pyscf.data import nist

from noft.base.arrays import Array
from noft.base.checks import whole_number
from noft.base.errors import InputError
from noft.base.options import Options
from noft.base.resources import allowed_memory, check_room, using_threads
from noft.calculation import support
from noft.calculation.methods.interface import Announce, Forces, method_of
from noft.calculation.refine import converge_further
from noft.calculation.result import Result
from noft.calculation.setup import build_pairing, checked_plan
from noft.hamiltonian.system import System
from noft.properties.atoms import atomic_overlaps
from noft.properties.erpa.states import Excitations, Request
from noft.properties.polarizability import Fields, Response
from noft.properties.symmetry import density_asymmetry
from noft.solver.surface import Monitor

TIGHT = 1e-10

FOR_EXCITATIONS = 1e-7
"""ERPA divides by differences in occupation as small as 1e-6."""

MODEL_UNITS = (
    "The model's unit of energy is taken for a hartree. For a lattice, divide eV by "
    f"{nist.HARTREE2EV:.6f} to get the unit of t and U."
)


def for_properties(result: Result) -> Result:
    return converge_further(result, TIGHT)


def for_excitations(result: Result) -> Result:
    return converge_further(result, TIGHT, FOR_EXCITATIONS)


def corrected(result: Result) -> Result:
    """Add the correction that the options ask for, if any."""
    options = result.options
    if options.corrected_by is None or result.correction is not None:
        return result
    result = for_properties(result) if options.is_perturbative else result
    return replace(result, correction=correction_parts(result, options))


def correction_parts(result: Result, options: Options) -> dict[str, float]:
    checked_plan(result.system, options)
    with using_threads(options.threads):
        return method_of(options).parts(result)


def check_strength(min_strength: object) -> None:
    if not isinstance(min_strength, Real) or not 0 <= float(min_strength) < 1:
        raise InputError(f"'min_strength' cannot be {min_strength!r}. Keep it from 0 to below 1.")


def anion_of(mol: gto.Mole, options: Options, multiplicity: int | None) -> tuple[gto.Mole, Options]:
    """Return the molecule with one more electron, and the options for it."""
    options = replace(options.without_files, singles=None, correction=None, frozen_core=None)
    support.check(options, "anion", mol=mol)
    own = abs(mol.spin) + 1
    wanted = max(own - 1, 3 - own) if multiplicity is None else multiplicity
    if abs(whole_number("anion_multiplicity", wanted, 1) - own) != 1:
        raise InputError(
            f"One more electron cannot turn multiplicity {own} into {wanted}. "
            "Give one that differs by 1."
        )
    anion = mol.copy().set(charge=mol.charge - 1, spin=int(wanted) - 1, nelectron=None)
    try:
        build_pairing(anion, options)
    except InputError as error:
        raise InputError(f"The anion cannot be solved. {error}") from None
    return anion, options


def check_triplets(system: System, request: Request) -> None:
    if request.triplets and (multiplicity := abs(system.mol.spin) + 1) > 1:
        raise InputError(
            f"Triplet excitations are defined from a singlet, and this state has multiplicity "
            f"{multiplicity}. Leave out 'triplets' to get states of its own spin."
        )


def check_excitable(system: System, options: Options, request: Request) -> None:
    """Refuse excited states that this ground state does not have, or that cannot fit."""
    check_triplets(system, request)
    size = system.size
    transitions = size * (size - 1) // 2
    needed = system.plan.memory + 8 * system.plan.factors * size**2 + 64 * size**3
    if dense := request.is_dense(transitions):
        needed += 8 * size**4 + 400 * transitions**2
    advice = "ask the iterative eigensolver for a few states" if dense else "use a smaller basis"
    check_room(needed, allowed_memory(options.memory), "These excited states need", advice)


def excited_states(
    result: Result, request: Request, announce: Announce = lambda _: None
) -> Excitations:
    with using_threads(result.options.threads):
        found = result.method.spectrum(result, request, announce)
    if not result.system.mol.natm:
        found.notes.extend(["A model has no dipole, so its intensities are zero.", MODEL_UNITS])
    return found


def overlaps(result: Result) -> Array:
    """Return each atom's overlaps of the orbitals that are not empty."""
    with using_threads(result.options.threads):
        return atomic_overlaps(
            result.system.mol, result.mo_coeff[:, : result.solution.pairing.n_active]
        )


def polarizabilities(
    result: Result, fields: Fields, announce: Announce = lambda _: None
) -> tuple[Response, int]:
    """Return the response, and the evaluations that it took."""
    system, monitor = result.system, Monitor()
    with using_threads(result.options.threads):
        response = result.method.polarizability(result, fields, monitor, announce)
    if (
        system.field is None
        and density_asymmetry(system.mol, result.mo_coeff, result.mo_occ) > 1e-5
    ):
        response.notes.append(
            "Warning: this minimum is less symmetric than the molecule. Hyperpolarisabilities "
            "feel even a trace of that, so compare those of another minimum."
        )
    return response, monitor.evaluations


def forces(result: Result) -> Forces:
    """Return the energy and gradient of the surface that the result's options name."""
    if not result.method.is_single_point:  # whose jobs move the nuclei without it
        support.check(result.options, "gradient", mol=result.system.mol)
    result.system.check_differentiable()
    with using_threads(result.options.threads):
        return result.method.forces(result)
