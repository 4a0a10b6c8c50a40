"""Checks of the numbers and lists that users give."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from noft.base.errors import InputError


def whole_number(name: str, value: object, least: int, alternative: str = "") -> int:
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"'{name}' cannot be {value!r}. Give a whole number of at least {least}{alternative}."
        )
    return int(value)


def positive_number(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"'{name}' cannot be {value!r}. Give a positive number.")
    return float(value)


def listed(value: Any) -> list[Any]:
    """Take one value, several or None."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def is_nested(values: Sequence[Any]) -> bool:
    """Say whether any of the values is None, or itself several."""
    return any(v is None or (isinstance(v, Iterable) and not isinstance(v, str)) for v in values)
