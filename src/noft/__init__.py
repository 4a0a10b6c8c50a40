"""Natural orbital functional theory on PySCF."""

from typing import TYPE_CHECKING, Any

from noft.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from noft.method import NOF

__version__ = "0.1.0"
__all__ = ["NOF", "ConvergenceError", "InputError"]


def __getattr__(name: str) -> Any:
    # PySCF takes most of a second to load, which `noft --help` should not wait for.
    if name == "NOF":
        from noft.method import NOF

        return NOF
    raise AttributeError(f"module 'noft' has no attribute '{name}'")
