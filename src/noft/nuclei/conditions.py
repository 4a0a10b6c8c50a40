"""The temperature and the standard state of a free energy, from numbers or texts with units."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pyscf.data import nist

from noft.base import defaults
from noft.base.checks import positive_number, whole_number
from noft.base.errors import InputError, plain_text

ATMOSPHERE = 101325.0

UNITS: dict[str, dict[str, float]] = {
    "temperature": {"K": 1, "C": 1},
    "pressure": {
        "Pa": 1,
        "hPa": 1e2,
        "kPa": 1e3,
        "MPa": 1e6,
        "GPa": 1e9,
        "mbar": 1e2,
        "bar": 1e5,
        "atm": ATMOSPHERE,
        "Torr": ATMOSPHERE / 760,
        "mmHg": 133.322387415,
        "psi": 6894.757293168,
    },
    "concentration": {"mol/L": 1, "M": 1, "mmol/L": 1e-3, "mM": 1e-3},
}
"""The first of each is that of a bare number."""

LEAST_PRESSURE = 2000
"""Pascal. A smaller bare number was likely meant in atmospheres, bar, torr, kPa or mbar."""

Quantity = float | str


@dataclass(frozen=True)
class Conditions:
    """Kelvin, pascal and mol/L. A concentration sets the pressure, to that of an ideal gas."""

    temperature: float = defaults.TEMPERATURE
    pressure: float = defaults.PRESSURE
    symmetry_number: int | None = None  # by default from the geometry and the masses
    concentration: float | None = None
    quasi_harmonic: bool = False
    pressure_is_doubtful: bool = False

    @classmethod
    def of(
        cls,
        temperature: Quantity = defaults.TEMPERATURE,
        pressure: Quantity | None = None,
        symmetry_number: int | None = None,
        concentration: Quantity | None = None,
        quasi_harmonic: bool = False,
    ) -> "Conditions":
        """Check what a user gave, such as `25C`, `1atm` or `1M`."""
        if pressure is not None and concentration is not None:
            raise InputError(
                "'pressure' and 'concentration' each set the standard state. Give one."
            )
        if quasi_harmonic not in (True, False):
            raise InputError(f"'quasi_harmonic' cannot be {quasi_harmonic!r}. Give True or False.")
        if symmetry_number is not None:
            symmetry_number = whole_number("symmetry_number", symmetry_number, 1)
        kelvin, _ = _measured("temperature", temperature)
        pascal, unit = _measured("pressure", defaults.PRESSURE if pressure is None else pressure)
        doubtful, molar = pascal < LEAST_PRESSURE and not unit, None
        if concentration is not None:
            molar, _ = _measured("concentration", concentration)
            pascal = 1e3 * molar * nist.AVOGADRO * nist.BOLTZMANN * kelvin
        return cls(kelvin, pascal, symmetry_number, molar, bool(quasi_harmonic), doubtful)

    @classmethod
    def for_free_energy(cls, is_asked: bool, **given: Any) -> "Conditions":
        """As `of`, and refuse any that would have no effect."""
        if (conditions := cls.of(**given)) != cls() and not is_asked:
            raise InputError(
                "'temperature', 'pressure', 'concentration' and 'quasi_harmonic' are for a "
                "'free_energy'. Ask for it."
            )
        return conditions

    def notes(self, *, solvated: bool) -> Iterator[str]:
        if self.pressure_is_doubtful:
            yield (
                f"Warning: the pressure is {self.pressure:g} Pa, nearly a vacuum, since a bare "
                "number is in pascal. Give 'pressure' its unit, as 1atm or 1bar."
            )
        if solvated and self.concentration is None:
            yield (
                f"The standard state is the ideal gas at {self.pressure:g} Pa, in a solvent too. "
                "For 1 mol/L, give 'concentration' 1M."
            )


def conditions_text(thermal: Mapping[str, Any]) -> str:
    """Name the conditions of a result's thermochemistry, for a heading."""
    molar, pascal = thermal["concentration"], thermal["pressure"]
    state = f"{molar:g} mol/L" if molar else f"{pascal:g} Pa ({pascal / ATMOSPHERE:.4g} atm)"
    model = ", quasi-harmonic" * thermal["quasi_harmonic"]
    return f"At {thermal['temperature']:g} K and {state}{model}"


def _measured(name: str, value: Any) -> tuple[float, str]:
    """Return a positive quantity in the first of its `UNITS`, and the unit that it came with."""
    if not isinstance(value, str):
        return positive_number(name, value), ""
    units = {unit.lower(): factor for unit, factor in UNITS[name].items()} | {"": 1}
    number = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
    match = re.fullmatch(rf"({number})\s*\u00b0?(\S*)", plain_text(value).replace("_", ""))
    if not match or match[2] not in units or "mPa" in value:  # that would pass for MPa
        first, *others = UNITS[name]
        hint = " For mol/L, give 'concentration'." * (name == "pressure")
        raise InputError(
            f"'{name}' cannot be {value!r}. Give a number in {first}, or with one of the units "
            f"{', '.join(others)}.{hint}"
        )
    amount = float(match[1]) * units[match[2]] + 273.15 * (match[2] == "c")
    return positive_number(name, amount), match[2]
