"""The choices of a calculation, checked when they are made. This module loads quickly."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from noft.base.checks import is_nested, listed, positive_number, whole_number
from noft.base.definition import WITHOUT_PAIRS, Definition, built_in_name
from noft.base.errors import InputError, choose, plain_text, suggestion
from noft.base.files import check_path
from noft.base.protocols import PROTOCOLS
from noft.base.resources import parse_memory
from noft.base.solvents import Continuum, Solvent, checked_solvent, with_radii
from noft.base.target import Target

CHOICES: dict[str, tuple[str, ...]] = {
    "integrals": ("ri", "exact", "direct"),
    "search": ("quick", "standard", "thorough"),
    "symmetry": ("free", "keep"),
    "solver": (
        "lbfgs",
        "alternating",
        "diagonalization",
        "rotations",
        "hybrid",
        "effective-potential",
    ),
}
CORRECTIONS = ("nof-mp2", "nof-c-mp2", "nof-c-rpa", "pnof5-pt2")
ON_TOP = ("tpbe", "ftpbe", "tpbe0", "mc23")
"""The best known. Any other name of their pattern is left to PySCF to judge."""

NO_FILES: dict[str, Any] = {"checkpoint": None, "restart": None, "minimum": None}

USUAL = {
    "functional": "gnof",
    "auxbasis": "auto",
    "weak_per_pair": None,
    "frozen_pairs": 0,
    "high_spin": False,
    "dispersion": None,
    "grid": None,
    "search": "standard",
}
"""The options that a protocol may choose, with their values if there is none."""

OF_PAIRS = {"weak_per_pair": None, "high_spin": False, "singles": None, "solver": "lbfgs"}
"""The options that a functional without pairs must leave as they are."""

UNSET: Any = None

STRONGEST_FIELD = 1.0
"""Atomic units. A larger number was surely meant in other units."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """See the manual's table of options."""

    functional: str = UNSET
    integrals: str = "ri"
    auxbasis: str = UNSET
    weak_per_pair: int | Sequence[int] | None = None
    frozen_pairs: int | str = UNSET
    high_spin: bool = False
    field: str | Sequence[float] | None = None
    solvent: Solvent | None = None
    radii: str | Mapping[str, float] | None = None
    relativity: str | None = None
    symmetry: str = "free"
    correction: str | None = None
    frozen_core: int | str | None = None
    dispersion: str | None = None
    grid: int | None = None
    protocol: str | None = None
    region: Sequence[int] | None = None
    singles: str | Sequence[str] | None = None
    state: int = 0
    search: str = UNSET
    solver: str = "lbfgs"
    tolerance: float | None = None
    max_evaluations: int | None = None
    seed: int = 0
    threads: int | None = None
    memory: str | float | None = None
    scratch: str | os.PathLike[str] | None = None
    device: Any = "cpu"
    scheduler: str | None = None
    shard: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    restart: str | os.PathLike[str] | None = None
    minimum: int | None = None
    _implied: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), repr=False, compare=False)
    """The values that were filled in. Unlike those that were given, they yield to a protocol."""
    _definition: Definition | None = dataclasses.field(default=None, repr=False)
    """A user's own functional. It is given as `functional`, which then holds its name."""
    _diabat: str = dataclasses.field(default="", repr=False)
    """A state's part in a crossing within one spin: see `calculation/methods/excited.py`."""

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.repr]

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        for name in keywords.keys() - cls.names():
            hint = suggestion(name, cls.names())
            if name in ("basis", "charge", "multiplicity", "spin", "cartesian"):
                hint = " The molecule holds that, so give it there."
            raise InputError(f"Unknown option '{name}'.{hint}")
        return cls(**keywords)

    @property
    def given(self) -> dict[str, Any]:
        """The keywords that make these options, without the values that were filled in."""
        given = {name: getattr(self, name) for name in self.names()}
        return given | {"functional": self.definition} | dict.fromkeys(dict(self._implied))

    @property
    def definition(self) -> Definition | str:
        """A user's own functional, or the name of a built-in one."""
        return self._definition or self.functional

    @property
    def has_pairs(self) -> bool:
        if self._definition:
            return self._definition.has_pairs
        return self.functional.partition(":")[0] not in WITHOUT_PAIRS

    @property
    def corrected_by(self) -> str | None:
        return self.protocol or self.correction

    @property
    def is_perturbative(self) -> bool:
        return self.correction in CORRECTIONS

    @property
    def has_grid(self) -> bool:
        return bool(self.protocol or (self.correction and not self.is_perturbative))

    @property
    def protocol_definition(self) -> dict[str, Any] | None:
        return PROTOCOLS[self.protocol].definition if self.protocol else None

    @property
    def on_top_settings(self) -> dict[str, Any]:
        names = ("correction", "dispersion", "grid", "protocol", "protocol_definition")
        values = {name: getattr(self, name) for name in names if self.has_grid}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def continuum(self) -> Continuum | None:
        return None if self.solvent is None else Continuum.of(self.solvent)

    @property
    def setting(self) -> dict[str, Any]:
        """What the molecule's Hamiltonian has beyond the usual, as far as it is set."""
        return {name: value for name in ("solvent", "relativity") if (value := getattr(self, name))}

    @property
    def target(self) -> Target:
        return Target.of(vars(self))

    @property
    def problem(self) -> dict[str, Any]:
        """The options that define the energy and the state, as against how that is sought."""
        names = ("functional", "integrals", "auxbasis", "weak_per_pair", "frozen_pairs")
        # Stored journals hold a hash of this, so these count only where they are set.
        optional = [name for name in ("high_spin", "field", "region") if getattr(self, name)]
        optional += ["symmetry"] * (self.symmetry == "keep")
        own = {name: getattr(self, name) for name in (*names, *optional)}
        own |= {"fingerprint": self._definition.fingerprint} if self._definition else {}
        return own | self.setting | self.on_top_settings | self.target.as_options

    @property
    def without_files(self) -> "Options":
        """These options for a calculation that is one step of a larger job."""
        return replace(self, **NO_FILES)

    @property
    def with_named_auxbasis(self) -> "Options":
        """These options as if `auxbasis` had been given, so that it serves as it is."""
        return replace(self, _implied=tuple(x for x in self._implied if x[0] != "auxbasis"))

    @property
    def saves_to_restart(self) -> bool:
        paths = self.checkpoint, self.restart
        return all(paths) and len({os.path.realpath(str(path)) for path in paths}) == 1

    def __post_init__(self) -> None:
        self._fill_in()
        self._check_functional()
        for name, known in CHOICES.items():
            self._normalize(name, choose(name, getattr(self, name), known))
        auxbasis = str(self.auxbasis)
        self._normalize(
            "auxbasis",
            auxbasis.lower() if auxbasis.lower() in ("auto", "jkfit", "rifit") else auxbasis,
        )
        self._normalize("seed", whole_number("seed", self.seed, 0))
        for name in ("max_evaluations", "threads", "minimum"):
            if getattr(self, name) is not None:
                self._normalize(name, whole_number(name, getattr(self, name), 1))
        self._normalize("frozen_pairs", _count_or_core("frozen_pairs", self.frozen_pairs))
        if self.high_spin not in (True, False):
            raise InputError(f"'high_spin' cannot be {self.high_spin!r}. Give True or False.")
        self._normalize("high_spin", bool(self.high_spin))
        if self.field is not None:
            self._normalize("field", _field(self.field))
        self._normalize("solvent", checked_solvent(self.solvent))
        if self.radii is not None:  # they become a part of the solvent, which files hold
            self._normalize("solvent", with_radii(self.solvent, self.radii))
            self._normalize("radii", None)
        if self.relativity is not None:
            relativity = choose("relativity", self.relativity, ("none", "x2c"))
            self._normalize("relativity", None if relativity == "none" else relativity)
        self._check_correction()
        if self.weak_per_pair is not None:
            self._normalize("weak_per_pair", _counts(self.weak_per_pair))
        if self.tolerance is not None:
            positive_number("tolerance", self.tolerance)
        if self.singles is not None:
            labels = self.singles.split(",") if isinstance(self.singles, str) else self.singles
            self._normalize("singles", tuple(str(label).strip() for label in listed(labels)))
        self._check_region()
        self._check_protocol()
        self._check_state()
        self._check_placement()
        if self.minimum is not None and self.restart is None:
            raise InputError(
                "'minimum' picks a minimum from a checkpoint. Name one with 'restart'."
            )

    def _fill_in(self) -> None:
        chosen = {}
        if self.protocol is not None:
            self._normalize("protocol", choose("protocol", self.protocol, PROTOCOLS))
            chosen = PROTOCOLS[self.protocol].fixed | PROTOCOLS[self.protocol].defaults
        implied = {}
        for name, usual in USUAL.items():
            value, earlier = getattr(self, name), dict(self._implied).get(name)
            if value is None or (type(value) is type(earlier) and value == earlier):
                implied[name] = chosen.get(name, usual if value is None else value)
                self._normalize(name, implied[name])
        self._normalize("_implied", tuple(implied.items()))

    def _check_functional(self) -> None:
        given: Any = self.functional
        if self._definition and given == self._definition.name:
            given = self._definition
        own = PROTOCOLS[self.protocol].fixed.get("functional") if self.protocol else None
        if given in list(PROTOCOLS) and given != own:
            raise InputError(f"{given} is not a 'functional'. Give it as the 'protocol'.")
        self._normalize("_definition", given if isinstance(given, Definition) else None)
        if self._definition or given != own:
            self._normalize("functional", given.name if self._definition else built_in_name(given))
        for name, usual in () if self.has_pairs or self.protocol else OF_PAIRS.items():
            if getattr(self, name) != usual:
                raise InputError(
                    f"{self.functional} has no pairs, which '{name}' needs. Leave it out."
                )

    def _check_correction(self) -> None:
        if self.correction is not None:
            name = plain_text(self.correction)
            # PySCF would take the hyphen of t-PBE for a minus sign.
            name = re.sub(r"^(f?t|mc|cof) *[-_][ _-]*(?![\d.]+ *\*)", r"\1", name)
            if not re.fullmatch(r"f?t[\w ,.*+-]+|(mc|cof)\d+", name, re.ASCII):
                name = choose("correction", self.correction, CORRECTIONS + ON_TOP)
            self._normalize("correction", name)
        if self.frozen_core is not None:
            self._normalize("frozen_core", _count_or_core("frozen_core", self.frozen_core))
            if self.correction != "nof-mp2":
                raise InputError(
                    "'frozen_core' belongs to the correction nof-mp2. pnof5-pt2 follows "
                    "'frozen_pairs', and the others take in every electron. Leave it out."
                )
        if self.dispersion is not None:
            self._normalize("dispersion", choose("dispersion", self.dispersion, ["d4"]))
            if not self.has_grid:
                raise InputError(
                    f"D4 has no damping parameters for {self.correction or self.functional}. "
                    "Leave out 'dispersion', or use an on-top 'correction' such as tpbe."
                )
        if self.grid is not None:
            self._normalize("grid", whole_number("grid", self.grid, 0))
            if self.grid > 9 or not self.has_grid:
                raise InputError(
                    "'grid' is a level from 0 to 9, for an on-top 'correction' or a 'protocol'. "
                    "Correct it, or leave it out."
                )

    def _check_region(self) -> None:
        if self.region is None:
            return
        atoms = listed(self.region)
        if not atoms:
            raise InputError("The 'region' is empty. Name its atoms, or leave it out.")
        if is_nested(atoms):
            raise InputError("Only a reaction takes a 'region' for each species. Give one.")
        if not all(isinstance(atom, Integral) and not isinstance(atom, bool) for atom in atoms):
            raise InputError(
                f"'region' cannot be {self.region!r}. Give atoms, counted from 0, as [0, 1, 4]."
            )
        self._normalize("region", tuple(sorted(set(map(int, atoms)))))
        if isinstance(self.weak_per_pair, tuple):
            raise InputError("A 'region' cannot have a list of 'weak_per_pair'. Give one number.")

    def _check_protocol(self) -> None:
        if self.protocol is None:
            return
        fixed = {"correction": None, "dispersion": None} | PROTOCOLS[self.protocol].fixed
        for name, value in fixed.items():
            if (given := getattr(self, name)) != value:
                raise InputError(
                    f"The protocol {self.protocol} chooses '{name}' itself, and {given!r} "
                    "contradicts it. Leave out one of the two options, this or 'protocol'."
                )

    def _check_state(self) -> None:
        self._normalize("state", whole_number("state", self.state or 0, 0))
        if self.state and not (self.protocol and PROTOCOLS[self.protocol].excited):
            raise InputError("An excited 'state' needs the 'protocol' adaptive. Give it.")
        for name in (name for name in ("singles", "minimum") if self.state and getattr(self, name)):
            raise InputError(f"'state' and '{name}' each choose the solution. Leave out one.")

    def _check_placement(self) -> None:
        for path in (self.checkpoint, self.restart, self.scratch):
            if path is not None:
                check_path(path)
        if self.memory is not None:
            parse_memory(self.memory)
        if self.scratch is not None and not os.path.isdir(self.scratch):
            raise InputError(f"The scratch folder '{self.scratch}' does not exist. Make it.")
        if isinstance(self.device, str):
            self._normalize("device", self.device.strip().lower())
        named = re.fullmatch(r"cpu|cuda(:\d{1,3})?", str(self.device))
        if not named and not (isinstance(self.device, tuple) and len(self.device) == 2):
            raise InputError(f"'device' cannot be {self.device!r}. Give cpu, cuda or cuda:NUMBER.")
        if self.shard and (
            self.scheduler is None or self.integrals != "ri" or self.device != "cpu"
        ):
            raise InputError(
                "'shard' spreads fitted integrals over the processors of a Dask cluster. Give a "
                "'scheduler', with the integrals ri and the device cpu."
            )

    def _normalize(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


def is_nof(functional: str) -> bool:
    """Say whether a result's `functional` is a NOF, and no protocol's own."""
    return functional not in PROTOCOLS


def _count_or_core(name: str, value: object) -> int | str:
    return "core" if str(value).lower() == "core" else whole_number(name, value, 0, ", or 'core'")


def _field(value: Any) -> tuple[float, ...] | None:
    try:
        vector = tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        vector = ()
    if len(vector) != 3 or not all(abs(part) <= STRONGEST_FIELD for part in vector):
        raise InputError(
            f"'field' cannot be {value!r}. Give three components in atomic units, none above "
            f"{STRONGEST_FIELD:g}, as 0,0,0.01."
        )
    return vector if any(vector) else None


def _counts(value: Any) -> int | tuple[int, ...]:
    if isinstance(value, str) and "," in value:
        value = value.split(",")
    hint = ", or a list with one for each pair"
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return whole_number("weak_per_pair", value, 0, hint)
    return tuple(whole_number("weak_per_pair", count, 0, hint) for count in value)
