"""Natural orbital functional theory on PySCF."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from noft.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from noft.hamiltonian.model import hubbard
    from noft.io.fcidump import read_fcidump
    from noft.method import NOF

__version__ = "0.1.0"
__all__ = ["NOF", "ConvergenceError", "InputError", "hubbard", "read_fcidump"]

_HOMES = {"NOF": "method", "hubbard": "hamiltonian.model", "read_fcidump": "io.fcidump"}


def __getattr__(name: str) -> Any:
    # PySCF takes most of a second to load, which `noft --help` should not wait for.
    if name in _HOMES:
        return getattr(import_module(f"noft.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'noft' has no attribute '{name}'")
